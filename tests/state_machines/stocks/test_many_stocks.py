"""Work that many stocks share: the backlog, the weekly drop, and skipping trades in bulk."""

from decimal import Decimal

from halts import Engine, StockRecord
from halts.engine.control import EngineControl
from halts.engine.stock_trades import StockTrades
from state_machines.records.backlog import STEPS_PER_EVENT
from state_machines.stocks.latest import LatestStocks
from state_machines.units import SECOND_NS, Instant
from tests.state_machines.table import rulebook

OPEN = "2026-10-14T13:30:00Z"


def opened(count):
    engine = Engine(rulebook(None))
    engine.apply({"time": OPEN, "type": "reference", "symbol": "SPX", "price": 6000})
    for name in (f"STOCK:S{n}" for n in range(count)):
        engine.apply({"time": OPEN, "type": "listing", "subject": name, "tier": 1})
        engine.apply({"time": OPEN, "type": "reference", "symbol": name, "price": 50})
        assert engine.tick(name, Instant.parse(OPEN), 50 * 10**9)[-1].band_estimated
    return engine


def test_doubling_is_sliced_and_every_question_sees_it_at_once():
    engine, clock = opened(50), {"time": "2026-10-14T19:35:00Z", "type": "clock"}
    records = [output for output in engine.apply(clock) if isinstance(output, StockRecord)]
    assert len(records) == STEPS_PER_EVENT
    assert {engine.check(f"STOCK:S{n}").lower for n in range(50)} == {Decimal(45)}
    engine = Engine.restore(engine.snapshot(), rulebook(None))
    while EngineControl(engine).has_backlog:
        records += engine.apply(clock)
    assert len({record.subject for record in records}) == len(records) == 50


def test_a_week_of_nothing_leaves_only_listings_and_halts():
    engine, latest = opened(1), LatestStocks()
    for event in (
        {"type": "band", "subject": "STOCK:BRK.B", "lower": 9, "upper": 11},
        {"type": "halt", "subject": "STOCK:BRK.B"},
        {"type": "short_restriction", "subject": "STOCK:BRK.B", "on": False},
        {"type": "resume", "subject": "STOCK:BRK.B"},
        {"type": "halt", "subject": "STOCK:HELD"},
        {"type": "clock", "time": "2026-10-21T13:00:00Z"},
    ):
        for record in engine.apply({"time": OPEN} | event):
            if isinstance(record, StockRecord):
                latest.put(record)
    control = EngineControl(engine)
    assert "STOCK:BRK B" in latest
    assert control.take_dropped_subjects() == []
    for record in engine.apply({"type": "clock", "time": "2026-10-22T13:00:00Z"}):
        if isinstance(record, StockRecord):
            latest.put(record)
    assert [(each.subject, each.tier, each.estimated_on) for each in latest.values()] == [("STOCK:S0", 1, ())]
    assert sorted(control.take_dropped_subjects()) == ["CBOE:BRK.B", "STOCK:BRK.B"]
    assert engine.status("STOCK:HELD").state == "halted"


def test_loading_quiet_trades_equals_applying_them():
    one_by_one, in_bulk = opened(1), opened(1)
    times = [Instant.parse(OPEN) + n * 20 * SECOND_NS for n in range(1, 31)]
    prices = [(49_000 if n < 18 else 50_900) * 10**6 if n > 15 else 50 * 10**9 for n in range(30)]
    assert not any(one_by_one.tick("STOCK:S0", *trade) for trade in zip(times[:26], prices, strict=False))
    trades = StockTrades(in_bulk)
    assert trades.quiet_range("STOCK:S0")[1:7] == (
        45 * 10**9,
        47_500 * 10**6,
        52_500 * 10**6,
        300 * SECOND_NS,
        49_500 * 10**6,
        50_500 * 10**6,
    )
    trades.load("STOCK:S0", times[:26], prices[:26], times[25], min(prices))
    later = {"time": "2026-10-14T14:00:00Z", "type": "clock"}
    records = one_by_one.apply(later)
    assert records
    assert in_bulk.apply(later) == records
