"""The one form of history: a list of changes to the things that a decision is made from.

A replay keeps the list in memory, and a service keeps it on disk. The latest change of each type and subject before
an instant gives what was published at that instant.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from datetime import date
from typing import Literal, NamedTuple

import msgspec
from msgspec import Struct

from halts.engine import codec
from halts.engine.codec import Output
from halts.engine.engine import Engine
from halts.engine.view import EngineView
from state_machines.decisions.published import Context
from state_machines.events import Clock, Event, Rejected
from state_machines.status import Status
from state_machines.stock_record import StockRecord
from state_machines.units import NEVER_NS

FORMAT = 1

ChangeType = Literal["status", "stock", "context", "leader"]


class Change(NamedTuple):
    time: int  # When the record was published, in nanoseconds.
    type: ChangeType
    subject: str  # Empty for the types `context` and `leader`.
    record: str | None  # As JSON. None if the subject's record was withdrawn.
    event: str | None = None  # The event that caused the change, as JSON. None for a timer, or if it is not known.


class ContextRecord(Struct, frozen=True):
    """The record of a `context` change: the sources' health, and whatever else bears on many subjects at once."""

    trade_date: date
    context: Context
    contracts: dict[str, str]


class LeaderRecord(Struct, frozen=True):
    """The record of a `leader` change: how long a subscriber with default settings trusted what was published."""

    alive_until_ns: int
    index_fresh_until_ns: int
    leader: str = ""


class Dropped(Struct, frozen=True):
    """The engine has dropped the subject's old status record, as it does to bound its memory."""

    subject: str


Record = Status | StockRecord | ContextRecord | LeaderRecord | Dropped


class Update(NamedTuple):
    """A change that has yet to be encoded."""

    time_ns: int
    record: Record
    event: Event | None = None

    def encoded(self, time_ns: int | None = None) -> Change:
        record, time_ns = self.record, int(time_ns or self.time_ns)
        event = codec.encode(self.event).decode() if self.event else None
        if isinstance(record, StockRecord):
            text = None if record.is_blank else codec.encode_stock(record).decode()
            return Change(time_ns, "stock", record.subject, text, event)
        if isinstance(record, Status | Dropped):
            text = codec.encode_output(record).decode() if isinstance(record, Status) else None
            return Change(time_ns, "status", record.subject, text, event)
        kind: ChangeType = "context" if isinstance(record, ContextRecord) else "leader"
        return Change(time_ns, kind, "", codec.encode(record).decode(), event)


decode_context = msgspec.json.Decoder(ContextRecord).decode
decode_leader = msgspec.json.Decoder(LeaderRecord).decode


def differences(before: Iterable[Change], after: Iterable[Change], time_ns: int) -> Iterator[Change]:
    """The changes that turn one whole set of status and stock records into another."""
    old = {(each.type, each.subject): each.record for each in before if each.subject}
    for change in after:
        if old.pop((change.type, change.subject), None) != change.record:
            yield change._replace(time=int(time_ns))
    yield from (Change(int(time_ns), kind, subject, None) for (kind, subject), record in old.items() if record)


class ChangeLog:
    """Collects an engine's updates. Apply each event through `around`, except a tick that changes nothing."""

    def __init__(self, engine: Engine) -> None:
        self._view = view = EngineView(engine)
        self._contracts = view.symbols.subjects()
        self.updates: list[Update] = []
        self.context: ContextRecord | None = None
        self._checked: Context | None = None  # The engine returns this same object until its facts change.
        self._context_due_ns = NEVER_NS
        self._subjects = {record.subject for record in view.records()}
        self._log_effects(None, ())

    def whole_state(self) -> list[Change]:
        """A change for each record that the engine holds."""
        records: list[Record] = [*self._view.records(), *self._view.stock_records()]
        return [Update(self._view.now_ns, record).encoded() for record in records]

    def take(self) -> list[Update]:
        """Remove and return the updates, in order of time."""
        updates, self.updates = self.updates, []
        return sorted(updates, key=lambda update: update.time_ns)

    def around(self, apply: Callable[[Event], Sequence[Output]], event: Event) -> Sequence[Output]:
        """Call `apply` with the event, log what changed, and return the outputs."""
        time_ns, state = event.received or event.time, None
        if time_ns >= self._context_due_ns:
            state = len(self.updates), self.context, self._context_due_ns
        try:
            self.pass_time(time_ns)
            outputs = apply(event)
        except Rejected:
            if state:  # The time has not passed after all.
                count, self.context, self._context_due_ns = state
                del self.updates[count:]
            raise
        self._log_effects(event, outputs)
        return outputs

    def pass_time(self, time_ns: int) -> None:
        """Log how the passing of time alone changes the context, as when a source goes stale between two events."""
        while (due_ns := self._context_due_ns) <= time_ns:
            self._log_context(due_ns, *self._view.forecast_context(due_ns), None)

    def _log_effects(self, event: Event | None, outputs: Iterable[Output]) -> None:
        view, cause = self._view, None if type(event) is Clock else event
        for output in outputs:
            if not isinstance(output, dict):  # A record with an earlier time came from a timer that the event fired.
                self.updates.append(Update(output.time, output, cause if output.time == view.now_ns else None))
                if type(output) is Status:
                    self._subjects.add(output.subject)
        if len(self._subjects) != view.subject_count:
            before, self._subjects = self._subjects, {record.subject for record in view.records()}
            self.updates += (Update(view.now_ns, Dropped(subject)) for subject in sorted(before - self._subjects))
        if (context := view.current_context) is not self._checked and view.now_ns:
            self._checked = context
            self._log_context(view.now_ns, view.day.date, context, cause)

    def _log_context(self, time_ns: int, trade_date: date, context: Context, event: Event | None) -> None:
        self._context_due_ns = self._view.context_due_ns(time_ns)
        if (record := ContextRecord(trade_date, context, self._contracts)) != self.context:
            self.context = record
            self.updates.append(Update(time_ns, record, event))


def with_leader(changes: list[Change], end_ns: int, stale: Iterable[tuple[int, int]] = ()) -> list[Change]:
    """Add a leader that is alive from the first change until `end_ns`, to changes that no service published.

    The index counts as stale from the start to the end of each span in `stale`. The spans may overlap.
    """
    if not changes:
        return []
    fresh_until = {min(each.time for each in changes): end_ns}
    reached_ns = 0
    for start_ns, stop_ns in sorted(stale):
        if start_ns <= reached_ns:
            del fresh_until[reached_ns]
        reached_ns = max(reached_ns, stop_ns)
        fresh_until |= {start_ns: int(start_ns), reached_ns: end_ns}
    return [*changes, *(Update(at, LeaderRecord(end_ns, until)).encoded() for at, until in fresh_until.items())]
