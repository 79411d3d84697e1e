"""Conflates one future's quotes and trades, so that a burst of them cannot delay a halt."""

from typing import NamedTuple

from state_machines.facts.closing import FUTURES_WINDOW_NS
from state_machines.units import PRICE_CEILING


class Update(NamedTuple):
    """A quote, or a trade if `size` is set. A trade's price is stored as both `bid` and `ask`."""

    number: int
    time_ns: int
    bid: int | None
    ask: int | None
    size: int | None


class Conflator:
    """Passes on at once any update that could change a status, and keeps the lowest, highest and last of the rest."""

    def __init__(self, close_ns: int) -> None:
        self.limit_down, self.limit_up = 0, PRICE_CEILING
        self.last_quote: Update | None = None
        self._close_ns, self._count = close_ns, 0
        self._low, self._high = PRICE_CEILING, 0
        self._last_trade: int | None = None
        self._was_at_limit = False
        self._held: dict[str, Update] = {}

    def quote(self, time_ns: int, bid: int | None, ask: int | None) -> list[Update]:
        self._count += 1
        self.last_quote = quote = Update(self._count, time_ns, bid, ask, None)
        at_limit = bid is None or ask is None or bid <= self.limit_down or ask >= self.limit_up
        urgent, self._was_at_limit = at_limit or self._was_at_limit, at_limit
        return self._add("quote", quote, urgent)

    def trade(self, time_ns: int, price: int, size: int) -> list[Update]:
        self._count += 1
        at_limit = price != self._last_trade and not self.limit_down < price < self.limit_up
        sets_reference, self._last_trade = 0 < self._close_ns - time_ns <= FUTURES_WINDOW_NS, price
        return self._add("trade", Update(self._count, time_ns, price, price, size), at_limit or sets_reference)

    def _add(self, kind: str, latest: Update, urgent: bool) -> list[Update]:
        held, bid, ask = self._held, latest.bid or 0, latest.ask or PRICE_CEILING
        held[kind] = latest
        if urgent or ask < self._low or bid > self._high:
            self._low, self._high = min(self._low, ask), max(self._high, bid)
            return self.release()
        # Keep each interval's extremes: a dynamic circuit breaker measures from the last hour's high and low.
        if "low" not in held or ask < (held["low"].ask or 0):
            held["low"] = latest
        if "high" not in held or bid > (held["high"].bid or 0):
            held["high"] = latest
        return []

    def release(self) -> list[Update]:
        held, self._held = self._held, {}
        return sorted(set(held.values()))
