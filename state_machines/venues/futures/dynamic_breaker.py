"""The highest and lowest prices of the last hour or so, for CME's dynamic circuit breaker."""

from msgspec import Struct

from state_machines.units import SECOND_NS

# (second, price) pairs, oldest first, each less extreme than the previous. One pair per second bounds memory.
Extremes = list[tuple[int, int]]


class Lookback(Struct):
    """The highest bid and lowest offer in a sliding window of time."""

    highs: Extremes = []
    lows: Extremes = []  # Negated, so that one function serves both.

    def moved(self, time_ns: int, bid: int | None, offer: int | None, within_ns: int, distance: int) -> bool:
        """Add a quote, or a trade as both sides. Returns whether the price moved `distance` or more in the window."""
        second, oldest = time_ns // SECOND_NS, (time_ns - within_ns) // SECOND_NS
        high = _extreme(self.highs, second, oldest, bid)
        negated_low = _extreme(self.lows, second, oldest, offer and -offer)
        fell = high is not None and offer is not None and high - offer >= distance
        return fell or (negated_low is not None and bid is not None and bid + negated_low >= distance)


def _extreme(extremes: Extremes, second: int, oldest: int, price: int | None) -> int | None:
    while extremes and extremes[0][0] < oldest:
        del extremes[0]
    if price is not None:
        while extremes and extremes[-1][1] <= price:
            extremes.pop()
        if not extremes or extremes[-1][0] < second:
            extremes.append((second, price))
    return extremes[0][1] if extremes else None
