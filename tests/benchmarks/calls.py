"""Times the calls that a trading system makes in its own process."""

from datetime import datetime
from decimal import Decimal
from itertools import count
from time import monotonic, process_time, sleep, thread_time

import msgspec
import redis

from halts import Engine
from halts.client import Client
from halts.testing import Market
from state_machines.units import Instant
from tests.benchmarks.rig import in_process, rig
from tests.made_up import at
from tests.servers import Namespace, eventually

COUNT, ROUNDS, STOCKS = 200_000, 9, 12_000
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


def question_ns(ask, subject, side, price):
    began = thread_time()
    for _ in range(COUNT):
        ask(subject, side, price)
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
    yield from questions()


def send_changes(port, rate):
    """Halt and resume stocks other than the one that is asked about, in bursts every 10 ms."""
    store, began = Namespace(redis.Redis("127.0.0.1", port, decode_responses=True)), monotonic()
    for burst in count():
        kind = "resume" if burst // 10 % 2 else "halt"
        store.send(*(at("09:00:00", kind, subject=f"STOCK:H{burst % 10}X{n}") for n in range(rate // 100)))
        sleep(max(0, began + (burst + 1) / 100 - monotonic()))


def cpu_ms(work):
    began = process_time()
    work()
    return (process_time() - began) * 1000


def start_a_client(url):
    with Client(url, timeout_s=20) as client:
        assert client.may_trade("STOCK:S0", "buy", 11).value == "beyond_limit"


def questions():
    def compare(ask, *question):
        assert ask(*question)
        ours, bare = best(lambda: question_ns(ask, *question), look_up_ns)
        return f"{ours:.0f} ns; a look-up and a clock read {bare:.0f} ns; {ours / bare:.2f}x"

    with rig("--no-dashboard") as server, Client(server.url, timeout_s=20) as client:
        assert client.wait_until_open("CME", 10)
        yield "may_trade", compare(client.may_trade, "CME", "sell", 1012.5), "3x or less"
        yield "The same, by OCC symbol", compare(client.may_trade, "IBM   031122C00090000", "buy", 2.5), "3x or less"
        yield "check", compare(client.check, "CME", "sell", 1012.5), "10x or less"
        with in_process(send_changes, server.port, 1000):
            result = compare(client.may_trade, "STOCK:IBM", "buy", 90.5)
        yield "may_trade, while other stocks change 1,000 times a second", result, "3x or less"
        for first in range(0, STOCKS, 1000):
            names = [f"STOCK:S{number}" for number in range(first, first + 1000)]
            server.store.apply(*(at("09:00:00", "band", subject=name, lower=9.5, upper=10.5) for name in names))
        eventually(lambda: client.heartbeat.stock_seq == STOCKS)
        start_ms = min(cpu_ms(lambda: start_a_client(server.url)) for _ in range(3))
        yield f"A new client, with {STOCKS:,} stocks", f"{start_ms:.0f} ms of CPU", "Under 500 ms"
    yield "A new testing.Market", f"{min(cpu_ms(Market) for _ in range(ROUNDS)):.1f} ms of CPU", "20 ms or less"
