"""Made-up days with every kind of fact that a decision depends on, and made-up questions about them."""

from random import Random

from halts import Engine, Rejected
from halts.rulebooks.rulebook import Rulebook
from state_machines.units import MINUTE_NS, Instant
from tests.crash_days import crash_day

RULES = Rulebook()
STOCKS = ["IBM", "XYZ", "ABC", "BRK.B", "XYZ-B", "XYZ B"]
NAMES = [f"STOCK:{name}" for name in (*STOCKS, "QUIET", "CALM", "BRK B", "BRKb", "IBM US Equity", "IBM,GE", "xyz")]
NAMES += [
    "CBOE:IBM",
    "CBOE:XYZ",
    "CBOE:XYZ1",
    "CBOE:BRKB",
    "CBOE:SPX",
    "CBOE:OEX",
    "CBOE:QUIET",
    "O:ABC200320C00300000",
]
NAMES += ["NYSE", "CME", "CBOT", "CBOE", "CME:ES", "CME:NQ", "ESH0", "ESZ3", "/YM"]
PRICES = [9.5, 9.51, 9.0, 10.0, 10.5, 11.0, 12.0]


def time_of(event):
    return Instant.parse(event["time"])


def stock_event(random, time_ns):
    subject, source = f"STOCK:{random.choice(STOCKS)}", random.choice([{}, {"source": "vendor"}])
    band = {"lower": random.choice([9.0, 9.5, None]), "upper": random.choice([10.5, 11.0])}
    until = str(Instant(time_ns + random.randint(1, 90) * MINUTE_NS))
    covers = random.sample(["halts", "bands", "short_restrictions", "listings"], random.randint(0, 2))
    fields = random.choice(
        [
            {"type": "band", "subject": subject, **band, **source},
            {"type": "band", "subject": subject, **band, "at_limit": "bid", **source},
            {"type": "band", "subject": subject, "lower": 9.5, "upper": 10.5, "at_limit": "offered"},
            {"type": "short_restriction", "subject": subject, "on": random.random() < 0.6, **source},
            {"type": "listing", "subject": subject, "tier": random.choice([0, 1, 2])},
            {"type": "reference", "symbol": subject, "price": 10},
            {"type": "price", "symbol": subject, "price": random.choice([10, 10.2, 8.9])},
            {"type": "halt", "subject": subject, "until": until, "reason": random.choice(["LUDP", "T1"]), "by": "ann"},
            {"type": "resume", "subject": subject},
            {"type": "feed", "name": "vendor", "covers": covers, "stale_after_s": random.choice([600, 7200])},
        ]
    )
    return {"time": str(Instant(time_ns)), **fields}


def day_of_events(seed):
    """A crash day with events about stocks among its own, in order of time. None is rejected."""
    random, events = Random(seed), crash_day(seed)
    first_ns, last_ns = time_of(events[0]), max(map(time_of, events))
    events += [stock_event(random, random.randint(first_ns, last_ns) // 10**9 * 10**9) for _ in range(80)]
    engine, accepted = Engine(RULES), []
    for event in sorted(events, key=time_of):
        try:
            engine.apply(event)
            accepted.append(event)
        except Rejected:
            continue
    return accepted


def question(random, limits=()):
    """The arguments of `check`. `limits` are further prices that are worth asking about."""
    return {
        "subject": random.choice(NAMES),
        "side": random.choice(["buy", "sell", "sell_short", "sell_short", "sell_short_exempt", None]),
        "price": random.choice([*PRICES, *limits, None, None, -1.0]),
        "extended": random.random() < 0.3,
        "bid": random.choice([None, 9.5, 10.0]),
        "market": random.random() < 0.2,
        "strict": random.random() < 0.2,
    }


def columns_of(decision):
    """What `verdicts` adds for a decision."""
    lower, upper = (price and float(price) for price in (decision.lower, decision.upper))
    return decision.verdict.value, decision.reason, decision.kind, lower, upper
