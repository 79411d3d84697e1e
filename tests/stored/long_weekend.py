"""Made-up events from Friday 23 May 2025, over Memorial Day, to the Tuesday. Times are New York's."""

DAYS = {"Thu": 22, "Fri": 23, "Mon": 26, "Tue": 27}


def stamp(when):
    day, clock = when.split()
    return f"2025-05-{DAYS[day]}T{clock}:00-04:00"


def at(when, kind, /, **fields):
    return {"time": stamp(when), "type": kind, **fields}


def order(when, name, side, size, option_class="XYZ", **fields):
    return at(when, "order", id=name, side=side, size=size, series="JUN25 50 C", **{"class": option_class}, **fields)


def between(first, last):
    """The events after the first moment and up to the last, followed by a clock event at the last."""
    return [*(event for event in EVENTS if stamp(first) < event["time"] <= stamp(last)), at(last, "clock")]


START, END = "Thu 00:00", "Tue 12:00"
EVENTS = [
    *(
        at("Thu 17:30", "reference", symbol=symbol, price=price, date=date)
        for date, spx, djia in [("2025-05-23", 5000, 40000), ("2025-05-27", 4800, 39000)]
        for symbol, price in [("SPX", spx), ("ES", spx), ("DJIA", djia), ("YM", djia)]
    ),
    at("Thu 17:40", "halt", id="h1", subject="STOCK:ABC", reason="News pending", until=stamp("Tue 11:00")),
    at("Thu 17:40", "halt", id="h2", subject="CBOE:OEX", key="floor", by="ops"),
    at("Thu 17:40", "restrict_exercise", id="r1", underlying="IBM"),
    at("Fri 03:00", "quote", symbol="ES", bid=None, ask="4650"),  # The overnight limit, which halts CBOE.
    at("Fri 03:06", "quote", symbol="ES", bid="4700", ask="4700.25"),
    order("Fri 09:31", "o1", "buy", 15, price=4),
    order("Fri 09:32", "o2", "sell", 5),
    order("Fri 09:33", "o3", "buy", 20, "SPY", price=4),
    at("Fri 10:00", "price", id="p1", symbol="SPX", price="4640"),  # Level 1.
    at("Fri 10:20", "price", symbol="SPX", price="4600"),  # Level 1 cannot halt twice in a day.
    order("Fri 10:21", "o4", "sell", 4),
    at("Fri 15:50", "halt", subject="CBOE:SPX", until=stamp("Fri 16:10")),
    order("Fri 16:07", "o5", "sell", 20, "SPY"),
    at("Tue 10:00", "price", symbol="SPX", price="4460"),  # Level 1, from Tuesday's reference.
    at("Tue 11:30", "resume", subject="CBOE:OEX", key="floor"),
]
