"""Compares the order book with pyorderbook, on the same seeded orders in one run.

In the `Book` rows, each library builds an order object, matches it and books the remainder. Validation, JSON and
explanatory text are timed only in the `Engine.apply` rows.
"""

import gc
import json
import logging
import random
from datetime import date
from time import process_time

import pyorderbook
from msgspec.structs import replace

from halts import Engine
from halts.allocation.book.resting import Entry, Resting
from halts.allocation.book.series import Book
from halts.engine.view import EngineView
from halts.rulebooks.rulebook import Rulebook

ORDERS = 20_000
ROUNDS = 7
DEPTHS = 10_000, 100_000
CENT = 10**7
QUOTERS = [("D", "dpm"), ("E1", "edpm"), ("E2", "edpm"), *((f"M{n}", "mm") for n in range(7))]
ENTITLEMENTS = Rulebook().section("allocation", date(2006, 10, 16))
PRICE_TIME = replace(ENTITLEMENTS, regime="price-time")


def entry(name, role, size, side, cents):
    return Entry(name, role, size, key=name, option_class="XYZ", series="A", side=side, price=cents * CENT)


def order_flow():
    rng = random.Random(1)
    sides = [rng.choice(["buy", "sell"]) for _ in range(ORDERS)]
    return [(side, 1000 + 10 * rng.randint(-10, 10), rng.randint(1, 100)) for side in sides]


def pyorderbook_flow(flow):
    book, traded = pyorderbook.Book(), 0
    orders = [(pyorderbook.bid if side == "buy" else pyorderbook.ask, cents / 100, size) for side, cents, size in flow]
    began = process_time()
    for make, price, size in orders:
        traded += size - book.match(make("XYZ", price, size)).order.quantity
    return process_time() - began, traded


def halts_flow(flow):
    book, traded = Book(Resting()), 0
    began = process_time()
    for number, (side, cents, size) in enumerate(flow):
        order = entry(number, "customer", size, side, cents)
        book.sweep(order, PRICE_TIME)
        traded += size - order.size
        if order.size:
            book.add(order)
    return process_time() - began, traded


def among_quoters(flow):
    """Time orders that are each divided among ten quoters, whose quotes are too large to run out."""
    book = Book(Resting())
    for number, (member, role) in enumerate(QUOTERS):
        book.add(entry(member, role, 400_000 + 50_000 * number, "sell", 1000))
    began = process_time()
    for number, (_, _, size) in enumerate(flow):
        book.sweep(entry(number, "customer", size, "buy", 1000), ENTITLEMENTS)
    return process_time() - began


def cancel_ns(resting, prices=100, *, look_up_only=False):
    """Time a cancel. `look_up_only` times just the id look-up, which slows as the book outgrows the CPU cache."""
    rng, book = random.Random(2), Book(Resting())
    entries = [entry(number, "customer", 1, "buy", 10 + 10 * (number % prices)) for number in range(resting)]
    for each in entries:
        book.add(each)
    times = []
    for _ in range(ROUNDS * 3):
        chosen = rng.sample(range(resting), 1000)
        began = process_time()
        for number in chosen:
            found = book.resting[number]
            if not look_up_only:
                book.remove(found)
        times.append(process_time() - began)
        for number in chosen:
            book.add(entries[number])
    return min(times) / 1000 * 1e9


def pyorderbook_cancel_ns(resting):
    rng, book = random.Random(2), pyorderbook.Book()
    orders = [pyorderbook.bid("XYZ", rng.randint(1, 100) / 10, 1) for _ in range(resting)]
    book.match(orders)
    times = []
    for _ in range(ROUNDS * 3):
        chosen = rng.sample(orders, 1000)
        began = process_time()
        for order in chosen:
            book.cancel(order)
        times.append(process_time() - began)
        book.match(chosen)
    return min(times) / 1000 * 1e9


def line(kind, **fields):
    return json.dumps({"time": "2006-10-16T10:00:00-05:00", "type": kind, **fields}).encode()


def engine_after(setup):
    engine = Engine()
    for each in (line("reference", symbol="DJIA", price=11960), *setup):
        engine.apply(each)
    gc.collect()  # Collect now, so that garbage from the set-up is not collected during the timed run.
    return engine


def seconds_each(engine, lines):
    began = process_time()
    for each in lines:
        answer = engine.apply(each)[0]
    assert answer["outcome"] in ("filled", "resting", "cancelled"), answer
    return (process_time() - began) / len(lines)


def engine_seconds(lines, setup=()):
    return min(seconds_each(engine_after(setup), lines) for _ in range(3))


