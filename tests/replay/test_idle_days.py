"""Skipping idle days must give the table, intervals and notes that playing every timer gives."""

import random
from datetime import date, timedelta
from itertools import product

import pytest

from halts import Replay
from halts.output.intervals import intervals
from halts.output.timeline import Timeline
from halts.replay.replay import steps
from halts.rulebooks.rulebook import Rulebook
from state_machines.rules.schedule import Schedule
from state_machines.status import Status
from state_machines.units import Instant
from tests.crash_days import IS_SOAK
from tests.made_up import write_events
from tests.replay.files import csv

# Each date is shortly before a holiday, a closure or a change of rules. Second-day limits apply in 2001 and 2003.
STARTS = [
    "1988-10-10",
    "1997-01-24",
    "1998-04-03",
    "2001-09-04",
    "2003-11-20",
    "2012-10-22",
    "2013-03-25",
    "2019-02-14",
]
STARTS += ["2020-10-02", "2024-12-18"]
CALENDAR = Rulebook().calendar


def trading_days(start, count=22):
    days = (date.fromisoformat(start) + timedelta(n) for n in range(count))
    return list(filter(CALENDAR.is_trading_day, days))


def daily_bars(rng, days, price):
    for day in days:
        low = price * (1 - rng.choice([0.002] * 8 + [0.03, 0.07, 0.1, 0.14, 0.31]))
        close = rng.choice([low, price, price * 1.002])
        if rng.random() > 0.05:
            yield f"{day},{price:.2f},{max(price, close):.2f},{low:.2f},{close:.2f}"
            price = close


def stray_events(rng, days):
    def moment(day):
        return f"{day}T{rng.choice([0, 5, 6, 14, 17, 20, 21, 22, 23]):02}:{rng.choice([0, 30, 59]):02}:00Z"

    events = [{"time": moment(days[0]), "type": "clock"}, {"time": moment(days[-1]), "type": "clock"}]
    for day in rng.sample(days[:-1], 5):
        until = rng.choice([None, moment(day + timedelta(rng.randint(1, 9)))])
        subject = rng.choice(["STOCK:A", "STOCK:A", "CBOE:A", "CBOE:SPX", "NYSE", "CME", "CBOE"])
        halt = {"type": "halt", "subject": subject, "until": until}
        resume = {"type": "resume", "subject": subject}
        breaker = {"type": "breaker", "level": 1, "time": f"{day}T16:00:00Z"}
        reference = {"type": "reference", "symbol": "ES", "price": 1000, "date": str(days[days.index(day) + 1])}
        watch = {"type": "watch", "symbol": "SPX", "stale_after_s": 5}
        kinds = [halt, halt, halt, resume, reference, watch] + [breaker] * (day.year > 1988)
        events.append({"time": moment(day)} | rng.choice(kinds))
    return sorted(events, key=lambda event: event["time"])


def seen(replay, shown):
    """How many records there were, then the table, the intervals and the notes."""
    outputs = [output for step in steps(replay, shown=shown) for output in step.outputs]
    timeline = Timeline()
    table = [line for output in outputs for line in timeline.render(output)]
    return len(outputs), table, intervals(each for each in outputs if isinstance(each, Status)), replay.notes


def assert_the_same(replay):
    _, table, spans, notes = seen(replay, "records")
    assert seen(replay, "timeline")[1:] == (table, spans, notes)
    assert seen(replay, "halts")[2:] == (spans, notes)


@pytest.mark.parametrize("start", STARTS)
def test_events_days_apart(tmp_path, start):
    events = stray_events(random.Random(start), trading_days(start))
    assert_the_same(Replay(write_events(tmp_path / "events.jsonl", events)))


@pytest.mark.soak
@pytest.mark.parametrize(("start", "seed"), [*product(STARTS, range(3))][:: 1 if IS_SOAK else 7])
def test_daily_bars(tmp_path, start, seed):
    rng, days = random.Random(f"{start} {seed}"), trading_days(start)
    files = {"djia.csv": (days, 9000), "spx.csv": (days, 1000)}
    if seed % 3 == 1:
        files["es.csv"] = days[3:8], 1000
    sources = [csv(tmp_path, name, "date,open,high,low,close", daily_bars(rng, *each)) for name, each in files.items()]
    if seed % 3 == 2:
        sources.append(write_events(tmp_path / "events.jsonl", stray_events(rng, days)))
    assert_the_same(Replay(*sources, rules=rng.choice([None, None, "2003-10-15", "2025-01-02"])))


