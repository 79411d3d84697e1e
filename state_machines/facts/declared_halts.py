"""Halts that someone declares, as opposed to those that prices cause. One overrides what a venue's machine says."""

from collections.abc import Iterable, Iterator
from heapq import heapify, heappop, heappush

from msgspec import Struct
from msgspec.structs import replace

from state_machines.events import STOCK_PREFIX, Halt, Rejected
from state_machines.status import Reason, Status
from state_machines.units import NEVER_NS, Instant

MAX_HOLDS_A_SUBJECT = 256


class DeclaredHalt(Struct, frozen=True):
    reason: Reason
    detail: str | None
    began_ns: int
    until_ns: int | None
    declared_ns: int  # The time on the event that last set it.


class DeclaredHalts:
    def __init__(self, by_subject: dict[str, dict[str, DeclaredHalt]] | None = None) -> None:
        self.by_subject = by_subject or {}
        self._index()

    def _index(self) -> None:
        self._ends = [
            (hold.until_ns, subject, key)
            for subject, holds in self.by_subject.items()
            for key, hold in holds.items()
            if hold.until_ns
        ]
        heapify(self._ends)
        self._compact_at = 2 * len(self._ends) + 1024

    def on(self, subjects: Iterable[str]) -> list[DeclaredHalt]:
        return [hold for subject in subjects for hold in self.by_subject.get(subject, {}).values()]

    def has(self, subject: str, key: str | None) -> bool:
        """With no key, any halt counts."""
        holds = self.by_subject.get(subject, {})
        return bool(holds) if key is None else key in holds

    def check(self, event: Halt) -> None:
        holds = self.by_subject.get(event.subject, {})
        if len(holds) >= MAX_HOLDS_A_SUBJECT and (event.key or "") not in holds:
            raise Rejected(f"{event.subject} has {MAX_HOLDS_A_SUBJECT} halts running, which is the limit")

    def halt(self, event: Halt, now_ns: int) -> None:
        """A halt with the key of a running one revises it."""
        key = event.key or ""
        if event.until is not None and event.until <= now_ns:
            running = self.by_subject.get(event.subject, {}).get(key)
            if running and event.time >= running.declared_ns:  # Late news of an earlier halt must not end this one.
                self.resume(event.subject, key)
            return
        detail = None if event.reason in ("regulatory", "discretionary") else event.reason or None
        regulatory = event.reason == "regulatory" or (detail and event.subject.startswith(STOCK_PREFIX))
        holds = self.by_subject.setdefault(event.subject, {})
        began_ns = holds[key].began_ns if key in holds else now_ns
        holds[key] = DeclaredHalt(
            "regulatory" if regulatory else "discretionary", detail, began_ns, event.until, event.time
        )
        if event.until:
            heappush(self._ends, (event.until, event.subject, key))
            if len(self._ends) > self._compact_at:  # Revised and resumed halts leave entries behind.
                self._index()

    def resume(self, subject: str, key: str | None) -> None:
        """With no key, every halt of the subject ends."""
        holds = self.by_subject.get(subject, {})
        if key is not None:
            holds.pop(key, None)
        if key is None or not holds:
            self.by_subject.pop(subject, None)

    def next_end(self) -> tuple[int, str]:
        while self._ends:
            until_ns, subject, key = self._ends[0]
            hold = self.by_subject.get(subject, {}).get(key)
            if hold and hold.until_ns == until_ns:
                return until_ns, subject
            heappop(self._ends)
        return NEVER_NS, ""

    def expire(self, now_ns: int) -> Iterator[str]:
        while self.next_end()[0] <= now_ns:
            _, subject, key = heappop(self._ends)
            self.resume(subject, key)
            yield subject


def overlay(status: Status, holds: list[DeclaredHalt]) -> Status:
    """The status under these halts. It ends with the last of them, and a halt by rule keeps its reason."""
    if not holds:
        return status
    latest = max(holds, key=lambda hold: (hold.began_ns, hold.reason, hold.detail or ""))
    if status.state == "closed":
        trades_on = status.extended in ("open", "unknown")
        return replace(status, extended="halted", extended_reason=latest.reason) if trades_on else status
    ends = [hold.until_ns for hold in holds] + ([status.until] if status.state == "halted" else [])
    until = Instant(max(filter(None, ends))) if all(ends) else None
    reason = status.reason if status.state == "halted" else latest.reason
    return replace(status, state="halted", reason=reason, until=until, detail=latest.detail)
