"""A place in a service's history, as Redis and the archive both store it."""

from typing import Literal, NamedTuple

from msgspec import UNSET, Struct, UnsetType


class Part(NamedTuple):
    """A stream entry of which only the first lines have been applied."""

    id: str
    lines: int


class CommitPosition(Struct, frozen=True, kw_only=True, tag="commit"):
    """A point in a service's history. Redis holds the latest position, and a commit must name it to succeed."""

    format: int = 1
    origin_ns: int  # When this history began from nothing.
    epoch: str
    number: int = 0
    seq: int = 0
    events_id: str = "0-0"
    orders_id: str = "0-0"
    events_part: Part | None = None
    orders_part: Part | None = None
    clock: Literal["wall", "events"]
    rules: str
    writer: str = ""
    drill_offset_ns: int | UnsetType = UNSET  # Omitted outside drills: release 1 compares marks as bytes.
    # Omitted until the stream of stocks' events is used, for the same reason.
    stock_events_id: str | UnsetType = UNSET
    stock_events_part: Part | UnsetType = UNSET

    @property
    def kind(self) -> str:
        """The flag that chose the service's clock. Services with different kinds of clock never share a history."""
        return f"--clock {self.clock}" if self.drill_offset_ns is UNSET else "--start-at"

    @property
    def is_live(self) -> bool:
        return self.clock == "wall" and self.drill_offset_ns is UNSET

    def includes(self, other: "CommitPosition") -> bool:
        """Whether the state at this position holds every commit up to `other`."""
        return self.origin_ns == other.origin_ns and self.number >= other.number
