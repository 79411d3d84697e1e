"""CBOE's rules: when options trade and halt, and when they may be exercised."""

from typing import Annotated, Literal
from zoneinfo import ZoneInfo

from msgspec import Meta, field

from state_machines.rules.base import (
    Clock,
    HolidaySession,
    Hours,
    Rule,
    Table,
    check_overnight,
    require,
)
from state_machines.units import Duration


class IndexExercise(Rule, frozen=True, kw_only=True):
    """A halt that begins before `halts_before` restricts the exercise of index options."""

    halts_before: Clock
    exempt_from: Literal["business_day_before_expiration", "expiration_day"]


class EquityExercise(Rule, frozen=True, kw_only=True):
    """CBOE may restrict the exercise of equity options, except in the last business days before expiration."""

    exempt_business_days: Annotated[int, Meta(ge=0, le=250)]


class OptionsOvernight(Rule, frozen=True, kw_only=True):
    """An overnight session for some index classes, which halts when CME's futures pause or reach a limit."""

    open: Clock
    close: Clock
    classes: tuple[str, ...]
    on_dynamic_breaker: Duration
    on_limit_state: Duration
    off_limit: Duration | None = None  # A limit-state halt lasts until the future has been off its limit this long.

    def __post_init__(self) -> None:
        require(self.on_dynamic_breaker and self.on_limit_state, "both halts must last longer than zero")


class AfterStocks(Rule, frozen=True, kw_only=True):
    """From NYSE's close to the end of CBOE's day session, only these classes trade."""

    classes: tuple[str, ...]


class ClassHours(Hours, frozen=True, kw_only=True):
    """Extra hours for some classes. On an early-close day, hours that would begin after the close are skipped."""

    classes: tuple[str, ...]


class Roots(Rule, frozen=True, kw_only=True):
    """The extra root symbols of each class, such as SPXW for SPX. Roots share their class's hours and halts."""

    of: dict[str, tuple[str, ...]]


class CboeRules(Table, frozen=True, kw_only=True):
    zone: ZoneInfo
    hours: Hours
    halts_with_nyse: Rule
    discretion: Rule
    index_exercise: IndexExercise
    equity_exercise: EquityExercise
    halts_with_stock: Rule | None = None
    overnight: OptionsOvernight | None = None
    holiday_sessions: dict[str, HolidaySession] = field(default_factory=dict)
    after_stocks: AfterStocks | None = None
    sessions: dict[str, ClassHours] = field(default_factory=dict)
    roots: Roots | None = None
    index_classes: tuple[str, ...] = ()  # Used only to catch an operator's mistake, so the list may be incomplete.

    def __post_init__(self) -> None:
        if self.overnight:
            check_overnight(self.overnight.open, self.overnight.close, self.hours)

    def roots_of(self, name: str) -> tuple[str, ...]:
        """All the roots of the class to which the root `name` belongs."""
        for first, others in self.roots.of.items() if self.roots else ():
            if name == first or name in others:
                return first, *others
        return (name,)
