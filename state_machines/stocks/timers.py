"""Stocks by the time at which each is next due."""

from heapq import heappop, heappush

from msgspec import Struct

from state_machines.units import NEVER_NS


class Timers(Struct):
    """Thousands of stocks share a time such as 15:35, so the heap holds times, and moving a stock costs one look-up."""

    by_time: dict[int, dict[str, None]] = {}
    heap: list[int] = []  # May hold times that have no stock left.

    def add(self, due_ns: int, subject: str) -> None:
        if due_ns in self.by_time:
            self.by_time[due_ns][subject] = None
        elif due_ns != NEVER_NS:
            self.by_time[due_ns] = {subject: None}
            heappush(self.heap, due_ns)

    def discard(self, due_ns: int, subject: str) -> None:
        if subject in (subjects := self.by_time.get(due_ns, {})):
            del subjects[subject]
            if not subjects:
                del self.by_time[due_ns]

    def next_ns(self) -> int:
        heap = self.heap
        while heap and heap[0] not in self.by_time:
            heappop(heap)
        return heap[0] if heap else NEVER_NS

    def pop(self) -> str:
        """Remove and return one of the stocks that are due first."""
        subjects = self.by_time[due_ns := self.next_ns()]
        subject, _ = subjects.popitem()
        if not subjects:
            del self.by_time[due_ns]
        return subject
