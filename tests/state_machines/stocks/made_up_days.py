"""Seeded, made-up events about one stock. Times are whole seconds, so that many fall on the same instant."""

from datetime import date, time
from decimal import Decimal

from state_machines.units import NEW_YORK, SECOND_NS, Instant, local_ns

STOCK = "STOCK:XYZ"
SECONDS = 23_400  # Regular hours.


def event_at(day, second, fields):
    return {"time": str(Instant(local_ns(day, time(9, 30), NEW_YORK) + second * SECOND_NS)), **fields}


def stock_day(chance):
    """The date, the tier, the prior close, and each event with its second since the open."""
    day, tier = chance.choice([date(2019, 10, 16), date(2026, 10, 14)]), chance.choice([1, 2])
    prior_close = Decimal(chance.choice(["50", "50", "3.00", "0.60"]))
    second, price, events = chance.choice([0, 0, 200, 700, 21_500, 22_300]), float(prior_close), []
    for _ in range(chance.randint(20, 90)):
        second += chance.choice([0, 0, 1, 5, 5, 10, 15, 15, 30, 60, 150])
        price = max(0.05, price * (1 + chance.gauss(0, chance.choice([0.004, 0.02]))))
        draw = chance.random()
        if draw < 0.68:
            conditions = chance.choice([{}, {}, {"conditions": "@"}, {"conditions": "@I"}, {"conditions": "O"}])
            fields = {"type": "price", "symbol": STOCK, "price": f"{price:.2f}", **conditions}
        elif draw < 0.94:
            bid = price * chance.choice([1, 1, 1, 0.7, 0.94, 1.06, 1.3])
            ask = bid * chance.choice([1, 1.01, 1.08, 0.99])
            fields = {"type": "quote", "symbol": STOCK, "bid": f"{bid:.2f}", "ask": f"{ask:.2f}"}
        else:
            fields = {"type": "halt" if draw < 0.955 else "resume", "subject": chance.choice([STOCK, "NYSE"])}
        if second < SECONDS:
            events.append((second, fields))
    return day, tier, prior_close, events


def morning(day, tier, prior_close):
    return [
        event_at(day, -3600, {"type": "reference", "symbol": "SPX", "price": "6000"}),
        event_at(day, -3600, {"type": "listing", "subject": STOCK, "tier": tier}),
        event_at(day, -3600, {"type": "reference", "symbol": STOCK, "price": str(prior_close)}),
    ]


def stock_events(chance):
    day, tier, prior_close, events = stock_day(chance)
    return [*morning(day, tier, prior_close), *(event_at(day, second, fields) for second, fields in events)]
