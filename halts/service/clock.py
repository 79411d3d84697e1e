"""The service's wall clock, which a drill sets to another time."""

import time
from collections.abc import Callable

from msgspec import UNSET, UnsetType

from halts.store.archive import CommitPosition


class WallClock:
    def __init__(self, start_at_ns: int | None = None, real_ns: Callable[[], int] = time.time_ns) -> None:
        self._real_ns, self.is_drill = real_ns, start_at_ns is not None
        self.offset_ns = 0 if start_at_ns is None else start_at_ns - real_ns()

    def __call__(self) -> int:
        return self._real_ns() + self.offset_ns

    def catch_up(self, stored: CommitPosition) -> None:
        """Keep a drill's clock from running backwards after a restart or a takeover."""
        if stored.drill_offset_ns is not UNSET:
            self.offset_ns = max(self.offset_ns, stored.drill_offset_ns)

    @property
    def drill_offset_ns(self) -> int | UnsetType:
        return self.offset_ns if self.is_drill else UNSET

    def real_time_ns(self, time_ns: int) -> int:
        """What the machine's own clock will read when this clock reads `time_ns`."""
        return time_ns - self() + time.time_ns()
