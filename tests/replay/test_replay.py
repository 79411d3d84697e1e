import gzip
import json
import random
import subprocess
import sys
from datetime import UTC, datetime, timedelta
from decimal import Decimal

import pytest

from halts import InputError, Replay
from halts.replay.replay import steps
from tests.crash_days import IS_SOAK
from tests.made_up import REFERENCES, at, offer, price, write_events
from tests.replay.files import csv

CRASH = [*REFERENCES, price("10:00:00", "DJIA", 8850), at("12:00:00", "clock")]


def halts_of(replay, subject="NYSE"):
    return [(str(span.start), str(span.end), span.level) for span in replay.intervals() if span.subject == subject]


def test_a_bundled_day_derives_its_halt_from_prices():
    halt = next(record for record in Replay("2020-03-09") if record.subject == "NYSE" and record.state == "halted")
    assert (str(halt.time), str(halt.until), halt.price) == (
        "2020-03-09T13:34:13Z",
        "2020-03-09T13:49:13Z",
        Decimal("2764.21"),
    )


def test_a_bundled_day_loads_no_heavy_library():
    code = (
        "import sys, halts; list(halts.Replay('2020-03-09')); print({'polars', 'redis', 'fastapi'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


def test_each_iteration_starts_afresh():
    replay = Replay("2020-03-09")
    assert list(replay) == list(replay) != []


@pytest.mark.parametrize(
    "save",
    [
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.replace("\n", "\r\n").encode("utf-16"),
        lambda text: text.encode("utf-16-be"),
        lambda text: text.replace("\n", "\r").encode("cp1252"),
        lambda text: gzip.compress(text.encode()),
        lambda text: ("\n# a comment\n" + text.replace("\n", "\n\n")).rstrip().encode(),
        lambda text: json.dumps([json.loads(line) for line in text.splitlines()], indent=2).encode(),
    ],
)
def test_an_event_file_may_be_saved_in_any_usual_way(tmp_path, save):
    events = [*CRASH, at("12:00:00", "halt", subject="CBOE", reason="fumée")]
    path = tmp_path / "events.txt"
    path.write_bytes(save("".join(json.dumps(event, ensure_ascii=False) + "\n" for event in events)))
    assert list(Replay(path)) == list(Replay(write_events(tmp_path / "plain.jsonl", events)))


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("{", "not a JSON event"),
        ("[" * 30_000, "expected 'object'"),
        ('{"time": ' + "[" * 30_000, "nested too deeply"),
        ('{"time": "' + "x" * 70_000, "longer than the limit"),
        (json.dumps(at("10:00:00", "prize")), "type: invalid value 'prize'; the types are"),
        (json.dumps(at("10:00:00", "price", symbol="DJIA")), "missing 'price'"),
        (json.dumps(at("10:00:00", "price", symbol="DJIA", price=1, lots=2)), "unknown field 'lots'"),
        (json.dumps(price("10:00:00", "DJIA", "NaN")), "price: expected a price"),
        (json.dumps(price("10:00:00", "DJIA", 0)), "price: expected a price above 0"),
        (json.dumps(price("10:00:00", "DJIA", 980)), "more than 50% from its reference"),
        (json.dumps(price("10:00:00", "FTSE", 1)), "expected a symbol"),
        ('{"time": "2003-10-15T10:00:00", "type": "clock"}', "has no offset"),
    ],
    ids=lambda value: value[-25:],
)
def test_a_bad_line_stops_the_replay_after_the_good_ones(tmp_path, line, cause):
    path = write_events(tmp_path / "day.jsonl", REFERENCES)
    path.write_text(path.read_text() + line + "\n")
    records = []
    with pytest.raises(InputError, match=f"day.jsonl:4: .*{cause}"):
        records.extend(Replay(path))
    assert records


def test_files_merge_by_time_and_the_reopening_is_assumed(tmp_path):
    index = csv(tmp_path, "a.csv", "time,price", ["2003-10-15 10:40:00,8850", "2003-10-15 15:00:00,8900"])
    futures = csv(tmp_path, "b.csv", "time,bid,ask", ["2003-10-15 10:00:00,,1000", "2003-10-15 10:30:00,,950"])
    replay = Replay(f"DJIA={index}", f"ES={futures}", prior_close={"DJIA": 9800, "ES": "1050"}, reopen_delay="5m")
    assert halts_of(replay, "CME") == [
        ("2003-10-15T14:10:00Z", "2003-10-15T14:12:00Z", None),
        ("2003-10-15T14:40:00Z", "2003-10-15T15:40:00Z", 1),
        ("2003-10-15T15:40:00Z", "2003-10-15T15:45:00Z", None),
    ]
    assert any("assumed" in note for note in replay.notes)


