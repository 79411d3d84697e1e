"""A state machine as a table of rows, run by `transitions`.

Each row's condition looks only at how things stand now, such as the time, the latest price and NYSE's state, and never
at the event that has just arrived. A machine is run by taking the first row whose condition holds, until none does. It
therefore ends in the right state even if it is run late, or when nothing has changed.
"""

from collections.abc import Iterable, Iterator
from typing import Any, ClassVar, NamedTuple

from transitions import EventData, Machine, State

from state_machines.rules.schedule import TradingDay
from state_machines.rules.sessions import Session
from state_machines.status import SessionName, Status

MAX_STEPS = 100  # Far more than any ladder needs. A table that loops raises an error instead of hanging.

Timer = tuple[int, str]  # When the timer is due, and a description for users.


class Row(NamedTuple):
    """One transition of a machine's table."""

    sources: str  # Space-separated states.
    dest: str
    when: str  # The name of the condition method.
    then: str | None = None  # The name of the action method, called after the transition.


class _UnloggedState(State):
    """A table's states have no callbacks, so entering and leaving one would only write to the log."""

    def enter(self, event_data: EventData) -> None:
        pass

    def exit(self, event_data: EventData) -> None:
        pass


class _UnloggedMachine(Machine):
    """`transitions` logs every step at INFO, which would flood the log of a program that embeds the engine."""

    state_cls = _UnloggedState

    def callbacks(self, funcs: Iterable[Any], event_data: EventData) -> None:
        for func in funcs:
            self.callback(func, event_data)


class TableMachine:
    """Runs a subclass's TABLE until no row's condition holds."""

    TABLE: ClassVar[tuple[Row, ...]]
    INITIAL: ClassVar[str]
    state: str

    def __init__(self) -> None:
        states = dict.fromkeys([self.INITIAL, *(row.dest for row in self.TABLE)])
        self._machine = _UnloggedMachine(self, states=list(states), initial=self.INITIAL, auto_transitions=False)
        for row in self.TABLE:
            self._machine.add_transition("step", [*row.sources.split()], row.dest, conditions=row.when, after=row.then)
        self._step = self._machine.events["step"].trigger
        self._exits = {state: [row.when for row in self.TABLE if state in row.sources.split()] for state in states}

    def run(self) -> None:
        for _ in range(MAX_STEPS):
            # Most runs take no step, and trying the conditions here costs a fraction of asking `transitions` to.
            for condition in self._exits[self.state]:
                if getattr(self, condition)():
                    self._step(self)
                    break
            else:
                return
        raise AssertionError(f"{type(self).__name__} did not come to rest; it is in {self.state}")


class Venue(TableMachine):
    """An exchange: a machine with hours, timers and a status."""

    INITIAL = "closed"
    day: TradingDay
    sessions: list[Session]

    def __init__(self, name: str) -> None:
        super().__init__()
        self.name = name
        self.halt_subjects: tuple[str, ...] = (name,)  # The subjects whose declared halts stop this venue.
        self.now_ns = 0
        self.session: Session | None = None

    def begin(self, day: TradingDay) -> None:
        """Start a trade date afresh."""
        self.day = day
        self.sessions = day.sessions[self.name]

    def settle(self, now_ns: int) -> None:
        self.now_ns = now_ns
        self.session = next((part for part in self.sessions if part.covers(now_ns)), None)
        self.run()

    @property
    def session_name(self) -> SessionName | None:
        return self.session.name if self.session else None

    def in_hours(self) -> bool:
        return self.session is not None

    def out_of_hours(self) -> bool:
        return self.session is None

    def day_is_over(self) -> bool:
        return self.now_ns >= self.sessions[-1].end_ns

    def timers(self) -> Iterator[Timer]:
        """The instants at which a row's condition may become true without an event. Past instants are ignored."""
        for session in self.sessions:
            name = session.name.replace("_", "-")
            yield session.start_ns, f"{name} session opens"
            yield session.end_ns, f"{name} session ends"

    def floating_timers(self) -> tuple[int | None, ...]:
        """The venue's timers that count from a price's time, and so inherit that time's uncertainty."""
        raise NotImplementedError

    def read_references(self) -> None:
        """Recalculate the day's triggers or limits after a reference changes."""

    def set_thresholds(self) -> None:
        """Narrow the tapes' quiet bands to the prices that cannot change this venue."""

    def override(self, now_ns: int) -> None:
        """End the current circuit-breaker halt at this venue, on an operator's order."""
        raise NotImplementedError

    def status(self) -> Status:
        raise NotImplementedError
