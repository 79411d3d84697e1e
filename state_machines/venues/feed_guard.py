"""Which price feeds each venue needs, and when. A venue whose feed is stale cannot be known to be open."""

from collections.abc import Mapping

from msgspec.structs import replace

from state_machines.facts.facts import Facts
from state_machines.status import StaleCause, Status
from state_machines.units import NEVER_NS
from state_machines.venues.cboe import Cboe
from state_machines.venues.futures.machine import HALT_REASONS, Futures
from state_machines.venues.machine import Venue
from state_machines.venues.nyse import Nyse

STALE_WORDS: dict[StaleCause, str] = {
    "silent": "is silent",
    "late": "is late",
    "frozen": "is frozen on one value",
    "rejected": "sends values that are rejected",
}


def stale_text(symbol: str, cause: StaleCause) -> str:
    return f"The {symbol} feed is stale: it {STALE_WORDS[cause]}."


class FeedGuard:
    """Detects stale feeds, and turns an "open" status that depends on one into "unknown"."""

    def __init__(self, facts: Facts, nyse: Nyse, futures: Mapping[str, Futures]) -> None:
        self._facts, self._nyse, self._futures = facts, nyse, futures

    def _is_needed(self, symbol: str) -> bool:
        if futures := self._futures.get(symbol):
            halted = futures.state in HALT_REASONS or self._facts.declared_halts.on(futures.halt_subjects)
            return futures.in_hours() and not halted
        # An operator's halt of NYSE stops no other venue, so the index is still needed during such a halt.
        return self._nyse.in_hours() and self._nyse.breaker is None

    def assess(self, now_ns: int) -> int:
        """Mark stale feeds, and return when a feed may next go stale. Call after the machines settle."""
        deadline_ns = NEVER_NS
        for symbol, health in self._facts.health.items():
            # NYSE's index is assessed even when unwatched, because clients check its age and need `needed_ns`.
            if health.watched or symbol == self._nyse.rules.index:
                tape, was_stale, was_awaited = self._facts.tapes[symbol], health.stale, health.awaited
                health.assess(tape, now_ns, needed=self._is_needed(symbol))
                deadline_ns = min(deadline_ns, health.deadline_ns(tape))
                if health.stale and not (was_stale or was_awaited or health.advice):
                    self._facts.alert(now_ns, "stale_feed", symbol, stale_text(symbol, health.stale))
        return deadline_ns

    def feeds_of(self, venue: Venue) -> list[str]:
        """The symbols on which the venue's status depends.

        NYSE's index counts until the trade date ends, since a halt that its feed missed may last all day.
        """
        index = [self._nyse.rules.index] if venue.now_ns >= venue.day.nyse.start_ns else []
        if isinstance(venue, Futures):
            return [*index, venue.symbol]
        return [*index, venue.futures.symbol] if isinstance(venue, Cboe) and venue.follows_futures else index

    def status(self, venue: Venue) -> Status:
        status = self._status(venue)
        if status.state != "unknown":
            return status
        advice = (self._facts.health[symbol].advice for symbol in reversed(self.feeds_of(venue)))
        return replace(status, advice=next(filter(None, advice), None))

    def _status(self, venue: Venue) -> Status:
        status = venue.status()
        for symbol in self.feeds_of(venue) if status.state == "open" else ():
            if cause := self._facts.health[symbol].stale:
                return replace(status, state="unknown", reason="stale_feed", stale_feed=symbol, stale_cause=cause)
            if symbol == self._nyse.rules.index and self._nyse.lacks_reference and self._facts.is_watched(symbol):
                # With no triggers, a halt would go undetected.
                return replace(status, state="unknown", reason="no_reference")
        return status
