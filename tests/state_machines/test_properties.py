"""Invariants of random crash days. A failure names its seed: `crash_day(seed)` gives the events again."""

import json
from functools import cache
from itertools import groupby, pairwise
from random import Random

import pytest
from msgspec.structs import replace

from halts import Engine, Status
from state_machines.inputs.prices import Prices
from state_machines.market import Market
from state_machines.subjects import VENUES
from state_machines.units import MINUTE_NS, Instant, Price, chicago_date
from tests.crash_days import IS_SOAK, crash_day
from tests.insides import market_of
from tests.state_machines.table import rulebook

SEEDS = range(80)
FEW_SEEDS = range(20 if IS_SOAK else 10)  # Each ten seeds give a day of each era.


def run(events, engine=None):
    engine = engine or Engine(rulebook(None))
    return [output for event in events for output in engine.apply(event)]


@cache
def outputs(seed):
    return run(crash_day(seed))


def records(seed, subject=None):
    return [output for output in outputs(seed) if isinstance(output, Status) and subject in (None, output.subject)]


def test_the_days_reach_every_kind_of_halt():
    seen = {(record.subject, record.reason) for seed in SEEDS for record in records(seed)}
    assert seen >= {(venue, reason) for venue in VENUES for reason in ("circuit_breaker", "discretionary")}
    assert seen >= {(venue, reason) for venue in ("CME", "CBOT") for reason in ("limit", "awaiting_reopen", "no_rule")}
    assert any(record.second_day for seed in SEEDS for record in records(seed))


def test_cboe_is_halted_while_nyse_s_breaker_runs():
    for seed in SEEDS:
        if any(event.get("override") and event["subject"] == "CBOE" for event in crash_day(seed)):
            continue
        latest = {}
        for _, together in groupby(records(seed), lambda record: record.time):
            latest |= {record.subject: record for record in together}
            if latest["NYSE"].reason == "circuit_breaker":
                assert (latest["CBOE"].state, latest["CBOE"].level) == ("halted", latest["NYSE"].level), seed


def test_no_level_fires_twice():
    for seed in SEEDS:
        fired = [
            (chicago_date(after.time), after.level)
            for before, after in pairwise(records(seed, "NYSE"))
            if after.level and after.level != before.level
        ]
        assert fired == sorted(set(fired)), seed


@pytest.mark.parametrize("venue", ["CME", "CBOT"])
def test_daytime_limits_only_widen(venue):
    for seed in SEEDS:
        by_day = [record for record in records(seed, venue) if record.session == "day" and record.limit_down]
        for before, after in pairwise(by_day):
            assert chicago_date(before.time) != chicago_date(after.time) or after.limit_down <= before.limit_down, seed


def test_seq_has_no_gap_and_time_never_goes_back():
    for seed in SEEDS:
        assert [record.seq for record in records(seed)] == list(range(1, len(records(seed)) + 1)), seed
        assert all(before.time <= after.time for before, after in pairwise(records(seed))), seed


def test_every_record_differs_from_its_subject_s_last():
    why = ("seq", "time", "rule", "text", "price", "window", "uncertainty_s", "by", "override")
    for seed in SEEDS:
        latest = {}
        for record in records(seed):
            facts = replace(record, **dict.fromkeys(why))
            assert facts != latest.get(record.subject), seed
            latest[record.subject] = facts


def test_every_record_is_consistent():
    for seed in SEEDS:
        for record in records(seed):
            assert record.rule and record.text.endswith("."), seed
            assert (record.reason is None) == (record.state in ("open", "closed")), seed
            assert (record.level is None) == (record.reason != "circuit_breaker"), seed
            assert record.until is None or (record.state == "halted" and record.until > record.time), seed
            assert not record.rest_of_day or (record.state == "halted" and record.until is None), seed
            assert record.window is None or record.window[0] <= record.time < record.window[1], seed


def test_a_halt_ends_no_sooner_and_no_later_than_it_said():
    for seed in SEEDS:
        operated = {Instant.parse(event["time"]) for event in crash_day(seed) if event["type"] in ("halt", "resume")}
        for venue in VENUES:
            for before, after in pairwise(records(seed, venue)):
                if before.until:
                    assert after.time <= before.until, seed
                    assert after.state != "open" or after.time == before.until or after.time in operated, seed


@pytest.mark.soak
@pytest.mark.parametrize("seed", FEW_SEEDS)
def test_extra_clock_events_change_nothing(seed):
    random, events = Random(seed), crash_day(seed)
    padded = events[:1]
    for before, after in pairwise(events):
        start_ns, end_ns = Instant.parse(before["time"]), Instant.parse(after["time"])
        times = sorted((random.randint(start_ns, end_ns), min(start_ns + 2 * MINUTE_NS, end_ns), end_ns))
        padded += [*({"time": str(Instant(time_ns)), "type": "clock"} for time_ns in times), after]
    assert run(padded) == outputs(seed)


