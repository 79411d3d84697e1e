"""The heartbeat, with which the leader shows that it is alive and that the published records are current."""

import time
from typing import Literal

import msgspec
from msgspec import Struct, field

from halts.parsing import from_text
from state_machines.decisions.published import Context
from state_machines.units import Instant

INTERVAL_S = 0.25
EXPIRY_MS = 2000


class Heartbeat(Struct, frozen=True, kw_only=True, tag="heartbeat"):
    v: int = 1
    epoch: str
    seq: int
    subjects: int = 0  # The size of the status hash at `seq`. Release 1 leaves this field out.
    time: Instant | None  # Engine time. With `--clock events`, it is None until the first event.
    feeds: dict[str, float | None]  # Seconds since each feed's last price today.
    stale: tuple[str, ...] = ()  # The halt lists that have failed or are overdue.
    beat: int
    clock: Literal["wall", "events"]
    lag_s: float  # How long input may have waited unread.
    leader: str
    rules: str
    contracts: dict[str, str] = field(default_factory=dict)  # From each name of a contract to its record's subject.
    # How long each feed that should be sending prices has been silent. Release 1 leaves this field out.
    silent_s: dict[str, float] | None = None
    # The longest normal gap between prices, for each symbol whose feeds have declared one.
    advised_s: dict[str, float] = field(default_factory=dict)
    drill: bool = False
    offset_ns: int = 0  # A drill's clock minus the real clock.
    context: Context | None = None  # None from a release before 0.3.0.
    stock_seq: int = 0  # The number of the latest stock record, which may still be on its way to Redis.

    def now(self) -> Instant | None:
        """The time with which to stamp an event for this service."""
        return Instant(time.time_ns() + self.offset_ns) if self.clock == "wall" else self.time


decode_heartbeat = msgspec.json.Decoder(Heartbeat, dec_hook=from_text).decode
