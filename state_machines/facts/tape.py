"""The standing prices of one symbol, and the band inside which a new one can change nothing."""

from msgspec import Struct

from state_machines.units import PRICE_CEILING


class Tape(Struct, gc=False):  # Which also lets Python set its fields by the fast route.
    time_ns: int = 0
    last: int | None = None
    quoted: bool = False
    bid: int | None = None
    ask: int | None = None
    # Both bounds are exclusive. The machines set them each time they come to rest.
    quiet_above: int = 0
    quiet_below: int = PRICE_CEILING

    @property
    def best_offer(self) -> int | None:
        """Until the day's first quote, the last trade stands in."""
        return self.ask if self.quoted else self.last

    @property
    def best_bid(self) -> int | None:
        return self.bid if self.quoted else self.last

    def clear(self, start_ns: int) -> None:
        """Begin a trade date. A price from before it now counts as out of order."""
        self.time_ns = max(self.time_ns, start_ns)
        self.last = self.bid = self.ask = None
        self.quoted = False

    def wake_at(self, *, or_below: int | None = None, or_above: int | None = None) -> None:
        """Narrow the quiet band, so that a price which touches either bound reaches the machines."""
        if or_below is not None and or_below > self.quiet_above:
            self.quiet_above = or_below
        if or_above is not None and or_above < self.quiet_below:
            self.quiet_below = or_above
