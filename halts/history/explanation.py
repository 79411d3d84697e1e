"""Explains a past decision: the change behind it, and the changes of verdict just before and after it."""

from collections.abc import Iterable
from heapq import merge
from itertools import groupby, islice
from typing import Any, NamedTuple, Protocol

import msgspec

from halts.history.changes import Change
from halts.history.folder import Origin, Part
from halts.history.timeline import Key, Timeline
from state_machines.decisions.decide import decide
from state_machines.decisions.decision import Decision, Verdict
from state_machines.decisions.effective_status import effective_status
from state_machines.decisions.order import Order
from state_machines.rules.schedule import Schedule
from state_machines.status import Status
from state_machines.stock_record import StockRecord
from state_machines.subjects import is_security
from state_machines.units import Instant

MAX_SEARCHED = 2000  # How many instants are tried on each side, to find the neighbouring changes of verdict.
FROM_ARCHIVE = "This is worked out from the archived events, since no history was kept for that time."


class Past(Protocol):
    """Where the changes come from: a service's data folder, or a replay."""

    @property
    def schedule(self) -> Schedule: ...

    def part_at(self, time_ns: int, name: str | None = None) -> Part: ...


class Question(NamedTuple):
    name: str
    order: Order
    extended: bool
    strict: bool


class Explanation(NamedTuple):
    decision: Decision
    status: Status
    origin: Origin
    cause: Change | None
    before: list[tuple[Instant, Decision]]  # Each decision with the time from which it was given, oldest first.
    after: list[tuple[Instant, Decision]]

    @property
    def event(self) -> dict[str, Any] | None:
        event: dict[str, Any] | None = msgspec.json.decode((self.cause and self.cause.event) or "null")
        return event

    @property
    def sender(self) -> str | None:
        """The person, or else the feed, that the event names."""
        event = self.event or {}
        return event.get("by") or event.get("source") or (event.get("name") if event.get("type") == "feed" else None)

    def fields(self) -> dict[str, Any]:
        """What JSON shows beside the decision's own fields."""
        published = self.cause and Instant(self.cause.time)
        return {"origin": self.origin, "published": published, "event": self.event, "sender": self.sender}


def explain(past: Past, question: Question, time_ns: int, *, neighbours: int) -> Explanation:
    """Raises Rejected for a malformed name."""
    timeline, _, origin = past.part_at(time_ns, question.name)
    name, order, extended, strict = question

    def decision_at(time_ns: int) -> Decision:
        conditions = timeline.conditions(timeline.position(time_ns), name, extended)
        return decide(conditions, order, strict=strict, extended=extended, schedule=lambda: past.schedule)

    def turns(times: Iterable[int], index: int) -> list[tuple[Instant, Decision]]:
        """For each run of instants with one verdict and reason, the run's first (index 0) or last (index -1)."""
        decisions = ((Instant(each), decision_at(each)) for each in islice(times, MAX_SEARCHED))
        runs = groupby(decisions, key=lambda each: (each[1].verdict, each[1].reason, each[1].kind))
        return [[*run][index] for _, run in islice(runs, neighbours + (index == 0))]

    decision, position = decision_at(time_ns), timeline.position(time_ns)
    status = effective_status(timeline.published(position, name), name, extended=extended)
    cause = _cause(past, timeline, position, question, decision, status)
    before, after = [], []
    if neighbours:
        rows = [*merge(*map(timeline.rows, timeline.keys_for(name)))]
        times = [each for each in dict.fromkeys(timeline.times.gather(rows)) if each >= timeline.start_ns]
        before = turns((each for each in reversed(times) if each <= time_ns), -1)[::-1]
        after = turns([time_ns, *(each for each in times if time_ns < each < timeline.end_ns)], 0)[1:]
    if origin == "archive":
        decision = msgspec.structs.replace(decision, text=f"{decision.text} {FROM_ARCHIVE}")
    return Explanation(decision, status, origin, cause, before, after)


def _cause(
    past: Past, timeline: Timeline, position: int, question: Question, decision: Decision, status: Status
) -> Change | None:
    """The change that published the record that decided."""
    published = timeline.published(position, question.name)
    rows = [row for key in timeline.keys_for(question.name) if (row := timeline.latest_row(key, position)) is not None]
    by_stock = decision.verdict in (Verdict.BEYOND_LIMIT, Verdict.SHORT_RESTRICTED, Verdict.LOCKED)
    if by_stock and is_security(status.subject) and (stocks := published.stocks.of(status.subject)):
        is_restricted = decision.verdict is Verdict.SHORT_RESTRICTED
        fields = ("restricted_through",) if is_restricted else ("band_time", "lower", "upper", "at_limit", "straddle")
        return _first_with(past, timeline, ("stock", stocks[0].subject), position, fields)
    for row in rows:
        if isinstance(record := timeline.record(row), Status) and record.seq == status.seq:
            # Otherwise the record was overruled by a stale list or an outage, which no event causes.
            is_overruled = status.state == "unknown" and "unknown" not in (record.state, record.extended)
            return None if is_overruled or status.reason == "no_heartbeat" else timeline.change(row)
    return None


def _first_with(past: Past, timeline: Timeline, key: Key, position: int, fields: tuple[str, ...]) -> Change | None:
    """The change that gave a stock's record its present values of these fields, perhaps on an earlier day."""

    def values(row: int) -> object:
        return isinstance(record := timeline.record(row), StockRecord) and [getattr(record, name) for name in fields]

    rows = [row for row in reversed(timeline.rows(key)) if row < position]
    if not rows:
        return None
    first = [*next(groupby(rows, key=values))[1]][-1]
    change = timeline.change(first)
    if change.time < timeline.start_ns:
        earlier = past.part_at(change.time, key[1]).timeline
        if 0 < earlier.start_ns < timeline.start_ns:
            return _first_with(past, earlier, key, earlier.position(change.time), fields) or change
    return change
