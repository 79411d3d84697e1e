"""Finds the circuit breakers that NYSE's index triggered during a gap in its feed."""

from collections.abc import Iterator, Sequence

from state_machines.events import OfficialBreaker
from state_machines.rules.sessions import Session
from state_machines.units import MINUTE_NS, Instant

HALT_NS = 15 * MINUTE_NS
# Vendors drop the odd bar, and publish the latest a little late.
LONGEST_BAR_GAP_NS = 2 * MINUTE_NS


class MissedBreakers:
    def __init__(self, session: Session) -> None:
        self._session = session
        self._lows: list[tuple[int, int, int]] = []  # Each new low, with its earliest and latest possible time.
        self._levels = 0
        self._covered: list[tuple[int, int]] = []  # The periods that have a bar, or a halt to explain its absence.

    def add(self, low: int, earliest_ns: int, latest_ns: int) -> None:
        if self._session.covers(earliest_ns) and not (self._lows and low >= self._lows[-1][0]):
            self._lows.append((low, earliest_ns, latest_ns))

    def add_bar(self, low: int, start_ns: int) -> None:
        self.add(low, start_ns, start_ns + MINUTE_NS)
        self._covered.append((start_ns, start_ns + MINUTE_NS))

    def first_bar_gap_ns(self, since_ns: int, until_ns: int) -> int | None:
        """Return the start of a period without bars in which a halt that is still running could have begun."""
        covered, self._covered = sorted(self._covered), []
        reached_ns = max(since_ns, until_ns - HALT_NS - LONGEST_BAR_GAP_NS)
        for start_ns, end_ns in [*covered, (until_ns, until_ns)] if covered else ():
            if min(start_ns, self._session.end_ns) > reached_ns + LONGEST_BAR_GAP_NS:
                return reached_ns
            reached_ns = max(reached_ns, end_ns)
        return None

    def breakers(self, triggers: Sequence[int], now_ns: int) -> Iterator[OfficialBreaker]:
        """Yield each level once, at its latest possible time, so that its halt never ends early."""
        for low, earliest_ns, latest_ns in self._lows:
            if (level := sum(low <= trigger for trigger in triggers)) > self._levels:
                self._levels, began = level, Instant(min(latest_ns, now_ns))
                earliest = Instant(min(earliest_ns, began))
                if self._covered:
                    self._covered.append((earliest, began + HALT_NS if level < len(triggers) else self._session.end_ns))
                yield OfficialBreaker(time=Instant(now_ns), level=level, began=began, earliest=earliest)
        self._lows = self._lows[-1:]
