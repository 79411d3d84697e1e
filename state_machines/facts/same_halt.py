"""Decides whether a vendor's stream and a halt list are reporting the same halt of a stock.

Each report is stored as its own halt, so a report that matches nothing errs on the side of keeping the stock halted.
"""

from typing import NamedTuple

from msgspec import Struct

from state_machines.status import HaltKind
from state_machines.units import SECOND_NS

# Lists and streams stamp a halt's start a little differently. Two pauses of a stock begin at least 5 minutes apart.
SAME_START_NS = 30 * SECOND_NS
# A source that gives no reason for a halt is reported with one of these kinds, so the halt may be a pause.
MAY_BE_PAUSE: frozenset[HaltKind] = frozenset({"luld", "regulatory", "other"})


class Report(NamedTuple):
    start_ns: int
    kind: HaltKind

    def is_same_halt(self, other: "Report") -> bool:
        """Compare two reports that overlap in time. A stream that joined late gives a late start."""
        kinds = {self.kind, other.kind}
        if "luld" in kinds and not kinds <= MAY_BE_PAUSE:  # A halt for news often begins seconds into a pause.
            return False
        return abs(self.start_ns - other.start_ns) <= SAME_START_NS or self.kind == other.kind


class Resumption(Struct, frozen=True):
    """A stream's report that a stock trades again. It is kept, because a list may report the halt afterwards."""

    time_ns: int
    ended: tuple[Report, ...]  # The streams' own reports of the halt. There are none if they missed its start.

    def ends(self, report: Report) -> bool:
        return report.start_ns <= self.time_ns and (not self.ended or any(map(report.is_same_halt, self.ended)))