def disordered(seed):
    """The same day from a poor feed: some prices come late, and some are stamped ahead."""
    random, events = Random(seed), crash_day(seed)
    for event in events[1:]:
        if event["type"] in ("price", "quote") and random.random() < 0.4:
            arrived = Instant.parse(event["time"])
            event["time"] = str(Instant(arrived + random.choice((-60, -1, 1, 4)) * MINUTE_NS // 60))
            event["received"] = str(arrived)
    return events


@pytest.mark.soak
@pytest.mark.parametrize("events_of", [crash_day, disordered])
@pytest.mark.parametrize("seed", FEW_SEEDS)
def test_quiet_bands_hide_nothing(seed, events_of, monkeypatch):
    expected = run(events_of(seed))
    settle = Market.settle

    def settle_with_no_band(market):
        settle(market)
        for tape in market.tapes.values():
            tape.quiet_below = 0

    needs_evaluation = Prices._needs_evaluation
    monkeypatch.setattr(Market, "settle", settle_with_no_band)
    monkeypatch.setattr(Prices, "_needs_evaluation", lambda *arguments: needs_evaluation(*arguments) or True)
    assert run(events_of(seed)) == expected


@pytest.mark.soak
@pytest.mark.parametrize("seed", FEW_SEEDS)
def test_tick_equals_a_price_event(seed):
    engine, found = Engine(rulebook(None)), []
    for event in crash_day(seed):
        if event["type"] == "price":
            found += engine.tick(event["symbol"], Instant.parse(event["time"]), Price.parse(event["price"]))
        else:
            found += engine.apply(event)
    assert found == outputs(seed)


@pytest.mark.parametrize("events_of", [crash_day, disordered])
@pytest.mark.parametrize("seed", FEW_SEEDS[:5])
def test_every_way_to_apply_a_price_leaves_the_same_snapshot(seed, events_of):
    assert_same_snapshots(events_of(seed))


def test_every_way_to_apply_a_price_drops_one_older_than_a_price_stamped_ahead():
    at, price = "2025-06-11T14:00:0{}Z".format, {"type": "price", "symbol": "SPX"}
    engine = assert_same_snapshots(
        [
            {"time": at(0), "type": "reference", "symbol": "SPX", "price": "5000"},
            {"time": at(1), **price, "price": "4990"},
            {"time": at(5), **price, "price": "4980", "received": at(2)},
            {"time": at(3), **price, "price": "4970"},
        ]
    )
    assert market_of(engine).facts.dropped == 1


@pytest.mark.parametrize(("late_s", "cause"), [(0, "silent"), (20, "late")])
def test_a_feed_of_quiet_ticks_goes_stale_for_the_right_cause(late_s, cause):
    at, spx = "2025-06-11T14:00:{:02}Z".format, {"symbol": "SPX"}
    engine = assert_same_snapshots(
        [
            {"time": at(0), "type": "reference", **spx, "price": "5000"},
            {"time": at(0), "type": "watch", **spx, "stale_after_s": 30},
            {"time": at(1), "type": "price", **spx, "price": "4990"},
            {"time": at(2 + late_s), "type": "clock"},
            {"time": at(2), "type": "price", **spx, "price": "4991"},
            {"time": at(32), "type": "clock"},
        ]
    )
    assert engine.status("NYSE").stale_cause == cause


def assert_same_snapshots(events):
    """Give prices to three engines as dictionaries, as JSON text and through `tick`. Returns the last engine."""
    by_dict, by_text, by_tick = (Engine(rulebook(None)) for _ in range(3))
    for event in events:
        by_dict.apply(event)
        by_text.apply(json.dumps(event))
        if event["type"] == "price" and event.keys() == {"time", "type", "symbol", "price"}:
            by_tick.tick(event["symbol"], Instant.parse(event["time"]), Price.parse(event["price"]))
        else:
            by_tick.apply(event)
        assert by_dict.snapshot() == by_text.snapshot() == by_tick.snapshot(), event
    return by_tick


@pytest.mark.soak
@pytest.mark.parametrize("seed", FEW_SEEDS[: len(FEW_SEEDS) // 2])
def test_a_restore_at_any_point_changes_nothing(seed):
    engine, found = Engine(rulebook(None)), []
    for event in crash_day(seed):
        restored = Engine.restore(engine.snapshot(), rulebook(None))
        assert restored.deadline_ns == engine.deadline_ns
        assert market_of(restored).refresh() == []
        engine = restored
        found += engine.apply(event)
    assert found == outputs(seed)