def test_an_event_file_gets_no_assumed_reopening(tmp_path):
    events = [*REFERENCES, offer("09:00:00", "YM", 8830), *CRASH[3:]]
    last = [record for record in Replay(write_events(tmp_path / "day.jsonl", events)) if record.subject == "CBOT"][-1]
    assert last.reason == "awaiting_reopen"


def test_a_halt_in_a_bar_claims_only_that_bar(tmp_path):
    rows = [
        "2020-03-09 10:00,2900,2900,2800,2800",
        "2020-03-09 10:05,2800,2800,2700,2790",
        "2020-03-09 10:30,2790,2790,2790,2790",
    ]
    path = csv(tmp_path, "spx.csv", "time,open,high,low,close", rows)
    halt, resumed = [r for r in Replay(path, prior_close=2972.37, bar_length="5m") if r.subject == "NYSE"][-2:]
    assert list(map(str, halt.window)) == ["2020-03-09T14:05:00Z", "2020-03-09T14:10:00Z"]
    assert (resumed.state, resumed.window, resumed.uncertainty_s) == ("open", None, 300)


def test_the_reference_is_the_previous_trading_days_last_value(tmp_path):
    rows = [
        "2020-03-06 15:59:00,2990",
        "2020-03-06 16:15:00,3000",
        "2020-03-09 10:00:00,2790.01",
        "2020-03-09 10:01:00,2790",
    ]
    replay = Replay(csv(tmp_path, "spx.csv", "time,price", [*rows, "2020-03-11 10:00:00,2000"]))
    assert halts_of(replay) == [("2020-03-09T14:01:00Z", "2020-03-09T14:16:00Z", 1)]
    assert sum("has no prior close" in note for note in replay.notes) == 2
    assert [record.state for record in replay if record.subject == "NYSE"][-1] == "unknown"


def test_prior_close_is_for_the_first_full_day(shared):
    replay = Replay(shared / "data/intraday/spx_5min_2020-03-09.csv", prior_close="2972.37")
    assert next(r for r in replay if r.subject == "NYSE" and r.state == "open").triggers[0] == Decimal("2764.30")


@pytest.mark.parametrize(
    ("symbol", "closes", "flag"), [("SPX", None, "--prior-close PRICE"), ("ES", 2967.5, "--prior-close SPX=")]
)
def test_no_day_to_judge_is_an_error_that_names_the_flag(tmp_path, symbol, closes, flag):
    replay = Replay(
        csv(tmp_path, "x.csv", "time,price", ["2020-03-09 10:00:00,2790"]), symbol=symbol, prior_close=closes
    )
    with pytest.raises(InputError, match=flag):
        next(iter(replay))


def test_fund_sized_prices_against_an_index_name_the_flag(tmp_path):
    path = csv(tmp_path, "x.csv", "time,price", ["2020-03-09 10:00:00,276"])
    with pytest.raises(InputError, match=r"x\.csv:2: .*--scale"):
        list(Replay(path, symbol="SPX", prior_close=2972.37))
    assert halts_of(Replay(path, symbol="SPX", prior_close=2972.37, scale=10))


@pytest.mark.soak
@pytest.mark.parametrize("seed", range(4 if IS_SOAK else 1))
def test_skipping_quiet_rows_changes_nothing(tmp_path, seed):
    chance = random.Random(seed)
    start = datetime(2003, 10, 14, 19, tzinfo=UTC) if seed % 2 else datetime(2025, 4, 2, 19, tzinfo=UTC)

    def walk(value):
        moment = start
        while moment < start + timedelta(days=2):
            moment += timedelta(seconds=chance.choice([0, 1, 30, 60, 150]))
            value *= 1 + chance.gauss(-0.00009, 0.002)
            yield f"{moment:%FT%TZ}", round(value * 4) / 4

    files = {
        "DJIA": ("time,price", [f"{t},{p}" for t, p in walk(9800)]),
        "SPX": ("time,price", [f"{t},{p}" for t, p in walk(1050)]),
        "ES": ("time,bid,ask", [f"{t},{p - 0.25 if chance.random() > 0.02 else ''},{p}" for t, p in walk(1050)]),
        "SP": ("time,price", [f"{t},{p}" for t, p in walk(1050)][::9]),
        "YM": ("time,price", [f"{t},{p}" for t, p in walk(9780)]),
    }
    replay = Replay(*(f"{name}={csv(tmp_path, f'{n}.csv', *file)}" for n, (name, file) in enumerate(files.items())))
    fast, slow = list(steps(replay)), list(steps(replay, max_skip_ns=0))
    assert [o for step in fast for o in step.outputs] == [o for step in slow for o in step.outputs]
    assert len(fast) < len(slow)
    assert any(output.state == "halted" or output.at_limit or output.collar for step in fast for output in step.outputs)
