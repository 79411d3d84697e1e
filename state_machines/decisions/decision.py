"""The answer to a question about an order. docs/client.md describes each field."""

from decimal import Decimal
from enum import Enum
from typing import Literal

from msgspec import Struct

from state_machines.status import HaltKind, Reason
from state_machines.units import Instant

Unchecked = Literal["band", "short_restriction", "halts", "listing"]


class Verdict(Enum):
    """The answer to `may_trade` or `may_exercise`. Only YES is truthy, so `if client.may_trade(...)` is safe."""

    YES = "yes"
    LOCKED = "locked"  # The market is open, but orders on this side are already queued at the price limit.
    BEYOND_LIMIT = "beyond_limit"
    HALTED = "halted"
    CLOSED = "closed"
    RESTRICTED = "restricted"  # Only `may_exercise` returns this verdict.
    UNKNOWN = "unknown"
    SHORT_RESTRICTED = "short_restricted"

    def __bool__(self) -> bool:
        return self is YES


YES = Verdict.YES


class Decision(Struct, frozen=True, kw_only=True, gc=False):
    """A verdict with its reasons. It is truthy only if the verdict is YES."""

    verdict: Verdict
    subject: str
    text: str
    # From the record that decided
    reason: Reason | None = None
    kind: HaltKind | None = None
    rule: str = ""
    until: Instant | None = None
    by: str | None = None
    next_open: Instant | None = None
    # A future's limits, or a stock's price band
    lower: Decimal | None = None
    upper: Decimal | None = None
    at_limit: Literal["offered", "bid"] | None = None
    short_restricted: bool | None = None
    estimated: bool = False
    unchecked: tuple[Unchecked, ...] = ()  # The facts that could change the verdict, and are not known.

    def __bool__(self) -> bool:
        return self.verdict is YES
