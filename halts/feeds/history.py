"""What NYSE's index did while its feed was away, as `breaker` events."""

from collections.abc import Iterator, Sequence

from state_machines.events import OfficialBreaker
from state_machines.rules.sessions import Session
from state_machines.units import Instant


class History:
    def __init__(self, session: Session) -> None:
        self._session = session
        self._lows: list[tuple[int, int, int]] = []  # Each new low, and between which times it came.
        self._levels = 0

    def add(self, low: int, earliest_ns: int, latest_ns: int) -> None:
        if self._session.covers(earliest_ns) and not (self._lows and low >= self._lows[-1][0]):
            self._lows.append((low, earliest_ns, latest_ns))

    def breakers(self, triggers: Sequence[int], now_ns: int) -> Iterator[OfficialBreaker]:
        """Each is given once. It begins as late as it can have, so that its halt never ends early."""
        for low, earliest_ns, latest_ns in self._lows:
            if (level := sum(low <= trigger for trigger in triggers)) > self._levels:
                self._levels, began = level, Instant(min(latest_ns, now_ns))
                earliest = Instant(min(earliest_ns, began))
                yield OfficialBreaker(time=Instant(now_ns), level=level, began=began, earliest=earliest)
        self._lows = self._lows[-1:]
