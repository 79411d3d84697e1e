"""The latest prices of one symbol, and the range inside which a new price can change no status."""

from msgspec import Struct, field

from state_machines.units import PRICE_CEILING


class Tape(Struct, gc=False):  # gc=False also makes setting a field faster.
    """One symbol's latest prices and its quiet band: the range in which a tick needs no evaluation."""

    time_ns: int = 0
    last: int | None = None
    quoted: bool = False
    bid: int | None = None
    ask: int | None = None
    still_since_ns: int = 0  # When the price last changed. Zero means at `time_ns`, which saves most ticks a write.
    # The market's time when a price last arrived, which distinguishes a late feed from a silent one. A quiet tick that
    # is on time skips this write: the feed cannot go stale until a whole time-out after that tick's arrival.
    arrived_ns: int = 0
    # The quiet band. Both bounds are exclusive, and the machines set them each time they settle.
    quiet_above: int = 0
    quiet_below: int = PRICE_CEILING
    # The lower bound that the quiet-tick test uses: `quiet_above`, or higher when a watched feed must record a price
    # that changes no status, such as a new low.
    fast_path_above: int = field(default=0, name="unheard_above")

    @property
    def changed_ns(self) -> int:
        """The time of the last value that differed from the one before."""
        return self.still_since_ns or self.time_ns

    @property
    def best_offer(self) -> int | None:
        """The ask, or the last trade until the day's first quote arrives."""
        return self.ask if self.quoted else self.last

    @property
    def best_bid(self) -> int | None:
        return self.bid if self.quoted else self.last

    @property
    def midpoint(self) -> int | None:
        return (self.bid + self.ask) // 2 if self.bid and self.ask else None

    def record_trade(self, time_ns: int, price: int, known_ns: int) -> None:
        """`known_ns` is later than `time_ns` for a bar, whose prices are known only at its end."""
        self.still_since_ns = self.changed_ns if price == self.last else 0 if known_ns == time_ns else known_ns
        self.last, self.time_ns = price, time_ns

    def clear(self, start_ns: int) -> None:
        """Begin a trade date. Any price stamped before `start_ns` then counts as out of order."""
        self.time_ns = max(self.time_ns, start_ns)
        self.last = self.bid = self.ask = None
        self.quoted = False

    def add_thresholds(self, *, or_below: int | None = None, or_above: int | None = None) -> None:
        """Narrow the quiet band, so that a price at or beyond either threshold is evaluated by the machines."""
        if or_below is not None and or_below > self.quiet_above:
            self.quiet_above = or_below
        if or_above is not None and or_above < self.quiet_below:
            self.quiet_below = or_above
