"""Bars of no fixed length, the index's close that a future needs, and flags for one file of several."""

import zipfile
from decimal import Decimal

import pytest

from halts import InputError, Replay
from halts.readers.prices.formats import delimited
from halts.replay.replay import steps
from state_machines.events import Bar
from tests.made_up import REFERENCES, write_events
from tests.replay.files import csv
from tests.servers import run

CLOCKS = ["04 16:50:07", "04 16:58:40", "06 18:03:11", "07 09:21:30", "07 09:33:02", "07 09:33:02", "07 09:40:59"]


def spans(tmp_path, stamped):
    rows = [f"2021-06-{clock},4200,4205,{4190 - n},4201" for n, clock in enumerate(CLOCKS)]
    path = csv(tmp_path, "es.csv", "time,open,high,low,close", rows)
    replay = Replay(path, stamped=stamped, prior_close={"ES": 4200, "SPX": 4200})
    bars = [step.event for step in steps(replay, max_skip_ns=0) if isinstance(step.event, Bar)]
    assert not any("dropped" in note for note in replay.notes)
    return [f"{str(bar.time)[8:19]} {str(bar.end)[11:19]}" for bar in bars]


@pytest.mark.parametrize("block_bytes", [100, 1 << 20])
def test_a_bar_of_no_fixed_length_reaches_to_its_neighbour_within_a_session(tmp_path, monkeypatch, block_bytes):
    monkeypatch.setattr(delimited, "BLOCK_BYTES", block_bytes)
    assert spans(tmp_path, "close")[1:] == [
        "04T20:50:07 20:58:40",
        "06T22:00:00 22:03:11",
        "06T22:03:11 13:21:30",
        "07T13:30:00 13:33:02",
        "07T13:33:02 13:33:02",
        "07T13:33:02 13:40:59",
    ]
    assert spans(tmp_path, "open")[:2] == ["04T20:50:07 20:58:40", "04T20:58:40 21:00:00"]


def limits(replay):
    """The first limit of each day."""
    days = [r for r in replay if r.subject == "CME" and r.session == "day" and r.limit_down]
    return set({str(r.time)[:10]: r.limit_down for r in reversed(days)}.values())


TWO_DAYS = ["2021-06-07 10:00:00,4100", "2021-06-07 15:59:59,4200", "2021-06-08 10:00:00,4150"]


def test_an_indexs_close_is_for_the_first_day_on_which_the_future_has_one(tmp_path):
    path = csv(tmp_path, "es.csv", "time,price", TWO_DAYS)
    replay = Replay(path, prior_close={"SPX": 4000})
    assert limits(replay) == {4200 - 280}
    assert "--prior-close gives SPX's reference for 2021-06-08." in replay.notes
    assert limits(Replay(path, prior_close={"SPX": 4000, "ES": 4100})) == {4100 - 280}
    event = {"time": "2021-06-07T09:00:00-04:00", "type": "reference", "symbol": "ES", "price": 4100}
    assert limits(Replay(path, write_events(tmp_path / "es.jsonl", [event]), prior_close={"SPX": 4000})) == {4100 - 280}


def test_a_close_that_was_given_is_not_asked_for(tmp_path):
    with pytest.raises(InputError, match=r"prior close for ES; give one with --prior-close PRICE$"):
        list(Replay(csv(tmp_path, "es.csv", "time,price", TWO_DAYS[:2]), prior_close={"SPX": 4000}))


@pytest.mark.parametrize(
    ("day", "eve", "future", "index", "floors"),
    [
        ("2015-08-24", "2015-08-21", "1968.50", "1970.89", {"1870", "1831"}),
        ("2016-06-24", "2016-06-23", "2104.50", "2113.32", {"1999"}),
        ("2016-11-09", "2016-11-08", "2135.00", "2139.56", {"2028.5"}),
    ],
)
def test_real_es_bars_stop_at_their_limits(shared, tmp_path, day, eve, future, index, floors):
    events = [
        {"time": f"{eve}T21:00:00Z", "type": "reference", "symbol": symbol, "price": price, "date": day}
        for symbol, price in [("ES", future), ("SPX", index)]
    ]
    path = shared / f"data/futures/es_tickbars_{day}.csv"
    replay = Replay(path, write_events(tmp_path / "references.jsonl", events), tz="UTC", stamped="close")
    assert {r.limit_down for r in replay if r.subject == "CME" and r.at_limit == "offered"} == set(map(Decimal, floors))
    assert not any("--tz" in note or "dropped" in note for note in replay.notes)
    # With only the flag, the future's reference is its last bar before the bell, which is close to the real one.
    lowest = {r.limit_down for r in Replay(path, tz="UTC", stamped="close", prior_close={"SPX": index}) if r.limit_down}
    assert min(abs(limit - max(map(Decimal, floors))) for limit in lowest) < 3


def test_each_file_may_have_its_own_flags(tmp_path):
    index = csv(tmp_path, "a.csv", "time,price", ["2020-03-09 13:40:00,2700"])
    future = csv(tmp_path, "ES=F.csv", "time,ticker,price", ["2020-03-09 08:35:00,ES=F,2800"])
    flags = ["--tz", "ES=F.csv=CT", "--tz", "UTC", "--symbol", f"{index}=SPX", "--ticker", f"{future}=ES=F"]
    done = run("replay", index, future, *flags, "--prior-close", "SPX=2972.37", "--format", "intervals")
    assert "\nNYSE,2020-03-09T13:40:00Z" in done.stdout
    assert "ES; Chicago time" in done.stderr
    replay = Replay(index, future, tz={index: "UTC", "": "CT"}, symbol={"a.csv": "SPX"}, prior_close={"SPX": 2972.37})
    assert str(replay.intervals()[0].start) == "2020-03-09T13:40:00Z"
    assert "--tz: 'b.csv' is not one of the sources" in run("replay", index, "--tz", "b.csv=UTC").stderr


def test_an_event_file_may_be_zipped(tmp_path):
    plain = write_events(tmp_path / "day.jsonl", REFERENCES)
    with zipfile.ZipFile(tmp_path / "day.zip", "w") as archive:
        archive.write(plain, plain.name)
    assert list(Replay(tmp_path / "day.zip")) == list(Replay(plain)) != []


def test_a_header_in_angle_brackets_is_no_halt_list(tmp_path):
    path = csv(tmp_path, "spx.csv", "<DATE>\t<TIME>\t<LAST>", ["2020.03.09\t10:00:00\t2700"])
    assert str(Replay(path, prior_close=2972.37).intervals()[0].start) == "2020-03-09T14:00:00Z"
