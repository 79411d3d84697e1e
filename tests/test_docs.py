"""The manual's examples run, and what it names exists."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from halts import Engine
from halts.rulebooks.rulebook import Rulebook
from tests.made_up import REFERENCES, at
from tests.servers import eventually, run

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
    store.apply(*REFERENCES)
    reading, _ = (output_of("sh", "-ec", code, HALTS_REDIS=server.url) for code in blocks("docs/client.md", "sh"))
    assert '"epoch"' in reading
    assert '"subject":"NYSE"' in reading
    eventually(lambda: store.status("CBOE:OEX").get("state") == "halted")


@pytest.mark.parametrize("page", ["rulebooks", "contracts", "sessions"])
def test_the_rulebook_examples_load(tmp_path, page):
    for text in blocks(f"docs/{page}.md", "toml"):
        (tmp_path / "rules.toml").write_text(text)
        assert Rulebook(tmp_path / "rules.toml").fingerprint != Rulebook().fingerprint


def test_the_replay_examples():
    printed = [output_of(sys.executable, "-c", code) for code in blocks("docs/replay.md", "python")]
    assert all("2020-03-09T13:34:13Z" in text for text in printed)


def test_the_readmes_timeline_is_real():
    printed = run("replay", "2020-03-09", env=os.environ | {"COLUMNS": "110"}).stdout
    assert set(blocks("README.md", "text")[0].splitlines()) <= set(printed.splitlines())
