"""Halts that someone declares, as opposed to halts that prices cause. They override a venue's own status."""

from collections.abc import Iterable, Iterator
from heapq import heapify, heappop, heappush

from msgspec import Struct
from msgspec.structs import replace

from state_machines.events import STOCK_PREFIX, Halt, Rejected
from state_machines.status import Reason, Status
from state_machines.units import NEVER_NS, Instant

MAX_HALTS_PER_SUBJECT = 256


class DeclaredHalt(Struct, frozen=True):
    reason: Reason
    detail: str | None
    began_ns: int
    until_ns: int | None
    declared_ns: int  # The time of the event that declared or last revised the halt.


class DeclaredHalts:
    """The declared halts in force, by subject and key, with a heap of their end times."""

    def __init__(self, by_subject: dict[str, dict[str, DeclaredHalt]] | None = None) -> None:
        self.by_subject = by_subject or {}
        self._index()

    def _index(self) -> None:
        self._ends = [
            (halt.until_ns, subject, key)
            for subject, halts in self.by_subject.items()
            for key, halt in halts.items()
            if halt.until_ns
        ]
        heapify(self._ends)
        self._compact_at = 2 * len(self._ends) + 1024

    def on(self, subjects: Iterable[str]) -> list[DeclaredHalt]:
        return [halt for subject in subjects for halt in self.by_subject.get(subject, {}).values()]

    def has(self, subject: str, key: str | None) -> bool:
        """Whether the subject has a halt with this key, or any halt if `key` is None."""
        halts = self.by_subject.get(subject, {})
        return bool(halts) if key is None else key in halts

    def check(self, event: Halt) -> None:
        halts = self.by_subject.get(event.subject, {})
        if len(halts) >= MAX_HALTS_PER_SUBJECT and (event.key or "") not in halts:
            raise Rejected(f"{event.subject} has {MAX_HALTS_PER_SUBJECT} halts running, which is the limit")

    def halt(self, event: Halt, now_ns: int) -> None:
        """Start a halt, or revise the running halt that has the same key."""
        key = event.key or ""
        if event.until is not None and event.until <= now_ns:
            running = self.by_subject.get(event.subject, {}).get(key)
            if running and event.time >= running.declared_ns:  # Late news of an earlier halt must not end this one.
                self.resume(event.subject, key)
            return
        detail = None if event.reason in ("regulatory", "discretionary") else event.reason or None
        regulatory = event.reason == "regulatory" or (detail and event.subject.startswith(STOCK_PREFIX))
        halts = self.by_subject.setdefault(event.subject, {})
        began_ns = halts[key].began_ns if key in halts else now_ns
        halts[key] = DeclaredHalt(
            "regulatory" if regulatory else "discretionary", detail, began_ns, event.until, event.time
        )
        if event.until:
            heappush(self._ends, (event.until, event.subject, key))
            if len(self._ends) > self._compact_at:  # Revised and resumed halts leave dead heap entries.
                self._index()

    def resume(self, subject: str, key: str | None) -> None:
        """End the subject's halt with this key, or all its halts if `key` is None."""
        halts = self.by_subject.get(subject, {})
        if key is not None:
            halts.pop(key, None)
        if key is None or not halts:
            self.by_subject.pop(subject, None)

    def next_end(self) -> tuple[int, str]:
        while self._ends:
            until_ns, subject, key = self._ends[0]
            halt = self.by_subject.get(subject, {}).get(key)
            if halt and halt.until_ns == until_ns:
                return until_ns, subject
            heappop(self._ends)
        return NEVER_NS, ""

    def expire(self, now_ns: int) -> Iterator[str]:
        while self.next_end()[0] <= now_ns:
            _, subject, key = heappop(self._ends)
            self.resume(subject, key)
            yield subject


def overlay(status: Status, halts: list[DeclaredHalt]) -> Status:
    """Apply declared halts to a status. The latest end time wins, and a halt by rule keeps its own reason."""
    if not halts:
        return status
    latest = max(halts, key=lambda halt: (halt.began_ns, halt.reason, halt.detail or ""))
    if status.state == "closed":
        trades_on = status.extended in ("open", "unknown")
        return replace(status, extended="halted", extended_reason=latest.reason) if trades_on else status
    ends = [halt.until_ns for halt in halts] + ([status.until] if status.state == "halted" else [])
    until = Instant(max(filter(None, ends))) if all(ends) else None
    reason = status.reason if status.state == "halted" else latest.reason
    return replace(status, state="halted", reason=reason, until=until, detail=latest.detail)
