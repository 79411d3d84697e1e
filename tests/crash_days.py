"""Made-up crash days for property tests. The same seed always gives the same events, and none is rejected."""

import os
from datetime import date
from functools import cache
from random import Random

from halts.rulebooks.rulebook import Rulebook
from state_machines.facts import levels
from state_machines.facts.references import Close, References
from state_machines.rules.schedule import Schedule
from state_machines.units import HOUR_NS, MINUTE_NS, PRICE_SCALE, SECOND_NS, Instant, price_text

SEEDED_DAYS = int(os.environ.get("SEEDED_DAYS", 20))  # `make soak` raises this number.
IS_SOAK = SEEDED_DAYS >= 100  # In a soak run, other costly tests also use their full inputs.
CENT = PRICE_SCALE // 100
SYMBOLS = ("DJIA", "SPX", "ES", "YM")
SUBJECTS = ("NYSE", "CME", "CBOT", "CBOE", "CBOE:OEX", "CBOE:IBM", "STOCK:IBM")
# Each era: its first trade date, its number of days, and rounded prior closes of the DJIA and the S&P 500.
ERAS = (
    (date(1997, 10, 27), 1, 7700, 940),
    (date(1999, 5, 12), 1, 11000, 1350),
    (date(2003, 10, 15), 1, 9800, 1050),
    (date(2003, 10, 16), 2, 9800, 1050),
    (date(2003, 10, 24), 2, 9800, 1050),  # Over a weekend and a clock change.
    (date(2003, 11, 28), 1, 9800, 1050),  # An early close.
    (date(2009, 7, 15), 1, 8400, 900),
    (date(2020, 3, 9), 1, 25800, 2970),
    (date(2025, 4, 7), 2, 38300, 5070),
    (date(2025, 11, 28), 1, 47400, 6800),  # An early close.
)
# Times at which some rule changes, in minutes after midnight in Chicago.
CUTOFFS = (503, 505, 685, 720, 780, 810, 840, 865, 870, 900)
# The lengths in minutes of limit watch periods and halts, singly and back to back.
DURATIONS = (0, 2, 4, 10, 12, 15, 30, 60, 120)

_schedule = cache(lambda: Schedule(Rulebook()))