def engine_cancel_ns(bids):
    """Time a cancel through the engine at each depth, alternating between the books every 300 cancels."""
    books = [(engine_after(bids[:count]), random.Random(3).sample(range(count), 3000)) for count in DEPTHS]
    rounds = [
        [
            seconds_each(engine, [line("cancel", id=f"c{n}", order=n) for n in chosen[start : start + 300]])
            for engine, chosen in books
        ]
        for start in range(0, 3000, 300)
    ]
    return [min(column) * 1e9 for column in zip(*rounds, strict=True)]


def longest_step(resting, event, clock):
    """Time the longest step after an event that removes all of one member's orders, each at its own price."""
    terms = {"class": "XYZ", "series": "A", "side": "buy", "size": 1, "member": "M"}
    engine = engine_after(line("order", id=n, price=1 + n, **terms) for n in range(resting))
    longest_s = 0
    gc.disable()  # As the service does while it leads.
    while not longest_s or EngineView(engine).has_backlog:
        began = process_time()
        engine.apply(event)
        event, longest_s = clock, max(longest_s, process_time() - began)
    gc.enable()
    return longest_s


def run():
    logging.getLogger().setLevel(logging.WARNING)  # Importing pyorderbook lowers the root logger's level.
    flow = order_flow()
    # Interleave the three measurements, so that other load on the machine slows them equally.
    rounds = [(pyorderbook_flow(flow), halts_flow(flow), among_quoters(flow)) for _ in range(ROUNDS)]
    assert all(theirs[1] == ours[1] for theirs, ours, _ in rounds), "the two books traded different quantities"
    theirs, ours = (ORDERS / min(each[n][0] for each in rounds) for n in (0, 1))
    shared = ORDERS / min(each[2] for each in rounds)

    series = {"class": "XYZ", "series": "A"}
    orders = [line("order", id=n, side=s, price=c / 100, size=size, **series) for n, (s, c, size) in enumerate(flow)]
    quotes = [line("option_quote", id=m, member=m, role=r, ask=10, ask_size=10**6, **series) for m, r in QUOTERS]
    takers = [line("order", id=n, side="buy", size=size, **series) for n, (_, _, size) in enumerate(flow[:5000])]
    bids = [line("order", id=n, side="buy", price=1 + n % 100, size=1, **series) for n in range(100_000)]

    most = ENTITLEMENTS.capacity.sweep
    sweeps = [line("order", id=f"s{n}", side="sell", size=most, **series) for n in range(10)]
    longest_sweep_s = engine_seconds(sweeps, bids[: 10 * most])

    full, next_date = ENTITLEMENTS.capacity.resting, line("clock", time="2006-10-17T01:00:00-05:00")
    withdrawal_s = longest_step(full, line("cancel_all", id="all", member="M"), line("clock"))
    lapse_s = longest_step(full, next_date, next_date)

    def interleaved(lines, setup=()):
        rounds = [(pyorderbook_flow(flow)[0], seconds_each(engine_after(setup), lines)) for _ in range(ROUNDS)]
        their_s, our_s = map(min, zip(*rounds, strict=True))
        return against_pyorderbook(1 / our_s, ORDERS / their_s)

    def against_pyorderbook(rate, theirs=theirs):
        return f"{rate:,.0f} orders/s; pyorderbook's price-time flow {theirs:,.0f}; ratio {rate / theirs:.2f}"

    def growth(small, large):
        return f"{large:,.0f} ns at 100,000 resting; {small:,.0f} ns at 10,000; ratio {large / small:.2f}"

    return [
        ("Price-time flow, Book", against_pyorderbook(ours), "ratio 1 or more"),
        ("Rule 8.87 among 10 quoters, Book", against_pyorderbook(shared), "ratio 0.25 or more"),
        ("Cancel of a random order, Book", growth(*(cancel_ns(n) for n in DEPTHS)), "flat"),
        ("The same, each order at its own price", growth(*(cancel_ns(n, n) for n in DEPTHS)), "flat"),
        ("Only finding the order by its id", growth(*(cancel_ns(n, look_up_only=True) for n in DEPTHS)), ""),
        ("Cancel of a random order, pyorderbook", growth(*map(pyorderbook_cancel_ns, DEPTHS)), ""),
        ("Cancel of a random order, Engine.apply from JSON", growth(*engine_cancel_ns(bids)), "flat"),
        ("The longest sweep allowed, Engine.apply from JSON", f"{longest_sweep_s * 1000:.1f} ms", ""),
        ("The longest step of a cancel_all that empties a full book", f"{withdrawal_s * 1000:.1f} ms", "10 ms or less"),
        ("The longest step of a change of trade date with a full book", f"{lapse_s * 1000:.1f} ms", "10 ms or less"),
        ("Price-time flow, Engine.apply from JSON", interleaved(orders), "ratio 1 or more"),
        ("Rule 8.87 among 10, Engine.apply from JSON", interleaved(takers, quotes), "ratio 0.5 or more"),
    ]
