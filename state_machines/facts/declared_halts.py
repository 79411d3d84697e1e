"""Halts that someone declares, as opposed to halts that prices cause. They override a venue's own status."""

from collections.abc import Iterable, Iterator
from heapq import heapify, heappop, heappush

from msgspec import Struct
from msgspec.structs import replace

from state_machines.events import Halt, Rejected, Via
from state_machines.facts.halt_kinds import halt_kind
from state_machines.facts.same_halt import SAME_START_NS, Report, Resumption
from state_machines.status import HaltKind, Reason, Status
from state_machines.subjects import STOCK_PREFIX
from state_machines.symbols.spellings import readings
from state_machines.units import HOUR_NS, NEVER_NS, Instant

MAX_HALTS_PER_SUBJECT = 256
RESUMPTION_KEPT_NS = 7 * 24 * HOUR_NS


class DeclaredHalt(Struct, frozen=True, gc=False):
    reason: Reason
    detail: str | None
    began_ns: int  # When the halt took effect in Halts.
    until_ns: int | None
    declared_ns: int  # The time of the event that declared or last revised the halt.
    start_ns: int | None = None  # The halt's own start, by the time on its first event.
    by: str | None = None
    kind: HaltKind | None = None
    estimated: bool = False
    via: Via | None = None

    @property
    def report(self) -> Report:
        return Report(int(_start_ns(self)), self.kind or halt_kind(self.reason, self.detail))


def slot_of(key: str | None, by: str | None) -> str:
    """The slot that stores a halt. Each sender has separate slots, so that one's halt never shortens another's."""
    return f"{key or ''}\x1f{by}" if by else key or ""


class DeclaredHalts:
    """The declared halts in force, by subject and slot, with a heap of their end times."""

    def __init__(
        self,
        by_subject: dict[str, dict[str, DeclaredHalt]] | None = None,
        resumptions: dict[str, list[Resumption]] | None = None,
    ) -> None:
        self.by_subject = by_subject or {}
        self.resumptions = resumptions or {}  # Streams' recent resumptions, by the stock's name in NYSE's form.
        self._index()

    def _index(self) -> None:
        self._ends = [
            (halt.until_ns, subject, slot)
            for subject, halts in self.by_subject.items()
            for slot, halt in halts.items()
            if halt.until_ns
        ]
        heapify(self._ends)
        self._compact_at = 2 * len(self._ends) + 1024

    def on(self, subjects: Iterable[str]) -> list[DeclaredHalt]:
        found: list[DeclaredHalt] = []
        for subject in subjects:
            if subject in self.by_subject:
                found += self.by_subject[subject].values()
        return found

    def slots(self, subject: str, key: str | None) -> list[str]:
        """The subject's halts with this key, whoever sent them, or all its halts if `key` is None."""
        halts = self.by_subject.get(subject, {})
        return [slot for slot, halt in halts.items() if key is None or slot == slot_of(key, halt.by)]

    def revised_by(self, event: Halt, subject: str) -> DeclaredHalt | None:
        """The subject's running halt that has the event's key and sender."""
        return self.by_subject.get(subject, {}).get(slot_of(event.key, event.by))

    def check(self, event: Halt) -> None:
        is_full = len(self.by_subject.get(event.subject, ())) >= MAX_HALTS_PER_SUBJECT
        if is_full and not self.revised_by(event, event.subject):
            raise Rejected(f"{event.subject} has {MAX_HALTS_PER_SUBJECT} halts running, which is the limit")

    def halt(self, event: Halt, now_ns: int, *, estimated: bool = False) -> None:
        """Start a halt, or revise the running halt that has the same key and sender."""
        slot, running = slot_of(event.key, event.by), self.revised_by(event, event.subject)
        if event.until is not None and event.until <= now_ns:
            if running and event.time >= running.declared_ns:  # Late news of an earlier halt must not end this one.
                self._end(event.subject, slot)
            return
        detail = None if event.reason in ("regulatory", "discretionary") else event.reason or None
        regulatory = event.reason == "regulatory" or (detail and event.subject.startswith(STOCK_PREFIX))
        self.by_subject.setdefault(event.subject, {})[slot] = DeclaredHalt(
            reason="regulatory" if regulatory else "discretionary",
            detail=detail,
            began_ns=running.began_ns if running else now_ns,
            until_ns=event.until,
            declared_ns=event.time,
            start_ns=min(event.time, _start_ns(running) if running else now_ns),
            by=event.by,
            kind=event.kind,
            estimated=estimated,
            via=event.via,
        )
        if event.until:
            self._schedule_end(event.until, event.subject, slot)

    def _schedule_end(self, until_ns: int, subject: str, slot: str) -> None:
        heappush(self._ends, (until_ns, subject, slot))
        if len(self._ends) > self._compact_at:  # Revised and resumed halts leave dead heap entries.
            self._index()

    # A stream and a list report one halt, and a resumption from either ends both reports. `names` are the spellings
    # of one stock, and each method that ends halts returns the names whose halts have changed.

    def reports_ended_halt(self, event: Halt) -> bool:
        """Whether the event reports a halt that a stream has already seen end."""
        if not (event.via and self.resumptions) or self.revised_by(event, event.subject):
            return False
        resumptions = self.resumptions.get(readings(event.subject)[0], ())
        return any(event.time < each.time_ns and each.ends(_report_of(event)) for each in resumptions)

    def apply_streamed_resumption(self, names: list[str], time_ns: int) -> list[str]:
        running = [each for each in self._reported(names) if _start_ns(each[2]) <= time_ns]
        resumption = Resumption(
            int(time_ns), tuple(sorted(halt.report for _, _, halt in running if halt.via == "stream"))
        )
        earlier = self.resumptions.setdefault(readings(names[0])[0], [])
        earlier[:] = [*earlier[1 - MAX_HALTS_PER_SUBJECT :], resumption]
        ended = [(name, slot) for name, slot, halt in running if resumption.ends(halt.report)]
        for name, slot in ended:
            self._end(name, slot)
        return [name for name, _ in ended]

    def apply_listed_end(self, names: list[str], event: Halt, now_ns: int) -> list[str]:
        """Copy a list's end time to the streams' reports of the same halt, in case a stream misses the resumption."""
        until_ns, changed = event.until, []
        for name, slot, halt in self._reported(names):
            if (
                until_ns
                and halt.via == "stream"
                and event.time - SAME_START_NS <= _start_ns(halt) < until_ns
                and _report_of(event).is_same_halt(halt.report)
            ):
                changed.append(name)
                if until_ns <= now_ns:
                    self._end(name, slot)
                else:
                    self.by_subject[name][slot] = replace(halt, until_ns=int(until_ns))
                    self._schedule_end(until_ns, name, slot)
        return changed

    def _reported(self, names: list[str]) -> list[tuple[str, str, DeclaredHalt]]:
        return [
            (name, slot, halt) for name in names for slot, halt in self.by_subject.get(name, {}).items() if halt.via
        ]

    def forget_old_resumptions(self, now_ns: int) -> None:
        oldest_ns = now_ns - RESUMPTION_KEPT_NS
        recent = ((name, [one for one in each if one.time_ns > oldest_ns]) for name, each in self.resumptions.items())
        self.resumptions = {name: each for name, each in recent if each}

    # Ending halts

    def resume(self, subject: str, key: str | None) -> None:
        """End the subject's halts with this key, or all its halts if `key` is None."""
        for slot in self.slots(subject, key):
            self._end(subject, slot)

    def _end(self, subject: str, slot: str) -> None:
        halts = self.by_subject[subject]
        del halts[slot]
        if not halts:
            del self.by_subject[subject]

    def next_end(self) -> tuple[int, str]:
        while self._ends:
            until_ns, subject, slot = self._ends[0]
            halt = self.by_subject.get(subject, {}).get(slot)
            if halt and halt.until_ns == until_ns:
                return until_ns, subject
            heappop(self._ends)
        return NEVER_NS, ""

    def expire(self, now_ns: int) -> Iterator[str]:
        while self.next_end()[0] <= now_ns:
            _, subject, slot = heappop(self._ends)
            self._end(subject, slot)
            yield subject


