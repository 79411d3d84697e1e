"""The data that lasts as long as an instance of the service runs, whether or not it leads."""

from dataclasses import dataclass, field

from halts.service.clock import WallClock
from halts.service.error_log import ErrorLog
from halts.service.watches import Watches

Place = tuple[str, str, int]  # Where an event is in the input: its stream, entry id and line number.


@dataclass
class Instance:
    name: str
    clock: WallClock | None  # None if time comes from the events.
    watches: Watches
    error_log: ErrorLog
    faulty: set[Place] = field(default_factory=set)  # Events that crashed the engine, to be rejected when reread.
    counts: dict[str, int] = field(default_factory=lambda: {"applied": 0, "rejected": 0, "beats": 0})
