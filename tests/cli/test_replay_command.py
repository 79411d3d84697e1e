import csv
import io
import json
import os

import pytest

from tests.cli.in_process import run
from tests.made_up import REFERENCES, at, price, write_events
from tests.servers import free_port, json_lines
from tests.servers import run as run_process


def single_spaced(text):
    return " ".join(text.split())


def test_the_timeline_says_what_happened_and_why():
    done = run("replay", "2020-03-09")
    assert (
        "09:34:13 NYSE HALTED The SPX at 2764.21 reaches level 1 (2764.30): trading halts for 15 minutes. "
        "Until 09:49:13. [Market-wide circuit breaker, level 1]"
    ) in single_spaced(done.stdout)
    assert "published figures" in done.stderr


def test_a_time_inferred_from_a_bar_is_shown_as_approximate(shared):
    text = single_spaced(run("replay", shared / "data/intraday/spx_5min_2020-03-09.csv").stdout)
    assert "~09:30 NYSE HALTED" in text
    assert "Within the bar 09:30-09:35. Ends between 09:45 and 09:50." in text
    assert "~09:45 NYSE open" in text


def test_users_text_stays_text(tmp_path):
    path = write_events(tmp_path / "day.jsonl", [at("09:00:00", "halt", subject="CBOE:=1", reason="=cmd()\x1b[2J\nx")])
    assert r"=cmd()\x1b[2J" in run("replay", path).stdout
    for form in ("csv", "intervals"):
        rows = list(csv.DictReader(io.StringIO(run("replay", path, "--format", form).stdout)))
        assert rows[-1]["detail"] == r"'=cmd()\x1b[2J\nx"


def test_standard_input(tmp_path):
    text = write_events(tmp_path / "day.jsonl", [*REFERENCES, price("10:00:00", "DJIA", 8850)]).read_text()
    assert json_lines(run_process("replay", "-", "--format", "jsonl", input=text).stdout)[-1]["state"] == "halted"


@pytest.mark.parametrize(
    ("arguments", "code", "message"),
    [
        (["replay", "missing.csv"], 2, "missing.csv: no such file"),
        (["replay", "2020-03-10"], 2, "`halts days` lists them"),
        (["replay", "."], 2, "Is a directory"),
        (["replay", "2020-03-09", "--tz", "Mars"], 2, "--tz: expected a time zone"),
        (["replay", "2020-03-09", "--prior-close", "SPX=abc"], 2, "--prior-close: expected a price"),
        (["replay", "2020-03-09", "--speed", "2"], 2, "--speed needs --publish"),
        (["replay", "2020-03-09", "--publish"], 1, "no service is running here"),
        (["status", "--redis", "localhost"], 2, "--redis: expected a URL"),
        (["serve", "--namespace", "a}b"], 2, "--namespace: expected"),
    ],
)
def test_a_mistake_gets_one_sentence(arguments, code, message):
    done = (run_process if arguments[0] == "serve" else run)(*arguments)
    assert (done.returncode, done.stdout) == (code, "")
    assert message in done.stderr
    assert done.stderr.count("\n") == 1


@pytest.mark.parametrize("command", ["serve", "status", "watch"])
def test_an_unreachable_redis_gets_one_sentence_and_no_password(command):
    done = run_process(command, "--redis", f"redis://me:secret@127.0.0.1:{free_port()}")
    assert done.returncode == 1
    assert done.stderr.startswith("halts: cannot use Redis at redis://127.0.0.1:")
    assert done.stderr.count("\n") == 1
    assert "secret" not in done.stderr


def test_a_legacy_encoding_is_reported_and_csv_is_utf_8_in_any_locale(tmp_path):
    path = tmp_path / "day.jsonl"
    path.write_text(json.dumps(at("09:00:00", "halt", subject="CME", reason="Störung"), ensure_ascii=False), "cp1252")
    result = run_process(
        "replay", path, "--format", "csv", env=os.environ | {"PYTHONIOENCODING": "ascii"}, encoding="utf-8"
    )
    assert "Störung" in result.stdout
    assert "read as Windows-1252" in result.stderr


def test_a_report_cannot_overwrite_the_prices(tmp_path):
    path = write_events(tmp_path / "day.jsonl", REFERENCES)
    before = path.read_text()
    assert run("replay", path, "--report", path).returncode == 2
    assert path.read_text() == before


def test_prices_of_the_wrong_index_are_an_error_and_not_a_day_without_halts(tmp_path):
    path = tmp_path / "spx.csv"
    path.write_text("date,open,high,low,close\n2010-05-05,1000,1000,1000,1000\n2010-05-06,1000,1000,900,950\n")
    for command in "replay", "scan":
        done = run(command, path)
        assert (done.returncode, "--rules" in done.stderr) == (2, True)
    assert run("compare", path).stdout.endswith("Today's rules: NYSE halts at level 1.\n")


def test_a_halt_that_really_happened_is_not_called_counterfactual():
    assert "Counterfactual" not in run("replay", "2020-03-09", "--rules", "today").stderr