def _report_of(event: Halt) -> Report:
    return Report(int(event.time), event.kind or halt_kind(None, event.reason))


def _start_ns(halt: DeclaredHalt) -> int:
    """The halt's own start. Releases before 0.3.0 did not store it, so their halts use the earliest known time."""
    return halt.start_ns or min(halt.declared_ns, halt.began_ns)


def _precedence(halt: DeclaredHalt) -> tuple[bool, int, str, str]:
    """A sort key for the halt that gives a status its reason: the latest, with official halts above estimates."""
    return not halt.estimated, halt.began_ns, halt.reason, halt.detail or ""


def overlay(status: Status, halts: list[DeclaredHalt]) -> Status:
    """Apply declared halts to a status. The latest end time wins, and a halt by rule keeps its own reason."""
    if status.state == "halted":
        status = replace(status, kind=halt_kind(status.reason, None))
    if not halts:
        return status
    latest = max(halts, key=_precedence) if halts[1:] else halts[0]
    if status.state == "closed":
        trades_on = status.extended in ("open", "unknown")
        return replace(status, extended="halted", extended_reason=latest.reason) if trades_on else status
    began_ns, until_ns = NEVER_NS, (status.until or NEVER_NS) if status.state == "halted" else 0
    for halt in halts:
        began_ns, until_ns = min(began_ns, _start_ns(halt)), max(until_ns, halt.until_ns or NEVER_NS)
    until = None if until_ns == NEVER_NS else Instant(until_ns)
    if status.state == "halted":
        return replace(status, until=until, detail=latest.detail)
    return replace(
        status,
        state="halted",
        reason=latest.reason,
        until=until,
        detail=latest.detail,
        kind=latest.kind or halt_kind(latest.reason, latest.detail),
        began=Instant(began_ns),
        estimated=latest.estimated or None,
    )
