"""CBOE's rules: when options trade and halt, and when they may be exercised."""

from typing import Annotated, Literal
from zoneinfo import ZoneInfo

from msgspec import Meta

from state_machines.rules.base import (
    Clock,
    Hours,
    Rule,
    Table,
    check_overnight,
    require,
)
from state_machines.units import Duration


class IndexExercise(Rule, frozen=True, kw_only=True):
    halts_before: Clock
    exempt_from: Literal["business_day_before_expiration", "expiration_day"]


class EquityExercise(Rule, frozen=True, kw_only=True):
    exempt_business_days: Annotated[int, Meta(ge=0, le=250)]


class OptionsOvernight(Rule, frozen=True, kw_only=True):
    """A session for some index classes, which halts on what CME does."""

    open: Clock
    close: Clock
    classes: tuple[str, ...]
    on_dynamic_breaker: Duration
    on_limit_state: Duration

    def __post_init__(self) -> None:
        require(self.on_dynamic_breaker and self.on_limit_state, "both halts must last longer than zero")


class CboeRules(Table, frozen=True, kw_only=True):
    zone: ZoneInfo
    hours: Hours
    halts_with_nyse: Rule
    discretion: Rule
    index_exercise: IndexExercise
    equity_exercise: EquityExercise
    halts_with_stock: Rule | None = None
    overnight: OptionsOvernight | None = None

    def __post_init__(self) -> None:
        if self.overnight:
            check_overnight(self.overnight.open, self.overnight.close, self.hours)
