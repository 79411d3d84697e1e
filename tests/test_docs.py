"""The manual's examples run, and the pages, headings and tests that the manual names exist."""

import os
import re
import shlex
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest

from halts import Engine, InputError, Rejected
from halts.cli.live.send import POSITIONAL, _event
from halts.engine import codec
from halts.rulebooks.rulebook import Rulebook
from halts.service.settings import Settings
from halts.testing import Market
from state_machines.units import Instant
from tests.cli.in_process import run as run_in_process
from tests.made_up import REFERENCES, at
from tests.servers import eventually

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    found = re.findall(rf"^```{language}\n(.*?)^```", (ROOT / page).read_text(), re.MULTILINE | re.DOTALL)
    assert found
    return found


def output_of(*command, **env):
    return subprocess.check_output(command, text=True, env=os.environ | env, timeout=60)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_and_named_tests_exist(page):
    text, tests = page.read_text(), "".join(path.read_text() for path in (ROOT / "tests").rglob("test_*.py"))
    assert [link for link in re.findall(r"\]\((?!http)([^)#]+)", text) if not (page.parent / link).exists()] == []
    assert [name for name in re.findall(r"`(test_\w+)`", text) if f"def {name}(" not in tests] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_each_link_to_a_heading_finds_it(page):
    for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#([^)]+)\)", page.read_text()):
        headings = re.findall(r"^#+ (.*)", (page.parent / name if name else page).read_text(), re.MULTILINE)
        assert anchor in [re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings], name


def test_the_readme_lists_every_page_and_the_manual_every_setting():
    table = (ROOT / "README.md").read_text().partition("## Manual")[2]
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in table] == []
    settings = (ROOT / "docs/operations.md").read_text().partition("## Settings")[2].split("\n## ")[0]
    assert [name for name in Settings.__struct_fields__ if f"`{name}`" not in settings] == []


def test_no_pasted_command_changes_a_live_market():
    """A command for a drill starts `halts send --namespace`, so the pattern below leaves it out."""
    text = "".join(page.read_text() for page in PAGES)
    commands = re.findall(rf"halts send ((?:{'|'.join(POSITIONAL)})\b[^`#\n]*)", text)
    assert len(commands) > 10
    for command in commands:
        engine, now = Engine(), Instant.parse("2020-03-09T09:40:00-04:00")
        engine.apply({"time": str(now), "type": "reference", "symbol": "SPX", "price": "2972.37"})
        engine.apply({"time": str(now), "type": "price", "symbol": "SPX", "price": "2764.21"})
        kind, *words = shlex.split(command)
        with suppress(InputError, Rejected):
            assert not engine.apply(codec.encode(_event(kind, words, now))), command
            assert kind in ("resume", "feed", "listing"), command  # These end something that a placeholder names.


def test_the_event_examples_halt_nyse():
    engine = Engine()
    for line in blocks("docs/events.md", "json")[0].splitlines():
        engine.apply(line)
    assert engine.status("NYSE").state == "halted"


def test_the_client_examples(server, store, rehearsal):
    store.apply(*REFERENCES, at("09:00:00", "clock"))
    printed = [
        output_of(sys.executable, "-c", code, HALTS_REDIS=server.url) for code in blocks("docs/client.md", "python")
    ]
    assert printed == ["send the order\n", "open\n"]


def test_the_redis_cli_examples(debian_redis, server, store, rehearsal):
    store.apply(*REFERENCES, at("09:31:00", "clock"))
    records = store.stream("changes")
    examples = blocks("docs/client.md", "sh")[-1], *blocks("docs/events.md", "sh")
    reading, _ = (output_of("sh", "-ec", code, HALTS_REDIS=server.url) for code in examples)
    assert '"epoch"' in reading
    assert '"subject":"NYSE"' in reading
    assert eventually(lambda: store.stream("answers"))[0]["reason"] == "not_restricted"
    assert store.stream("changes") == records


def test_the_rulebook_examples_load(tmp_path):
    for text in blocks("docs/rulebooks.md", "toml"):
        (tmp_path / "rules.toml").write_text(text)
        assert Rulebook(tmp_path / "rules.toml").fingerprint != Rulebook().fingerprint


def test_the_replay_examples():
    printed = [output_of(sys.executable, "-c", code) for code in blocks("docs/replay.md", "python")]
    assert all("2020-03-09T13:34:13Z" in text for text in printed)


def test_the_history_example():
    (code,) = blocks("docs/history.md", "python")
    assert output_of(sys.executable, "-c", code) == code.rpartition("# ")[2]


def test_the_readmes_timeline_is_real(monkeypatch):
    monkeypatch.setenv("COLUMNS", "110")
    printed = run_in_process("replay", "drill-stock").stdout
    assert set(blocks("README.md", "text")[0].splitlines()) <= set(printed.splitlines())


def test_the_readmes_gate_passes_its_test_and_its_mask_is_right(monkeypatch):
    monkeypatch.chdir(ROOT)
    names, sent = {}, []
    exec("".join(blocks("README.md", "python")), names)
    names["test_a_paused_stock_is_refused"](Market())
    names["send"](Market(), sent, "ZVV", "buy", 47.50)
    assert sent == [("ZVV", "buy", 47.50)]
    assert names["tradable"].to_list() == [True, False, False]


def test_the_readmes_commands(monkeypatch):
    monkeypatch.chdir(ROOT)
    make, commands = blocks("README.md", "sh")
    assert all(f"\n{line.split()[1]}:" in (ROOT / "Makefile").read_text() for line in make.splitlines())
    assert blocks("README.md", "csv") == [(ROOT / "examples/orders.csv").read_text()]
    check, why, replay = (run_in_process(*shlex.split(line, comments=True)[1:]) for line in commands.splitlines())
    assert [row.split(",")[4] for row in check.stdout.splitlines()[1:]] == ["yes", "halted", "short_restricted"]
    assert "Limit Up-Limit Down Plan, trading pause" in why.stdout
    assert "Estimated band: 47.50 to 52.50" in replay.stdout
