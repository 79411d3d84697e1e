"""`halts why` with sources in place of a data folder, mostly on the bundled ordinary day."""

import json

import pytest

from halts import Replay
from tests.cli.in_process import run


def why(*arguments):
    done = run("why", *arguments, "--format", "jsonl")
    assert done.returncode == 0, done.stderr
    return [json.loads(line) for line in done.stdout.splitlines()]


def test_the_ordinary_day_shows_each_verdict_and_halts_no_venue():
    replay = Replay("drill-stock")
    verdicts = [each["verdict"] for each in replay.outputs() if isinstance(each, dict)]
    assert verdicts == ["yes", "beyond_limit", "locked", "halted", "short_restricted", "yes"]
    assert {span.subject for span in replay.intervals()} == {"STOCK:ZVV", "CBOE:ZVV"}
    assert "Made-up prices" in replay.notes[0]


def test_a_time_with_no_date_is_on_the_last_trade_date():
    decision, *changes = why("ZVV", "drill-stock", "--at", "10:17")
    assert (decision["verdict"], decision["kind"], decision["published"]) == ("halted", "luld", "2025-11-12T15:15:15Z")
    assert [each["verdict"] for each in changes] == ["yes", "halted", "yes", "closed"]


def test_a_restriction_is_traced_to_its_trade():
    decision, *changes = why("ZVV", "drill-stock", "--at", "2025-11-12 10:25", "--side", "sell_short")
    assert (decision["verdict"], decision["event"]["price"]) == ("short_restricted", "44.80")
    assert "unknown" not in [each["verdict"] for each in changes]


def test_a_price_file_takes_the_flags_of_a_replay(tmp_path):
    (path := tmp_path / "prices.csv").write_text("time,price\n2020-03-06 08:31:00,2900\n2020-03-06 08:34:13,2764.21\n")
    flags = "--symbol", "SPX", "--tz", "America/Chicago", "--prior-close", "2972.37"
    assert why("NYSE", path, *flags, "--at", "9:40")[0]["verdict"] == "halted"


def test_a_time_outside_the_replay_is_unknown():
    done = run("why", "ZVV", "drill-stock", "--at", "2025-11-13 10:00")
    assert done.stdout.splitlines()[0].endswith(": unknown")
    assert "after its last trade date" in done.stderr


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["drill-stock"], "give the time"),
        (["drill-stock", "--at", "10:17", "--data-dir", "data"], "cannot go with sources"),
        (["--at", "10:17", "--prior-close", "50"], "need a bundled day or a file"),
        (["drill-stok", "--at", "10:17"], "no such file or bundled day"),
    ],
)
def test_a_mistake_gets_one_sentence(arguments, cause):
    done = run("why", "ZVV", *arguments)
    assert (done.returncode, done.stdout, done.stderr.count("\n"), cause in done.stderr) == (2, "", 1, True)
