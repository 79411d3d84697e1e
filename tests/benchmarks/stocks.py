"""Shows that a stock's event costs the same however many stocks there are, and what each stock costs in memory."""

import gc
import tracemalloc
from time import thread_time

from halts import Engine
from state_machines.events import Band, Clock, Listing, Reference, Tick
from state_machines.units import HOUR_NS, MINUTE_NS, Instant, Price

OPEN = Instant.parse("2026-10-14T13:30:00Z")
FIFTY, EVENTS = Price.parse(50), 36_000


def opened(count):
    engine, names = Engine(), [f"STOCK:S{n}" for n in range(count)]
    engine.apply(Reference(time=OPEN, symbol="SPX", price=Price.parse(6000)))
    for name in names:
        engine.apply(Listing(time=OPEN, subject=name, tier=1))
        engine.apply(Reference(time=OPEN, symbol=name, price=FIFTY))
        engine.apply(Tick(time=OPEN, symbol=name, price=FIFTY))
    return engine, names


def each_us(engine, events):
    began = thread_time()
    for event in events:
        engine.apply(event)
    return (thread_time() - began) / len(events) * 1e6


def costs_us(count):
    engine, names = opened(count)
    later, turns = Instant(OPEN + MINUTE_NS), [(n, names[n % count]) for n in range(EVENTS)]
    trades = [Tick(time=later, symbol=name, price=Price(FIFTY + n % 7 * 10**7)) for n, name in turns]
    costs = {"a trade that changes nothing": each_us(engine, trades)}
    each_us(engine, same := [Band(time=later, subject=name, upper=FIFTY) for _, name in turns])
    costs["a repeated band"] = each_us(engine, same)
    new = [Band(time=later, subject=name, upper=Price(FIFTY + n)) for n, name in turns]
    return costs | {"a new band": each_us(engine, new)}


def longest_step_ms(engine, times_ns):
    gc.disable()  # As the leading service does.
    longest = 0
    for time_ns in times_ns:
        while engine.deadline_ns <= time_ns:
            clock, began = Clock(time=Instant(engine.deadline_ns)), thread_time()
            engine.apply(clock)
            longest = max(longest, thread_time() - began)
    gc.enable()
    return longest * 1000


def run():
    # This comes first, because one step stalls in a process that has already discarded large engines.
    longest_ms = longest_step_ms(opened(12_000)[0], [OPEN + 10 * 24 * HOUR_NS])
    yield "the longest step in ten days, with doubling and dropping", f"{longest_ms:.1f} ms", "under 10 ms"
    few, many = costs_us(1200), costs_us(12_000)
    for what in few:
        yield what, f"{few[what]:.1f} µs with 1,200 stocks, {many[what]:.1f} µs with 12,000", "flat"
    tracemalloc.start()
    _engine, names = opened(12_000)
    size, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    yield "memory", f"{size / len(names):,.0f} bytes a stock", "under 2 KB"
