"""The levels that NYSE's index has breached today, and the halt in force that results from them."""

from msgspec import Struct

from state_machines.units import NEVER_NS, SECOND_NS

SPIKE_WITHIN_NS = 5 * SECOND_NS
SPIKE_PERCENT = 2  # A percentage of the reference.

Value = tuple[int, int]  # An index value's timestamp, and the value.


class Breaker(Struct, frozen=True):
    """A circuit-breaker halt. With no `until_ns` it lasts the day."""

    level: int
    began_ns: int
    until_ns: int | None
    halted_since_ns: int  # Earlier than `began_ns` if this halt took over from a shallower level's halt.


class Breach(Struct):
    """One circuit-breaker level reached today, with the halt that the breach calls for."""

    began_ns: int
    until_ns: int  # NEVER_NS for the rest of the day. Equals `began_ns` if the breach was too late for a halt.
    passed: bool = False  # The index fell straight through to a deeper level, whose halt alone applies.
    overridden_ns: int = NEVER_NS
    official: bool = False  # The exchanges declared or confirmed the breach.
    until_was_given: bool = False
    earliest_ns: int = 0  # For a breach found in a feed's history, the earliest time at which it may have happened.
    missed: bool = False  # The halt was already over when the breach became known.
    spike: Value | None = None  # A breaching value far below the previous one, kept until the next value arrives.
    suspect: bool = False  # The breaching value was far below both its neighbours, so it may be a bad print.

    @property
    def ends_ns(self) -> int:
        return min(self.until_ns, self.overridden_ns)

    def runs_at(self, time_ns: int) -> bool:
        return not self.passed and self.began_ns <= time_ns < self.ends_ns


def in_force(breaches: list[Breach], time_ns: int) -> Breaker | None:
    """The halt in force at `time_ns`, if any. `breaches` must be in order of level."""
    running = {level: breach for level, breach in enumerate(breaches, 1) if breach.runs_at(time_ns)}
    if not running:
        return None
    began_ns = since_ns = max(breach.began_ns for breach in running.values())
    for breach in reversed(breaches):
        since_ns = breach.began_ns if breach.runs_at(since_ns) else since_ns
    until_ns = max(breach.until_ns for breach in running.values())
    return Breaker(max(running), began_ns, None if until_ns == NEVER_NS else until_ns, since_ns)


def is_far_below(fired: Value, neighbour: Value | None, trigger: int, reference: int) -> bool:
    """Whether a breaching value is far below a neighbouring value. A spike is far below both its neighbours."""
    if neighbour is None or abs(neighbour[0] - fired[0]) > SPIKE_WITHIN_NS:
        return False
    return neighbour[1] > trigger and (neighbour[1] - fired[1]) * 100 > reference * SPIKE_PERCENT
