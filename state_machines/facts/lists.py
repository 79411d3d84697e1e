"""The sources of facts about stocks, such as downloaded lists of halts: what each covers, and whether it is fresh."""

from collections.abc import Container

from msgspec import Struct

from state_machines.events import Feed, Rejected, Topic
from state_machines.units import HOUR_NS, NEVER_NS, SECOND_NS

MAX_LISTS = 32
# A lapse is a time at which a source went stale. An old lapse can be dropped, since the facts before it have expired.
LAPSE_KEPT_NS = 14 * 24 * HOUR_NS


class ListHealth(Struct, frozen=True):
    good_ns: int | None  # The time of the last good download.
    stale_from_ns: int
    covers: tuple[Topic, ...] = ("halts",)


class Lists(Struct):
    """The health of each source, by name."""

    by_name: dict[str, ListHealth] = {}
    past_lapses: dict[str, int] = {}  # What `lapses` returned at the last event, since a source may have recovered.
    bands_from_ns: int = 0  # The latest market-wide halt, which ended every band from before this time.
    voided_ns: int = 0  # The latest time at which a market-wide halt or a source's failure voided earlier facts.

    def check(self, event: Feed, symbols: Container[str]) -> None:
        if event.name in symbols:
            raise Rejected(f"{event.name} is the name of a price feed")
        if len(self.by_name) >= MAX_LISTS and event.name not in self.by_name and not event.retired:
            raise Rejected(f"{MAX_LISTS} feeds are followed already, which is the limit")

    def record_download(self, event: Feed, now_ns: int) -> None:
        before = self.by_name.get(event.name, ListHealth(None, NEVER_NS))
        covers = before.covers if event.covers is None else tuple(sorted(set(event.covers)))
        stamp_ns = self.stamp_ns(now_ns)
        if event.retired or not event.ok:
            self.by_name[event.name] = ListHealth(before.good_ns, min(before.stale_from_ns, now_ns), covers)
        recent = sorted((ns, name) for name, ns in self.lapses(now_ns).items() if ns > now_ns - LAPSE_KEPT_NS)
        self.past_lapses = {name: lapse_ns for lapse_ns, name in recent[-4 * MAX_LISTS :]}
        if (event.retired or not event.ok) and now_ns < before.stale_from_ns:
            self.voided_ns = stamp_ns + 1
            lapsed = {event.name, *covers}.difference(self.covered(now_ns))
            self.past_lapses |= dict.fromkeys(sorted(lapsed), self.voided_ns)
        if event.retired:
            del self.by_name[event.name]
        elif event.ok:
            stale_from_ns = now_ns + round(event.stale_after_s * SECOND_NS) if event.stale_after_s else NEVER_NS
            self.by_name[event.name] = ListHealth(now_ns, stale_from_ns, covers)

    def stamp_ns(self, now_ns: int) -> int:
        """A new fact's timestamp. It is just after now if a halt or a lapse at this instant would void the fact."""
        for health in self.by_name.values():
            if health.stale_from_ns == now_ns:
                return max(now_ns + 1, self.voided_ns)
        return max(now_ns, self.voided_ns)

    def end_bands(self, now_ns: int) -> int:
        """End every band given so far, and return the time from which bands hold."""
        self.bands_from_ns = self.voided_ns = self.stamp_ns(now_ns) + 1
        return self.bands_from_ns

    def stale(self, now_ns: int, topic: Topic | None = "halts") -> tuple[str, ...]:
        """The stale sources that cover the topic, or all the stale sources if `topic` is None."""
        stale = (item for item in self.by_name.items() if now_ns >= item[1].stale_from_ns)
        return tuple(sorted(name for name, health in stale if topic is None or topic in health.covers))

    def covered(self, now_ns: int) -> tuple[Topic, ...]:
        """The topics that some fresh source covers."""
        fresh = (health for health in self.by_name.values() if now_ns < health.stale_from_ns)
        return tuple(sorted({topic for health in fresh for topic in health.covers}))

    def lapses(self, now_ns: int) -> dict[str, int]:
        """The first instant after each source last went stale, and after each topic last lost its only fresh source.

        A fact that was reported before its source's lapse may have changed unseen.
        """
        lapses, covered = dict(self.past_lapses), self.covered(now_ns)
        for name in self.stale(now_ns, None):
            health = self.by_name[name]
            for key in (name, *(topic for topic in health.covers if topic not in covered)):
                lapses[key] = max(lapses.get(key, 0), health.stale_from_ns + 1)
        return lapses

    def next_lapse_ns(self, now_ns: int) -> int:
        coming = (health.stale_from_ns for health in self.by_name.values() if health.stale_from_ns > now_ns)
        return min(coming, default=NEVER_NS)
