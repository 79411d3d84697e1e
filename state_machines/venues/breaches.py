"""The levels that NYSE's index has hit today, and the halt that they amount to at any moment."""

from msgspec import Struct

from state_machines.units import NEVER_NS, SECOND_NS

SPIKE_WITHIN_NS = 5 * SECOND_NS
SPIKE_PERCENT = 2  # Of the reference.

Value = tuple[int, int]  # An index value's own time, and the value.


class Breaker(Struct, frozen=True):
    """A circuit-breaker halt. With no `until_ns` it lasts the day."""

    level: int
    began_ns: int
    until_ns: int | None
    halted_since_ns: int  # Earlier than `began_ns` if it took over from a shallower level's halt.


class Breach(Struct):
    began_ns: int
    until_ns: int  # NEVER_NS for the rest of the day, and `began_ns` if it came too late for a halt.
    passed: bool = False  # One fall went through it to a deeper level, whose halt alone applies.
    overridden_ns: int = NEVER_NS
    official: bool = False
    until_was_given: bool = False
    earliest_ns: int = 0  # If a feed's history showed it. Before `began_ns` if that was only a bar.
    missed: bool = False  # Its halt was over before we learnt of it.
    spike: Value | None = None  # The value that fired it, while it is far below the last and the next is awaited.
    suspect: bool = False

    @property
    def ends_ns(self) -> int:
        return min(self.until_ns, self.overridden_ns)

    def runs_at(self, time_ns: int) -> bool:
        return not self.passed and self.began_ns <= time_ns < self.ends_ns


def in_force(hits: list[Breach], time_ns: int) -> Breaker | None:
    """`hits` are in the order of their levels."""
    running = {level: hit for level, hit in enumerate(hits, 1) if hit.runs_at(time_ns)}
    if not running:
        return None
    began_ns = since_ns = max(hit.began_ns for hit in running.values())
    for hit in reversed(hits):
        since_ns = hit.began_ns if hit.runs_at(since_ns) else since_ns
    until_ns = max(hit.until_ns for hit in running.values())
    return Breaker(max(running), began_ns, None if until_ns == NEVER_NS else until_ns, since_ns)


def stands_out(fired: Value, neighbour: Value | None, trigger: int, reference: int) -> bool:
    """A value is a spike if this holds of both its neighbours."""
    if neighbour is None or abs(neighbour[0] - fired[0]) > SPIKE_WITHIN_NS:
        return False
    return neighbour[1] > trigger and (neighbour[1] - fired[1]) * 100 > reference * SPIKE_PERCENT
