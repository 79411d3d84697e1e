PYTHON ?= python3
BIN := .venv/bin
SERVER := $(BIN)/python -m halts.store.embedded.install

# The tests start hundreds of processes, and without cached bytecode each would compile Halts again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: run live quick test soak lint bench

run: .venv/installed
	@$(SERVER)
	$(BIN)/halts demo

live: .venv/installed-yahoo
	@$(SERVER)
	$(BIN)/halts serve --feed yahoo --feed nasdaq-halts --feed nasdaq-short-sales --compress-archives

quick: .venv/installed-test
	$(BIN)/pytest --numprocesses 2 --dist worksteal -m "not slow"

test: .venv/installed-test
	@$(SERVER)
	$(BIN)/pytest --numprocesses 4 --dist worksteal

# The default fits CI's time. `make soak SEEDED_DAYS=2000` searches further.
soak: export SEEDED_DAYS ?= 200
soak: .venv/installed-test
	$(BIN)/pytest --numprocesses 2 --dist worksteal -m soak

lint: .venv/installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict
	$(BIN)/lint-imports

bench: .venv/installed-bench
	$(BIN)/python -m tests.benchmarks $(ONLY)

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Halts needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable .
	@touch $@

.venv/installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable '.[$*]'
	@touch $@
