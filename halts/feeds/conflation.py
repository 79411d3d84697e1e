"""Thins one future's quotes and trades, so that a burst of them cannot delay a halt."""

from typing import NamedTuple

from state_machines.facts.closing import FUTURES_WINDOW_NS
from state_machines.units import PRICE_CEILING


class Print(NamedTuple):
    """A quote, or with a size a trade, whose price is then both its bid and its ask."""

    number: int
    time_ns: int
    bid: int | None
    ask: int | None
    size: int | None


class Conflator:
    """What could change a status passes at once. Of the rest, `release` gives the lowest, the highest and the last."""

    def __init__(self, close_ns: int) -> None:
        self.limit_down, self.limit_up = 0, PRICE_CEILING
        self.standing: Print | None = None  # The last quote.
        self._close_ns, self._count = close_ns, 0
        self._low, self._high = PRICE_CEILING, 0
        self._last_trade: int | None = None
        self._was_at_limit = False
        self._held: dict[str, Print] = {}

    def quote(self, time_ns: int, bid: int | None, ask: int | None) -> list[Print]:
        self._count += 1
        self.standing = quote = Print(self._count, time_ns, bid, ask, None)
        at_limit = bid is None or ask is None or bid <= self.limit_down or ask >= self.limit_up
        urgent, self._was_at_limit = at_limit or self._was_at_limit, at_limit
        return self._take("quote", quote, urgent)

    def trade(self, time_ns: int, price: int, size: int) -> list[Print]:
        self._count += 1
        at_limit = price != self._last_trade and not self.limit_down < price < self.limit_up
        sets_reference, self._last_trade = 0 < self._close_ns - time_ns <= FUTURES_WINDOW_NS, price
        return self._take("trade", Print(self._count, time_ns, price, price, size), at_limit or sets_reference)

    def _take(self, kind: str, latest: Print, urgent: bool) -> list[Print]:
        held, bid, ask = self._held, latest.bid or 0, latest.ask or PRICE_CEILING
        held[kind] = latest
        if urgent or ask < self._low or bid > self._high:
            self._low, self._high = min(self._low, ask), max(self._high, bid)
            return self.release()
        # A breaker on fast moves measures from the extremes of the last hour, which need not be the day's.
        if "low" not in held or ask < (held["low"].ask or 0):
            held["low"] = latest
        if "high" not in held or bid > (held["high"].bid or 0):
            held["high"] = latest
        return []

    def release(self) -> list[Print]:
        held, self._held = self._held, {}
        return sorted(set(held.values()))
