"""The latest prices of one symbol, and the range inside which a new price can change no status."""

from msgspec import Struct

from state_machines.units import PRICE_CEILING


class Tape(Struct, gc=False):  # Which also lets Python set its fields by the fast route.
    time_ns: int = 0
    last: int | None = None
    quoted: bool = False
    bid: int | None = None
    ask: int | None = None
    still_since_ns: int = 0  # Zero if the last value was a change, which spares most ticks a store.
    arrived_ns: int = 0  # The engine's time at the last value that came late, if not at a later one.
    # Both bounds are exclusive. The machines set them each time they come to rest.
    quiet_above: int = 0
    quiet_below: int = PRICE_CEILING
    # No lower than `quiet_above`. A watch may need to hear of a price that can move no machine, such as a new low.
    unheard_above: int = 0

    @property
    def changed_ns(self) -> int:
        """The time of the last value that differed from the one before."""
        return self.still_since_ns or self.time_ns

    @property
    def best_offer(self) -> int | None:
        """Until the day's first quote, the last trade stands in."""
        return self.ask if self.quoted else self.last

    @property
    def best_bid(self) -> int | None:
        return self.bid if self.quoted else self.last

    @property
    def midpoint(self) -> int | None:
        return (self.bid + self.ask) // 2 if self.bid and self.ask else None

    def take(self, time_ns: int, price: int, known_ns: int) -> None:
        """`known_ns` is later than `time_ns` for a bar, whose prices are known only at its end."""
        self.still_since_ns = self.changed_ns if price == self.last else 0 if known_ns == time_ns else known_ns
        self.last, self.time_ns = price, time_ns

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
