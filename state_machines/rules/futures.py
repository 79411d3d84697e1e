"""An index future's rules: its series of lower limits by day, and its limit either way by night."""

from decimal import Decimal
from typing import Annotated, Literal
from zoneinfo import ZoneInfo

from msgspec import Meta, field

from state_machines.rules.base import (
    Clock,
    HolidaySession,
    Hours,
    Points,
    Rule,
    Table,
    check_deepening,
    check_overnight,
    check_percent,
    require,
)
from state_machines.symbols.contracts import Symbol
from state_machines.units import Duration, Price


class Watch(Table, frozen=True, kw_only=True):
    """An observation period that starts when a future is limit offered. If it still is at the end, trading halts."""

    lasts: Duration
    halt: Duration
    not_before: Clock | None = None
    ends_at_lapse: bool = False
    lifts_limit: bool = False

    def __post_init__(self) -> None:
        require(self.lasts and self.halt, "lasts and halt must be above zero")


class Limit(Rule, frozen=True, kw_only=True):
    """One step of a daytime ladder. Its name is its percentage, or "unknown" where no figure is on record."""

    name: str
    watch: Watch | None = None
    lapses_at: Clock | None = None
    on_early_close: Clock | None = None
    halts_with_nyse: Literal["never", "if_limit_offered", "always", "for_the_day_once_offered"] = "never"
    reopens_at: str | Annotated[tuple[str, ...], Meta(min_length=1)] | None = None

    def __post_init__(self) -> None:
        if self.name != "unknown":
            require(self.name.replace(".", "", 1).isdecimal(), f"expected a percentage as the name, got {self.name!r}")
            check_percent(Decimal(self.name))

    @property
    def percent(self) -> Decimal | None:
        return None if self.name == "unknown" else Decimal(self.name)

    @property
    def reopenings(self) -> tuple[str, ...]:
        """The limit in force after an NYSE halt of level 1, 2 and so on. The last entry covers all deeper levels."""
        return self.reopens_at if isinstance(self.reopens_at, tuple) else (self.reopens_at or self.name,)


class Offsets(Rule, frozen=True, kw_only=True):
    """Distances worked out each day: a percentage of the cash index's prior close.

    The distances and the contract's reference are rounded down to `round_down_to`, so each limit is a valid price.
    """

    index: Symbol
    round_down_to: Price


class Reopening(Rule, frozen=True, kw_only=True):
    """When futures that halted with NYSE trade again. With neither key, they do so with the stocks."""

    stock_weight: Annotated[float, Meta(gt=0, le=1)] | None = None
    after: Duration | None = None

    def __post_init__(self) -> None:
        require(self.stock_weight is None or self.after is None, "give stock_weight or after, not both")


class TwoWayLimit(Rule, frozen=True, kw_only=True):
    """A price limit both above and below the reference."""

    percent: Decimal

    def __post_init__(self) -> None:
        check_percent(self.percent)


class Overnight(TwoWayLimit, frozen=True, kw_only=True):
    """The session that opens on the evening before the trade date."""

    open: Clock
    close: Clock


class PreOpen(Rule, frozen=True, kw_only=True):
    """A future at its overnight limit at both check times halts until the day session."""

    first_check: Clock
    second_check: Clock

    def __post_init__(self) -> None:
        require(self.first_check < self.second_check, "first_check must come before second_check")


class NearClose(Rule, frozen=True, kw_only=True):
    """A shorter dynamic-breaker pause, which applies when the trade date has at most `within` left to run."""

    within: Duration
    halt: Duration

    def __post_init__(self) -> None:
        require(self.halt, "halt must be above zero")


class DynamicBreaker(Rule, frozen=True, kw_only=True):
    """Outside the day session, a move of `percent` of the reference in the period `within` pauses trading."""

    percent: Decimal
    within: Duration
    halt: Duration
    near_close: NearClose | None = None

    def __post_init__(self) -> None:
        check_percent(self.percent)
        require(self.within and self.halt, "within and halt must be above zero")


class FuturesRules(Table, frozen=True, kw_only=True):
    zone: ZoneInfo
    hours: Hours
    limits: Annotated[tuple[Limit, ...], Meta(min_length=1)]
    reopening: Reopening
    points: Points | None = None
    offsets: Offsets | None = None
    second_day: tuple[Limit, ...] = ()
    settlement_floor: Rule | None = None
    overnight: Overnight | None = None
    after_close: TwoWayLimit | None = None  # Applies from NYSE's close, around the next day's reference.
    pause: Hours | None = None
    pre_open: PreOpen | None = None
    dynamic_breaker: DynamicBreaker | None = None
    holiday_sessions: dict[str, HolidaySession] = field(default_factory=dict)

    def __post_init__(self) -> None:
        names = [limit.name for limit in self.limits]
        require(not self.second_day or [limit.name for limit in self.second_day] == names,
                f"second_day must have the same limits as a normal day: {', '.join(names)}")  # fmt: skip
        for ladder in filter(None, (self.limits, self.second_day)):
            require(not (ladder[-1].watch or ladder[-1].lapses_at), f"the last limit, {names[-1]}, cannot end")
            for limit in ladder:
                for name in limit.reopenings:
                    require(name in names, f"limit {limit.name} reopens at {name!r}, which is not a limit")
        if self.overnight:
            check_overnight(self.overnight.open, self.overnight.close, self.hours)
        if "unknown" in names:
            require(len(names) == 1, "an unknown limit must be the only one")
            return
        require((self.points is None) != (self.offsets is None), "give either points or offsets")
        if self.points:
            check_deepening(names, [self.points.down.get(name) for name in names], "points.down")
            for percent in [band.percent for band in (self.overnight, self.after_close) if band]:
                require(str(percent) in self.points.down, f"points.down has no figure for {percent}")
