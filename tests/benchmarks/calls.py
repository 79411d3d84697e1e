"""Times the calls that a trading system makes in its own process."""

from datetime import datetime
from decimal import Decimal
from time import monotonic, thread_time

import msgspec

from halts import Engine
from halts.client import Client
from state_machines.units import Instant
from tests.benchmarks.rig import rig

COUNT, ROUNDS = 200_000, 9
START_NS = Instant.parse("2025-06-11T14:00:00Z")
TICKS = [(START_NS + n * 1000, (9700 + n % 100) * 10**9) for n in range(COUNT)]


class BareTickHandler:
    def __init__(self):
        self.last, self.low, self.high = 0, 9620 * 10**9, 9980 * 10**9

    def tick(self, symbol, time_ns, price):
        self.last = price
        if price <= self.low or price >= self.high:
            raise AssertionError


def tick_ns(target):
    tick, began = target.tick, thread_time()
    for time_ns, value in TICKS:
        tick("SPX", time_ns, value)
    return (thread_time() - began) / COUNT * 1e9


def open_engine():
    """Return an engine with all four futures contracts in use and every feed watched."""
    engine = Engine()
    for symbol in ("SPX", "ES", "DJIA", "YM", "NDX", "NQ", "RUT", "RTY"):
        engine.apply({"time": str(Instant(START_NS)), "type": "reference", "symbol": symbol, "price": 9800})
        engine.apply({"time": str(Instant(START_NS)), "type": "watch", "symbol": symbol, "stale_after_s": 90})
    return engine


class BareTick(msgspec.Struct):
    time: datetime
    type: str
    symbol: str
    price: Decimal


def apply_ns(apply):
    lines = [f'{{"time":"{Instant(t)}","type":"price","symbol":"SPX","price":"{p // 10**9}.25"}}' for t, p in TICKS]
    began = thread_time()
    for line in lines:
        apply(line)
    return (thread_time() - began) / COUNT * 1e9


def nautilus_tick_ns():
    from nautilus_trader.backtest.engine import BacktestEngine
    from nautilus_trader.config import BacktestEngineConfig, LoggingConfig
    from nautilus_trader.model import Money, Price, Quantity, TradeId, TradeTick
    from nautilus_trader.model.currencies import USD
    from nautilus_trader.model.enums import AccountType, AggressorSide, OmsType
    from nautilus_trader.test_kit.providers import TestInstrumentProvider

    stock = TestInstrumentProvider.equity("IBM", "XNYS")
    engine = BacktestEngine(BacktestEngineConfig(logging=LoggingConfig(bypass_logging=True), run_analysis=False))
    engine.add_venue(stock.id.venue, OmsType.NETTING, AccountType.CASH, [Money(1_000_000, USD)])
    engine.add_instrument(stock)
    size, side = Quantity(1, 0), AggressorSide.BUYER
    engine.add_data([TradeTick(stock.id, Price(p / 1e9, 2), size, side, TradeId(str(t)), t, t) for t, p in TICKS])
    began = thread_time()
    engine.run()
    return (thread_time() - began) / COUNT * 1e9


def may_trade_ns(client):
    may_trade, began = client.may_trade, thread_time()
    for _ in range(COUNT):
        may_trade("CME", "sell", 1012.5)
    return (thread_time() - began) / COUNT * 1e9


def look_up_ns():
    states, began = {"CME": True}, thread_time()
    for _ in range(COUNT):
        states["CME"]
        monotonic()
    return (thread_time() - began) / COUNT * 1e9


def best(*measures):
    """Run the measurements in alternation, and return the lowest result of each."""
    return map(min, zip(*([measure() for measure in measures] for _ in range(ROUNDS)), strict=True))


def run():
    ours, bare = best(lambda: tick_ns(open_engine()), lambda: tick_ns(BareTickHandler()))
    yield "A quiet tick", f"{ours:.0f} ns; a bare method {bare:.0f} ns; {ours / bare:.2f}x", "3x or less"
    theirs = min(nautilus_tick_ns() for _ in range(2))
    yield "The same ticks", f"NautilusTrader {theirs:,.0f} ns; {theirs / ours:.0f}x its rate", "4x or more"
    ours, bare = best(lambda: apply_ns(open_engine().apply), lambda: apply_ns(msgspec.json.Decoder(BareTick).decode))
    yield "The same, from JSON text", f"{ours:,.0f} ns; a bare decode {bare:.0f} ns; {ours / bare:.2f}x", "2x or less"
    with rig("--no-dashboard") as server, Client(server.url) as client:
        assert client.wait_until_open("CME", 10)
        ours, bare = best(lambda: may_trade_ns(client), look_up_ns)
    yield "may_trade", f"{ours:.0f} ns; a look-up and a clock read {bare:.0f} ns; {ours / bare:.2f}x", "5x or less"
