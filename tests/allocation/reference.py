"""A slow, simple allocator and book to check against CBOE's circulars. They share no code or figure with the engine."""

from fractions import Fraction
from math import floor

DATES = ["1997-10-15", "2003-10-15", "2005-06-03", "2005-10-14", "2006-10-16"]


def by_time(pool, queue):
    shares = {}
    for each in queue:
        shares[each["id"]] = min(each["size"], pool - sum(shares.values()))
    return shares


def blended(pool, crowd):
    total = sum(each["size"] for each in crowd)
    if pool >= total:
        return by_time(pool, crowd)
    exact = {e["id"]: (Fraction(pool, len(crowd)) + Fraction(pool * e["size"], total)) / 2 for e in crowd}
    if full := {e["id"]: e["size"] for e in crowd if exact[e["id"]] > e["size"]}:
        return full | blended(pool - sum(full.values()), [e for e in crowd if e["id"] not in full])
    shares = {name: floor(share) for name, share in exact.items()}
    while sum(shares.values()) < pool:
        shares[max(shares, key=lambda name: exact[name] - shares[name])] += 1
    return shares


def rates(order, crowd):
    """Return each holder's entitlement as a fraction of the contracts left after customers."""
    day, chosen = order["date"], order.get("at_nbbo") and order.get("preferred")
    dpm, edpms, makers = ([e["id"] for e in crowd if e["role"] == role] for role in ("dpm", "edpm", "mm"))
    if day < "2000-04-20":
        return {}
    if day < "2005-06-02":
        established = [e["id"] for e in crowd if e["role"] == "dpm" and e.get("established", True)]
        return {} if order.get("against_book") else dict.fromkeys(established, Fraction(3, 10))

    def tier(count):
        return Fraction({0: 0, 1: 50, 2: 40}.get(count, 30), 100)

    def equally(rate, names):
        return {name: rate / len(names) for name in names}

    rate = min(tier(len(makers)), Fraction(order.get("rate", 100), 100))
    if chosen in dpm + edpms and day <= "2006-06-02":
        others = [name for name in dpm + edpms if name != chosen]
        if day >= "2005-06-06":
            return {chosen: tier(len(makers))}
        if not makers:
            return {chosen: tier(len(others))}
        if not others:
            return {chosen: rate}
        return {chosen: rate * 2 / 3} | equally(rate / 3, dpm if dpm and chosen in edpms else others)
    return equally(rate / 2, dpm) | equally(rate / 2, edpms) if dpm and edpms else equally(rate, dpm + edpms)


def allocate(order):
    """Return the fills and the entitlements of one order at one price, each by participant id."""
    fills = by_time(order["size"], [e for e in order["interest"] if e["role"] == "customer"])
    crowd, pool = [e for e in order["interest"] if e["role"] != "customer"], order["size"] - sum(fills.values())
    on_floor = order["date"] < "2005-06-02"
    if on_floor and order.get("dpm_agent") and not (order.get("resting") or order.get("against_book")):
        crowd.sort(key=lambda e: e["role"] == "dpm" and not e.get("established", True))
    owed = {e["id"]: min(e["size"], floor(pool * rates(order, crowd).get(e["id"], 0))) for e in crowd}
    floors = {}
    while True:
        rest = [e for e in crowd if e["id"] not in floors]
        shares = (by_time if on_floor else blended)(pool - sum(floors.values()), rest)
        if not (short := {name: owed[name] for name in shares if shares[name] < owed[name]}):
            return tuple({name: n for name, n in table.items() if n} for table in (fills | floors | shares, owed))
        floors |= short


class Book:
    """An order book kept as one list, oldest first, which every operation searches in full."""

    def __init__(self, day):
        self.day, self.resting = day, []

    def withdraw(self, name, side=None):
        self.resting = [e for e in self.resting if e["id"] != name or side not in (None, e["side"])]

    def change(self, new):
        """Shrink a matching entry in place and return None, or else withdraw it and return `new` to be entered."""
        for old in self.resting:
            if all(old[key] == new[key] for key in ("id", "side", "price")) and 0 < new["size"] <= old["size"]:
                old["size"] = new["size"]
                return None
        self.withdraw(new["id"], new["side"])
        return new

    def enter(self, order):
        fills, sign = [], 1 if order["side"] == "buy" else -1
        while order["size"]:
            others = [e for e in self.resting if e["side"] != order["side"]]
            prices = [e["price"] for e in others if not order["price"] or sign * e["price"] <= sign * order["price"]]
            if not prices:
                break
            best = min(prices, key=lambda price: sign * price)
            interest = [e for e in others if e["price"] == best]
            given, _ = allocate(order | {"date": self.day, "interest": interest, "at_nbbo": not fills})
            for each in interest:
                each["size"] -= given.get(each["id"], 0)
            order["size"] -= sum(given.values())
            fills += [(best, name, size) for name, size in given.items()]
            self.resting = [e for e in self.resting if e["size"]]
        if order["size"] and order["price"] and order.get("time_in_force") != "ioc":
            self.resting.append(order)
        return fills