def crash_day(seed: int) -> list[dict]:
    """JSON-ready events in time order, for one trade date or two in a row."""
    random = Random(seed)
    first, count, djia, spx = ERAS[seed % len(ERAS)]
    closes = {"DJIA": djia, "SPX": spx, "ES": spx - 2, "YM": djia - 20}
    closes = {symbol: points * PRICE_SCALE for symbol, points in closes.items()}
    day, timed = _schedule().day(first), []
    for _ in range(count):
        timed += _Day(random, day, closes).events(random.randint(35, 130) // count)
        day = _schedule().after(day.date)
        closes = {symbol: price * 85 // 100 // CENT * CENT for symbol, price in closes.items()}
    timed.sort(key=lambda pair: pair[0])
    return [
        {"time": str(Instant(time_ns)), **event, **({"id": f"{seed}-{n}"} if event["type"] == "exercise" else {})}
        for n, (time_ns, event) in enumerate(timed)
    ]


class _Day:
    def __init__(self, random, day, closes):
        self.random, self.day, self.closes = random, day, closes
        self.end_ns = max(sessions[-1].end_ns for sessions in day.sessions.values())
        references = References()
        for symbol, price in closes.items():
            references.put(day.date, symbol, Close(price))
        self.boundaries = {symbol: self._boundaries(symbol, references) for symbol in SYMBOLS}
        self.depth = random.choice((0.4, 1, 1, 1.6))  # Scales how many thresholds prices fall through by the close.

    def _boundaries(self, symbol, references):
        """The symbol's prior close and the prices at which its rules trigger, highest first."""
        close, nyse = self.closes[symbol], self.day.rules.nyse
        if symbol in ("ES", "YM"):
            limits = levels.FuturesLevels.of(self.day, symbol, references)
            prices = [*limits.ladder, *(limits.overnight or ())]
        elif symbol == nyse.index:
            moves = (nyse.collar.on, nyse.collar.off) if nyse.collar else ()
            prices = [*levels.triggers(nyse, Close(close))]
            prices += [close + side * move for move in moves for side in (1, -1)]
        else:
            prices = []
        return sorted({close, *prices}, reverse=True)

    def events(self, count):
        random, day = self.random, self.day
        timed = []
        for symbol, price in self.closes.items():
            late = random.random() < 0.06
            time_ns = day.nyse.start_ns + HOUR_NS if late else day.start_ns - random.choice((0, MINUTE_NS))
            event = {"type": "reference", "symbol": symbol, "price": price_text(price), "date": str(day.date)}
            if symbol == "ES" and day.rules.cme.second_day and random.random() < 0.3:
                event["second_day"] = True
            timed.append((time_ns, event))
        if day.rules.cme.after_close and random.random() < 0.7:
            for symbol, price in self.closes.items():
                tomorrow = price_text(price * 85 // 100 // CENT * CENT)
                event = {"type": "reference", "symbol": symbol, "price": tomorrow, "date": str(day.next_date)}
                timed.append((day.nyse.end_ns, event))
        times = [day.nyse.start_ns]
        for _ in range(count):
            times.append(self._time(times))
            timed.append((times[-1], self._event(times[-1])))
        return [*timed, (self.end_ns + MINUTE_NS, {"type": "clock"})]

    def _time(self, earlier):
        random, day = self.random, self.day
        edges = [edge for parts in day.sessions.values() for part in parts for edge in (part.start_ns, part.end_ns)]
        moments = (
            random.randrange(day.nyse.start_ns, day.nyse.end_ns, MINUTE_NS),
            random.randrange(day.start_ns, self.end_ns, SECOND_NS),
            random.choice(earlier) + random.choice(DURATIONS) * MINUTE_NS,
            day.midnight_ns + random.choice(CUTOFFS) * MINUTE_NS,
            random.choice(edges),
        )
        time_ns = random.choices(moments, (6, 3, 7, 3, 1))[0] + random.choice((0, 0, 0, 0, -1, 1, -SECOND_NS))
        return min(max(time_ns, day.start_ns), self.end_ns)

    def _price(self, symbol, time_ns):
        random, nyse, prices = self.random, self.day.nyse, self.boundaries[symbol]
        close = self.closes[symbol]
        if time_ns < nyse.start_ns:
            price = random.choice([*prices[:3], close, close * random.randint(96, 104) // 100 // CENT * CENT])
        else:
            progress = (time_ns - nyse.start_ns) / (nyse.end_ns - nyse.start_ns) * self.depth
            below = sum(price < close for price in prices)
            step = prices.index(close) + round(progress * below + random.gauss(0, 1))
            price = prices[min(max(step, 0), len(prices) - 1)]
        return price + random.choice((0, 0, 0, 0, -CENT, CENT, CENT, 3 * PRICE_SCALE))

    def _event(self, time_ns):
        random = self.random
        kinds = {"price": 42, "quote": 20, "bar": 8, "reopened": 10, "halt": 4, "resume": 5, "exercise": 4}
        kinds |= {"restrict_exercise": 1, "allow_exercise": 1, "clock": 2}
        kind = random.choices(list(kinds), list(kinds.values()))[0]
        symbol = random.choice((*[self.day.rules.nyse.index] * 5, "ES", "ES", "YM", "YM", "DJIA", "SPX"))
        fields = {}
        if kind == "price":
            fields = {"symbol": symbol, "price": price_text(self._price(symbol, time_ns))}
        elif kind == "quote":
            symbol = random.choice(("ES", "YM"))
            ask = self._price(symbol, time_ns)
            bid = random.choice((None, price_text(ask - CENT), price_text(ask - CENT)))
            fields = {"symbol": symbol, "bid": bid, "ask": price_text(ask) if random.random() < 0.9 else None}
        elif kind == "bar":
            low, *middle, high = (price_text(p) for p in sorted(self._price(symbol, time_ns) for _ in range(4)))
            random.shuffle(middle)
            end = str(Instant(time_ns + random.choice((1, 5)) * MINUTE_NS))
            fields = {"symbol": symbol, "end": end, "open": middle[0], "high": high, "low": low, "close": middle[1]}
        elif kind == "reopened":
            fields = {"weight": random.choice((0.49, 0.5, 0.5, 1))}
        elif kind == "halt":
            fields = {"subject": random.choice(SUBJECTS), "reason": random.choice((None, "regulatory", "news"))}
            if random.random() < 0.75:
                fields["until"] = str(Instant(time_ns + random.choice(DURATIONS[1:]) * MINUTE_NS))
        elif kind == "resume":
            fields = {"subject": random.choice(SUBJECTS)}
            if random.random() < 0.25:
                fields = {"subject": random.choice(SUBJECTS[:4]), "override": True, "reason": "false trigger"}
        elif kind == "exercise":
            underlying, sort, settlement = random.choice((("OEX", "index", "cash"), ("IBM", "equity", "physical")))
            expiration = str(date.fromordinal(self.day.date.toordinal() + random.choice((0, 1, 14, 15, 40))))
            fields = {"underlying": underlying, "kind": sort, "style": "american", "settlement": settlement}
            fields["expiration"] = expiration
        elif kind != "clock":
            fields = {"underlying": "IBM"}
        return {"type": kind, **fields}
