"""A position in one source of events. The player merges several cursors in order of time."""

from collections.abc import Callable, Iterable, Sequence
from operator import length_hint

from state_machines.events import Event
from state_machines.units import NEVER_NS


class Cursor:
    """Yields every event of its source. The subclass for price files can also skip events."""

    symbol: str | None = None

    def __init__(self, events: Iterable[tuple[str, Event]], progress: Callable[[], float] = lambda: 1.0) -> None:
        self._events = iter(events)
        self._next: tuple[str, Event] | None = None
        self.progress = progress

    @classmethod
    def over(cls, events: Sequence[tuple[str, Event]]) -> "Cursor":
        left = iter(events)
        return cls(left, lambda: 1 - length_hint(left) / max(len(events), 1))

    @property
    def next_place(self) -> str:
        assert self._next
        return self._next[0]

    def next_ns(self) -> int:
        """The next event's time, or NEVER_NS at the end. Reading is lazy, so the lines before a bad one are played."""
        self._next = self._next or next(self._events, None)
        return NEVER_NS if self._next is None else self._next[1].received or self._next[1].time

    def quiet_until_ns(self, limit_ns: int) -> int:
        """A time before which no event of this source can change a status."""
        return self.next_ns()

    def skip(self, limit_ns: int) -> bool:
        """Advance to the last event before `limit_ns` in a run that can change no status. True if the cursor moved."""
        return False

    def take(self) -> tuple[str, Event]:
        """The event whose time `next_ns` gave, with its place for error messages."""
        assert self._next
        taken, self._next = self._next, None
        return taken
