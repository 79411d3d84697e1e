"""The downloaded lists of stock halts, and whether each is still fresh."""

from collections.abc import Container

from msgspec import Struct

from state_machines.events import Feed, Rejected
from state_machines.units import NEVER_NS, SECOND_NS

MAX_LISTS = 32


class ListHealth(Struct, frozen=True):
    good_ns: int | None  # The time of the last good download.
    stale_from_ns: int


class Lists(Struct):
    """The health of each halt list, by name."""

    by_name: dict[str, ListHealth] = {}

    def check(self, event: Feed, symbols: Container[str]) -> None:
        if event.name in symbols:
            raise Rejected(f"{event.name} is the name of a price feed")
        if len(self.by_name) >= MAX_LISTS and event.name not in self.by_name and not event.retired:
            raise Rejected(f"{MAX_LISTS} feeds are followed already, which is the limit")

    def record_download(self, event: Feed, now_ns: int) -> None:
        before = self.by_name.pop(event.name, ListHealth(None, 0))
        if event.retired:
            return
        stale_from_ns = now_ns + round(event.stale_after_s * SECOND_NS) if event.stale_after_s else NEVER_NS
        self.by_name[event.name] = ListHealth(now_ns, stale_from_ns) if event.ok else ListHealth(before.good_ns, now_ns)

    def stale(self, now_ns: int) -> tuple[str, ...]:
        return tuple(sorted(name for name, polled in self.by_name.items() if now_ns >= polled.stale_from_ns))
