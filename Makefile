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

soak: .venv/installed-test
	SEEDED_DAYS=2000 $(BIN)/pytest --numprocesses 2 tests/service/test_simulator.py tests/service/test_true_market.py \
		tests/replay/test_idle_days.py::test_daily_bars tests/replay/test_replay.py::test_skipping_quiet_rows_changes_nothing \
		tests/feeds/test_simulation.py tests/readers/test_halt_lists.py::test_a_year_split_by_month_is_the_same_year \
		tests/allocation/book/test_auction.py::test_the_auction_equals_a_search_and_keeps_the_invariants \
		tests/stored/test_same_output.py::test_seeded_days_with_orders \
		tests/service/failover/test_random_damage.py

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
