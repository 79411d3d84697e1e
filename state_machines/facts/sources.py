"""Failover between several feeds of one symbol. The fastest live feed supplies the prices."""

from datetime import date

from msgspec import Struct, field

from state_machines.events import Rejected, Watch
from state_machines.units import SECOND_NS

MAX_SOURCES = 8
APART_PER_MILLE = 5
APART_FOR_NS = 30 * SECOND_NS


class Source(Struct):
    """One feed of a symbol."""

    stale_after_ns: int  # Also ranks the feeds: a shorter time-out means a faster feed.
    updated_ns: int = field(name="heard_ns")  # The timestamp of the feed's last update.
    instrument: str | None = None
    price: int | None = None
    closes: dict[date, int] = {}  # The references that the feed has sent, by trade date.

    def is_alive(self, now_ns: int) -> bool:
        """A feed counts as dead after half its time-out, so that a backup takes over before the symbol is stale."""
        return self.price is not None and now_ns < self.updated_ns + self.stale_after_ns // 2


class Sources(Struct):
    """All the feeds of one symbol, by name."""

    by_name: dict[str, Source] = {}
    on_tape: str | None = None  # The feed whose price is on the tape.
    apart_since_ns: int = 0  # Since when the feeds' prices have disagreed. Zero while they agree.
    reported: bool = False  # An alert has been raised for the current disagreement.

    def check(self, event: Watch) -> None:
        if event.source and event.source not in self.by_name and len(self.by_name) >= MAX_SOURCES:
            raise Rejected(f"{event.symbol} has {MAX_SOURCES} sources already, which is the limit")

    def register(self, name: str, length_ns: int, instrument: str | None, now_ns: int) -> None:
        source = self.by_name.setdefault(name, Source(length_ns, now_ns))
        if instrument not in (None, source.instrument):
            source.closes = {}
        source.stale_after_ns, source.instrument = length_ns, instrument or source.instrument
        if not length_ns:
            del self.by_name[name]

    def forget_silent_since(self, time_ns: int) -> None:
        self.by_name = {name: source for name, source in self.by_name.items() if source.updated_ns >= time_ns}

    @property
    def longest_watch_ns(self) -> int:
        """Any one feed keeps the symbol fresh, so the slowest feed sets the time-out."""
        return max((source.stale_after_ns for source in self.by_name.values()), default=0)

    @property
    def instrument(self) -> str | None:
        """The delivery month in use, which is the fastest source's."""
        named = (source for source in self.by_name.values() if source.instrument)
        return min(named, key=lambda source: source.stale_after_ns, default=Source(0, 0)).instrument

    def has_other_instrument(self, name: str | None) -> bool:
        source = self.by_name.get(name or "")
        return source is not None and source.instrument not in (None, self.instrument)

    def record_price(self, name: str, time_ns: int, price: int | None, *, must_change: bool) -> None:
        if (source := self.by_name.get(name)) and not (must_change and price == source.price):
            source.updated_ns, source.price = time_ns, price or source.price

    def record_close(self, name: str, day: date, price: int) -> dict[str, int]:
        """Record one feed's reference, and return every comparable feed's reference for that date."""
        if source := self.by_name.get(name):
            source.closes = dict(sorted((source.closes | {day: price}).items())[-3:])
        others = (each for each in self.by_name.items() if not self.has_other_instrument(each[0]))
        return {other: each.closes[day] for other, each in others if day in each.closes}

    def is_outranked(self, name: str, now_ns: int) -> bool:
        own = self.by_name.get(name)
        faster = (each for each in self.by_name.values() if own and each.stale_after_ns < own.stale_after_ns)
        return self.has_other_instrument(name) or any(each.is_alive(now_ns) for each in faster)

    def new_disagreement(self, now_ns: int) -> dict[str, int] | None:
        """Return each feed's price once the feeds have disagreed for APART_FOR_NS, and only once per disagreement."""
        prices = {
            name: each.price
            for name, each in self.by_name.items()
            if each.price and now_ns < each.updated_ns + each.stale_after_ns
        }
        low, high = min(prices.values(), default=0), max(prices.values(), default=0)
        if (high - low) * 1000 <= low * APART_PER_MILLE:
            self.apart_since_ns, self.reported = 0, False
            return None
        self.apart_since_ns = self.apart_since_ns or now_ns
        if self.reported or now_ns < self.apart_since_ns + APART_FOR_NS:
            return None
        self.reported = True
        return prices
