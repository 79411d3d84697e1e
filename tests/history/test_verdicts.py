"""`Replay.verdicts`, frames as sources, the frames of bands and restrictions, and a replay's selection."""

import re
from datetime import UTC, datetime
from decimal import Decimal
from random import Random

import pandas as pd
import polars as pl
import pytest

from halts import Engine, InputError, Replay
from state_machines.units import HOUR_NS, Instant
from tests.crash_days import SEEDED_DAYS
from tests.history.made_up_days import RULES, columns_of, day_of_events, question, time_of
from tests.made_up import write_events

ADDED = ["verdict", "reason", "kind", "lower", "upper"]


def on(clock, kind, day=14, /, **fields):
    return {"time": f"2026-10-{day}T{clock}-04:00", "type": kind, **fields}


EVENTS = [
    *(on("08:00:00", "reference", symbol=symbol, price=6000) for symbol in ("SPX", "ES")),
    on("09:40:00", "band", subject="STOCK:XYZ", lower="9.55", upper="10.45"),
    on("09:50:00", "short_restriction", subject="STOCK:XYZ", on=True),
    on("10:00:00", "halt", subject="STOCK:CME", reason="T1", until="2026-10-14T11:00:00-04:00"),
    on("10:30:00", "halt", subject="STOCK:BRK.B", reason="LUDP", until="2026-10-14T10:35:00-04:00"),
]


@pytest.fixture
def events(tmp_path):
    return write_events(tmp_path / "events.jsonl", EVENTS)


def orders(*rows, **columns):
    clocks, subjects = zip(*rows, strict=True)
    return pl.DataFrame({"time": [f"2026-10-14T{clock}-04:00" for clock in clocks], "subject": subjects, **columns})


