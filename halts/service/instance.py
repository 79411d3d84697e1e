"""What a running service keeps when it stops leading, in case it leads again."""

from dataclasses import dataclass, field

from halts.service.clock import WallClock
from halts.service.error_log import ErrorLog
from halts.service.watches import Watches

Place = tuple[str, str, int]  # Stream, entry and line.


@dataclass
class Instance:
    name: str
    clock: WallClock | None  # None if time comes from the events.
    watches: Watches
    faulty: set[Place] = field(default_factory=set)  # Lines that are rejected unread.
    counts: dict[str, int] = field(default_factory=lambda: {"applied": 0, "rejected": 0, "beats": 0})
    error_log: ErrorLog = field(default_factory=ErrorLog)