def test_second_day_limits_come_between_lulls(tmp_path):
    rows = [f"{day},9000,9000,9000,9000" for day in trading_days("2003-10-06")]
    events = [
        {"time": "2003-10-14T22:00:00Z", "type": "reference", "symbol": "ES", "price": 1100, "date": "2003-10-15"},
        {"time": "2003-10-15T15:00:00Z", "type": "price", "symbol": "ES", "price": 800},
        {"time": "2003-10-16T13:00:00Z", "type": "reference", "symbol": "ES", "price": 900, "date": "2003-10-16"},
        {"time": "2003-10-16T15:00:00Z", "type": "price", "symbol": "ES", "price": 700},
    ]
    replay = Replay(
        csv(tmp_path, "djia.csv", "date,open,high,low,close", rows), write_events(tmp_path / "es.jsonl", events)
    )
    assert any(record.second_day and record.state == "halted" for record in replay)
    assert_the_same(replay)


def events_a_week_apart(tmp_path, *events, **options):
    """The first event comes on a Monday, and the other events on the Monday after."""
    first, *others = events
    timed = [{"time": "2024-03-04T15:00:00Z"} | first, *({"time": "2024-03-11T15:00:00Z"} | each for each in others)]
    return Replay(write_events(tmp_path / "events.jsonl", timed), **options)


def test_a_halt_that_ends_as_a_trade_date_begins(tmp_path):
    until = str(Instant(Schedule(Rulebook()).day(date(2024, 3, 8)).start_ns))
    replay = events_a_week_apart(tmp_path, {"type": "halt", "subject": "STOCK:A", "until": until}, {"type": "clock"})
    assert {str(span.end) for span in replay.intervals()} == {until}
    assert_the_same(replay)


def test_a_day_without_levels_opens_with_no_reference(tmp_path):
    rules = tmp_path / "rules.toml"
    rules.write_text("format = 1\n[[nyse]]\nfrom = 2024-03-07\nto = 2024-03-07\nlevels = false\n")
    replay = events_a_week_apart(tmp_path, {"type": "clock"}, {"type": "clock"}, rules=rules)
    assert any(record.subject == "NYSE" and record.state == "open" for record in replay)
    assert_the_same(replay)


def test_a_reference_sent_days_ahead_opens_its_day(tmp_path):
    reference = {"type": "reference", "symbol": "SPX", "price": 5000, "date": "2024-03-07"}
    replay = events_a_week_apart(tmp_path, reference, {"type": "clock"})
    assert any(record.subject == "NYSE" and record.state == "open" for record in replay)
    assert_the_same(replay)


def test_a_settlement_floor_carries_over_a_day_with_no_prices(tmp_path):
    events = [
        {"time": "2003-10-10T15:00:00Z", "type": "reference", "symbol": "ES", "price": 1100, "date": "2003-10-15"},
        {"time": "2003-10-16T13:00:00Z", "type": "reference", "symbol": "ES", "price": 700, "date": "2003-10-16"},
        {"time": "2003-10-16T15:00:00Z", "type": "price", "symbol": "ES", "price": 700},
        {"time": "2003-10-17T15:00:00Z", "type": "clock"},
    ]
    replay = Replay(write_events(tmp_path / "es.jsonl", events))
    assert replay.intervals()
    assert_the_same(replay)


def test_dull_days_are_passed_over(tmp_path):
    days = trading_days("2024-01-02", 90)
    bars = Replay(csv(tmp_path, "spx.csv", "date,open,high,low,close", [f"{day},99,99,98,99" for day in days]))
    halts = [{"time": f"{day}T15:00:00Z", "type": "halt", "subject": "STOCK:A"} for day in (days[0], days[-1])]
    for replay, shown in (bars, "halts"), (Replay(write_events(tmp_path / "halts.jsonl", halts)), "timeline"):
        assert seen(replay, shown)[0] * 10 < seen(replay, "records")[0]
