"""The market's output. One record is one subject's whole status."""

from decimal import Decimal
from typing import Literal

from msgspec import Struct

from state_machines.units import Instant

State = Literal["open", "halted", "closed", "unknown"]
Reason = Literal[
    "circuit_breaker",
    "limit",
    "awaiting_reopen",
    "discretionary",
    "regulatory",
    "no_reference",
    "no_rule",
    "stale_feed",
    "no_heartbeat",  # Set by a client that has lost the service, never by the market.
]
HaltKind = Literal["market_wide", "limit", "luld", "news", "regulatory", "operational", "delisted", "other"]
StaleCause = Literal["silent", "late", "frozen", "rejected"]
# docs/runbook.md describes each kind.
AlertKind = Literal[
    "halt",
    "halt_over",
    "near_level",
    "limit",
    "limit_over",
    "stale_feed",
    "fresh_feed",
    "suspect",
    "suspect_over",
    "no_reference",
    "no_reference_over",
    "disk",
    "disk_over",
    "no_leader",
    "leader",
    "breaker",
    "reference",
    "missed_halt",
    "feeds_disagree",
    "roll",
]
Permission = Literal["allowed", "restricted"]
SessionName = Literal["overnight", "day", "after_close"]
Window = tuple[Instant, Instant]


class Status(Struct, frozen=True, kw_only=True, gc=False):
    """One subject's status. Fields of other kinds of subject are None. docs/events.md describes each field."""

    seq: int = 0
    time: Instant = Instant(0)
    subject: str
    state: State
    reason: Reason | None = None
    level: int | None = None
    until: Instant | None = None
    rest_of_day: bool = False
    detail: str | None = None
    session: SessionName | None = None

    # NYSE
    index: str | None = None
    triggers: tuple[Decimal, ...] | None = None
    levels_reached: int | None = None
    collar: Literal["sell_plus", "buy_minus"] | None = None

    # Futures
    limit_percent: int | float | None = None
    limit_down: Decimal | None = None
    limit_up: Decimal | None = None
    at_limit: Literal["offered", "bid"] | None = None
    watch_until: Instant | None = None
    second_day: bool | None = None
    settlement_floor: Decimal | None = None

    # CBOE and its classes
    index_exercise: Permission | None = None
    equity_exercise: Permission | None = None
    classes: tuple[str, ...] | None = None

    # Why the status changed. A difference in these fields alone never makes a new record.
    rule: str = ""
    text: str = ""
    price: Decimal | None = None
    window: Window | None = None
    uncertainty_s: float | None = None
    by: str | None = None
    override: bool | None = None

    # Add new fields at the end, because the order of the fields is the order of a CSV's columns.
    extended: State | None = None  # The stocks' state in their extended hours.
    extended_reason: Reason | None = None
    stale_feed: str | None = None  # The symbol whose feed is stale.
    stale_cause: StaleCause | None = None
    suspect: bool | None = None
    reference_derived: bool | None = None
    advice: str | None = None  # How to supply the missing feed.
    kind: HaltKind | None = None
    began: Instant | None = None  # A declared halt's own start, which is before `time` if news of it came late.
    estimated: bool | None = None  # The halt is Halts's own estimate of a volatility pause.


class Cause(Struct, frozen=True):
    """Why a status changed: the rule, a sentence for a person, and the price behind it."""

    rule: str
    text: str
    price: int | None = None


class Alert(Struct, frozen=True, omit_defaults=True):
    """Something that a person should look at."""

    time: Instant
    kind: AlertKind
    subject: str  # A subject, or a feed's symbol.
    text: str
    id: str = ""  # Assigned by the service when it raises the alert.
    restart: bool = False  # For the kind `leader`: the service was started again, and no standby took over.