@pytest.mark.soak
@pytest.mark.parametrize("seed", range(max(4, SEEDED_DAYS // 15)))
def test_each_row_equals_check_at_that_instant(seed, tmp_path):
    random, events = Random(seed), day_of_events(seed)
    replay = Replay(write_events(tmp_path / "day.jsonl", events))
    records = list(replay)
    limits = [float(price) for each in records for price in (each.limit_down, each.limit_up) if price][:8]
    edges = [*map(time_of, events), *(each.time for each in records)]
    times = [random.choice(edges) + random.choice([0, 0, -1, random.randrange(HOUR_NS)]) for _ in range(1500)]
    times = sorted(each for each in times if edges[0] <= each <= max(edges))
    engine, rows, expected = Engine(RULES), [], []
    for time_ns in times:
        while events and time_of(events[0]) <= time_ns:
            engine.apply(events.pop(0))
        engine.apply({"type": "clock", "time": str(Instant(time_ns))})
        rows.append(asked := question(random, limits))
        expected.append(columns_of(engine.check(**asked)))
    frame = pl.DataFrame(rows).with_columns(time=pl.Series(times).cast(pl.Datetime("ns", "UTC")))
    result = replay.verdicts(frame.with_row_index().sample(fraction=1, shuffle=True, seed=seed)).sort("index")
    assert [each for each in zip(result[ADDED].rows(), expected, rows, strict=True) if each[0] != each[1]] == []


def test_a_time_outside_the_sources_is_unknown(events):
    frame = orders(*((clock, "STOCK:XYZ") for clock in ("07:59:59", "08:00:00", "15:59:59", "16:00:00", "23:00:00")))
    assert Replay(events).verdicts(frame)["verdict"].to_list() == ["unknown", "closed", "yes", "closed", "unknown"]


def test_one_bare_ticker_makes_every_bare_name_a_stock_but_not_a_future(events):
    replay, rows = Replay(events), [("10:31:00", "CME"), ("10:31:00", "ESZ6")]
    assert replay.verdicts(orders(*rows))["verdict"].to_list() == ["yes", "yes"]
    result = replay.verdicts(orders(*rows, ("10:31:00", "BRK-B")))
    assert result["kind"].to_list() == ["news", None, "luld"]
    assert result["lower"][1] == 5580


def test_a_pandas_frame_comes_back_with_its_index_and_is_not_changed(events):
    index = pd.DatetimeIndex(["2026-10-14 10:31", "2026-10-14 09:45"], tz="America/New_York", name="sent")
    frame = pd.DataFrame({"ticker": "XYZ", "price": [float("nan"), 9.54], "side": ["SELL_SHORT", None]}, index)
    result = Replay(events).verdicts(frame, time="sent", subject="ticker")
    assert result["verdict"].tolist() == ["short_restricted", "beyond_limit"]
    assert result.index.equals(index) and list(result) == [*frame, *ADDED] and len(frame.columns) == 3


@pytest.mark.parametrize("price", [pl.Series([9.55], dtype=pl.Float32), [Decimal("9.55")], ["9.55"]])
def test_a_price_at_the_limit_is_inside_it_in_any_type(events, price):
    assert Replay(events).verdicts(orders(("09:45:00", "XYZ"), price=price))["verdict"].item() == "yes"


def test_an_empty_frame_gains_the_columns(events):
    assert Replay(events).verdicts(orders(("10:00:00", "XYZ")).clear()).columns == ["time", "subject", *ADDED]


TWO = orders(("10:00:00", "XYZ"), ("10:00:00", "XYZ"))


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (TWO.drop("subject"), "no column is named 'subject'"),
        (TWO.with_columns(Price=1), "no column is named 'price', but 'Price' is close"),
        (TWO.with_columns(time=datetime(2026, 10, 14)), "column 'time': the times have no zone"),
        (pd.DataFrame({"time": pd.to_datetime(["2026-10-14 10:00"]), "subject": "XYZ"}), "the times have no zone"),
        (TWO.with_columns(time=pl.lit("2026-10-14 10:00")), "row 0, column 'time': the time"),
        (TWO.with_columns(time=5), "column 'time': expected times with a zone"),
        (TWO.with_columns(time=datetime(2626, 1, 1, tzinfo=UTC)), "row 0, column 'time': expected a year"),
        (TWO.with_columns(subject=pl.Series(["XYZ", None])), "row 1, column 'subject': expected a subject"),
        (TWO.with_columns(subject=pl.Series(["XYZ", "CME:NO"])), "row 1, column 'subject': expected a contract"),
        (TWO.with_columns(side=pl.Series(["buy", "hold"])), "row 1, column 'side': expected buy"),
        (TWO.with_columns(price=pl.Series(["1", "x"])), "row 1, column 'price': expected a number, got 'x'"),
        (TWO.with_columns(bid=pl.Series([1, 0])), "row 1, column 'bid': expected a number above 0"),
        (TWO.with_columns(market=pl.Series([1, 2])), "row 1, column 'market': expected true or false"),
        ([], "expected a polars or pandas DataFrame, got list"),
    ],
)
def test_a_bad_table_gets_an_error_that_names_the_place(events, frame, message):
    with pytest.raises(InputError, match=re.escape(message)):
        Replay(events).verdicts(frame)


def test_a_changed_file_is_played_again(events):
    replay, frame = Replay(events), orders(("12:00:00", "XYZ"))
    assert replay.verdicts(frame)["verdict"].item() == "yes"
    write_events(events, [*EVENTS, on("11:30:00", "halt", subject="STOCK:XYZ")])
    assert replay.verdicts(frame)["verdict"].item() == "halted"


def test_bands_end_with_their_session_and_restrictions_after_the_next_day(tmp_path):
    more = [on("11:00:00", "band", subject="STOCK:XYZ", upper=11), on("12:00:00", "clock", 16)]
    replay = Replay(write_events(tmp_path / "events.jsonl", EVENTS + more))
    local = pl.col("start", "end").dt.convert_time_zone("America/New_York").dt.strftime("%d %H:%M")
    assert replay.bands_frame().with_columns(local).rows() == [
        ("STOCK:XYZ", "14 09:40", "14 11:00", 9.55, 10.45, None, False),
        ("STOCK:XYZ", "14 11:00", "14 16:00", None, 11.0, None, False),
    ]
    assert replay.restrictions_frame().with_columns(local).rows() == [("STOCK:XYZ", "14 09:50", "15 20:00", False)]


def test_start_end_and_subjects_narrow_a_replay_but_keep_halts_in_force(events):
    def halted(**options):
        return [each.subject for each in Replay(events, **options).intervals() if each.subject.startswith("STOCK")]

    assert halted(start="2026-10-14 10:40") == ["STOCK:CME"]
    assert halted(start="2026-10-14 11:00") == []
    assert halted(end="2026-10-14 10:30") == ["STOCK:CME"]
    assert halted(subjects=["STOCK:BRK B"]) == ["STOCK:BRK.B"]
    frame = orders(("10:20:00", "XYZ"), ("10:45:00", "CME"), ("10:50:00", "XYZ"))
    narrow = Replay(events, start="2026-10-14 10:40", end="2026-10-14 10:50")
    assert narrow.verdicts(frame)["verdict"].to_list() == ["unknown", "halted", "unknown"]
    with pytest.raises(InputError, match="subjects: expected a contract"):
        Replay(events, subjects="CME:XYZ")


def test_frames_of_prices_events_and_halts_are_sources(events):
    index = pd.date_range("2020-03-09 09:30", periods=3, freq="7s", tz="America/New_York")
    prices = pd.DataFrame({"price": [2900, 2800, 2760.5]}, index)
    for frame in prices, pl.DataFrame({"time": list(index.to_pydatetime()), "price": prices["price"].to_list()}):
        first = Replay(frame, symbol="SPX", prior_close="2972.37").intervals()[0]
        assert (first.subject, str(first.start)) == ("NYSE", "2020-03-09T13:30:14Z")
    assert list(Replay(pl.DataFrame(EVENTS))) == list(Replay(events))
    row = {"Halt Date": "2024-12-16", "Halt Time": "10:00:00", "Symbol": "ZZ", "Reason": "T1", "Resume Time": None}
    assert Replay(pd.DataFrame([row])).intervals()[0].subject == "STOCK:ZZ"
    with pytest.raises(InputError, match=r"^frame-1: cannot tell whose prices"):
        list(Replay(prices))
