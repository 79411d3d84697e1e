import csv
from decimal import Decimal
from itertools import pairwise

import pytest
from msgspec.structs import replace

from halts import Replay
from halts.readers import days
from halts.rulebooks.rulebook import Rulebook
from state_machines.events import Tick
from state_machines.units import MINUTE_NS, NEW_YORK

HISTORY = [name for name in days.names() if not days.load(name).made_up]
REAL_HALTS = {
    "1997-10-27": [("14:36:00", 1), ("15:30:00", 2)],
    "2020-03-09": [("09:34:13", 1)],
    "2020-03-12": [("09:35:44", 1)],
    "2020-03-16": [("09:30:01", 1)],
    "2020-03-18": [("12:56:17", 1)],
}


def halts_of(replay, subject="NYSE"):
    spans = [span for span in replay.intervals() if span.subject == subject]
    return [(f"{span.start.to_datetime(NEW_YORK):%T}", span.level) for span in spans]


@pytest.mark.parametrize("name", HISTORY)
def test_a_day_halts_as_it_did(name):
    replay = Replay(name)
    assert halts_of(replay) == REAL_HALTS.get(name, [])
    assert days.load(name).halted == (name in REAL_HALTS)
    assert "published figures" in replay.notes[0]
    assert not any("Counterfactual" in note for note in replay.notes)


@pytest.mark.parametrize("name", HISTORY)
def test_a_days_index_values_agree_with_the_daily_histories(shared, name):
    for event in days.load(name).events:
        if event["symbol"] in ("DJIA", "SPX"):
            with (shared / "data/daily" / f"{event['symbol'].lower()}_daily.csv").open() as file:
                before, day = [row for row in csv.DictReader(file) if row["Date"] <= name][-2:]
            low, high = (before["Close"],) * 2 if event["type"] == "reference" else (day["Low"], day["High"])
            for key in event.keys() & {"price", "open", "high", "low", "close"}:
                assert Decimal(low) - Decimal("0.06") <= event[key] <= Decimal(high) + Decimal("0.06")


def test_futures_at_their_overnight_limits():
    assert {r.subject for r in Replay("2008-10-24") if r.at_limit == "offered"} == {"CME", "CBOT"}
    assert halts_of(Replay("2015-08-24"), "CME") == [("09:25:00", None)]


@pytest.mark.parametrize(("name", "halt"), [("2010-05-06", ("14:45:00", 1)), ("2008-09-29", ("13:45:00", 1))])
def test_todays_rules_halt_what_the_days_own_did_not(name, halt):
    replay = Replay(name, rules="today")
    assert halts_of(replay) == [halt]
    assert any(note.startswith(f"Counterfactual from {name} {halt[0][:5]}") for note in replay.notes)


def test_a_day_with_no_times_says_so_and_shows_the_level_reached():
    replay = Replay("1987-10-19", rules="today")
    assert [level for _, level in halts_of(replay)] == [3]
    assert any("cannot show the time of day" in note for note in replay.notes)


def test_a_real_halt_makes_other_rules_counterfactual_too():
    replay = Replay("1997-10-27", rules="today")
    assert halts_of(replay) == []
    assert any("had a real halt" in note for note in replay.notes)


def test_the_drills_walk_through_all_of_rg03_94():
    outputs = [output for name in ("drill-two-days", "drill-afternoon") for output in Replay(name).outputs()]
    cited = {output["rule"] if isinstance(output, dict) else output.rule for output in outputs}
    rules = Rulebook("2003-10-15")
    rules = rules.rules(rules.as_of)
    expected = [*rules.nyse.levels, rules.nyse.collar, *rules.cme.limits, *rules.cme.second_day, *rules.cbot.limits]
    expected += [rules.cme.reopening, rules.cbot.reopening, rules.cboe.halts_with_nyse]
    expected += [rules.cboe.discretion, rules.cboe.index_exercise, rules.cboe.equity_exercise]
    assert {rule.citation for rule in expected} - cited <= {rules.cme.second_day[-1].citation}
    assert any(not isinstance(o, dict) and o.second_day and o.limit_percent == 20 for o in outputs)


def test_the_demos_afternoon_halts_at_the_cutoff_and_after_a_whole_watch():
    replay = Replay("drill-cutoff")
    assert halts_of(replay, "CME") == [("15:30:00", None), ("15:49:00", None)]
    assert {(span.subject, span.end - span.start) for span in replay.intervals()} == {("CME", 2 * MINUTE_NS)}


def test_filled_in_prices_come_each_minute_and_stay_between_the_written_ones():
    day = days.load("drill-cutoff")
    written, filled = (
        [event for _, event in each.timeline("") if isinstance(event, Tick) and event.symbol == "ES"]
        for each in (replace(day, every_minute=False), day)
    )
    assert {b.time - a.time for a, b in pairwise(filled)} == {MINUTE_NS}
    for a, b in pairwise(written):
        prices = {tick.price for tick in filled if a.time <= tick.time <= b.time}
        assert {min(prices), max(prices)} == {a.price, b.price}


def test_a_real_day_cannot_have_prices_filled_in():
    with pytest.raises(ValueError, match="needs made_up"):
        days.BundledDay(1, "", "", [], every_minute=True)


def test_the_demos_real_day_agrees_with_the_five_minute_history(shared):
    with (shared / "data/intraday/spx_5min_2020-03-09.csv").open() as file:
        opens = {row[0][-8:]: row[1] for row in csv.reader(file) if row[0].startswith("2020-03-09")}
    events = [e for e in days.load("2020-03-09").events if e["symbol"] == "SPX" and e["type"] == "price"]
    given = {f"{event['time']:%T}": event["price"] for event in events}
    assert [time for time in given if given[time] != Decimal(opens.get(time, 0))] == ["09:34:13", "16:00:00"]


def test_a_drill_says_that_it_is_made_up():
    replay = Replay("drill-today")
    assert [level for _, level in halts_of(replay)] == [1, 2, 3]
    assert "Made-up" in replay.notes[0]


def test_intervals_as_a_data_frame():
    frame = Replay("2020-03-09").intervals_frame().filter(subject="NYSE")
    assert ((frame["end"] - frame["start"]).dt.total_minutes().to_list(), frame["level"].to_list()) == ([15], [1])
    assert Replay("2010-05-06").intervals_frame().schema == frame.schema
