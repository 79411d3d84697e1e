"""The shape of the rules in force on one day. The figures come from the rulebooks; docs/rulebooks.md has each key."""

import datetime
from decimal import Decimal
from itertools import pairwise
from typing import Annotated, Literal
from zoneinfo import ZoneInfo

from msgspec import Meta, Struct

from state_machines.units import Duration, Price

Clock = Annotated[datetime.time, Meta(tz=False)]
Index = Literal["DJIA", "SPX"]
Basis = Literal["confirmed", "derived", "unverified"]


def require(holds: object, cause: str) -> None:
    if not holds:
        raise ValueError(cause)


def check_percent(percent: Decimal) -> None:
    require(percent.is_finite() and 0 < percent < 100, f"expected a percentage between 0 and 100, got {percent}")


class Table(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    pass


class Rule(Table, frozen=True, kw_only=True):
    rule: Annotated[str, Meta(min_length=1, max_length=200)]
    basis: Basis = "confirmed"
    note: Annotated[str, Meta(max_length=500)] = ""

    @property
    def citation(self) -> str:
        return f"{self.rule} (unverified)" if self.basis == "unverified" else self.rule


class Hours(Rule, frozen=True, kw_only=True):
    open: Clock
    close: Clock
    after_early_close: Duration = Duration(0)

    def __post_init__(self) -> None:
        require(self.open < self.close, f"open {self.open} is not before close {self.close}")


class Points(Rule, frozen=True, kw_only=True):
    """Distances below the reference that were fixed in advance, by the name of the level or limit."""

    down: dict[str, Price]


class Band(Table, frozen=True, kw_only=True):
    """The halt for a level that is reached before (or through) a time of day."""

    before: Clock | None = None
    through: Clock | None = None
    on_early_close: Clock | None = None
    lasts: Duration | None = None
    rest_of_day: bool = False

    def __post_init__(self) -> None:
        require(self.before is None or self.through is None, "give before or through, not both")
        require(bool(self.lasts) != self.rest_of_day, "give either lasts, above zero, or rest_of_day = true")


class Level(Rule, frozen=True, kw_only=True):
    name: str
    halts: tuple[Band, ...]
    percent: Decimal | None = None

    def __post_init__(self) -> None:
        if self.percent is not None:
            check_percent(self.percent)
        cutoffs = [band.before or band.through or datetime.time.max for band in self.halts]
        require(
            all(a < b for a, b in pairwise(cutoffs)), "the halts must be in time order, with an open-ended one last"
        )


class Collar(Rule, frozen=True, kw_only=True):
    on: Price
    off: Price

    def __post_init__(self) -> None:
        require(self.off < self.on, f"off {self.off} must be less than on {self.on}")


class NyseRules(Table, frozen=True, kw_only=True):
    zone: ZoneInfo
    hours: Hours
    index: Index
    max_move_percent: Decimal
    levels: tuple[Level, ...] = ()
    points: Points | None = None
    round_to: Price | None = None
    collar: Collar | None = None

    def __post_init__(self) -> None:
        check_percent(self.max_move_percent)
        names = [level.name for level in self.levels]
        require(names == [str(n + 1) for n in range(len(names))], f"levels must count from 1, got {', '.join(names)}")
        if self.points:
            depths: list[int | Decimal | None] = [self.points.down.get(name) for name in names]
            _check_deepening(names, depths, "points.down")
        elif self.levels:
            require(self.round_to, "levels need points, or round_to with a percent on each level")
            _check_deepening(names, [level.percent for level in self.levels], "percent")


def _check_deepening(names: list[str], depths: list[int | Decimal | None], key: str) -> None:
    for name, depth in zip(names, depths, strict=True):
        require(depth is not None, f"{key} has no figure for {name}")
    require(all((a or 0) < (b or 0) for a, b in pairwise(depths)), f"{key} must grow from each step to the next")


class Watch(Table, frozen=True, kw_only=True):
    """A limit offer starts a watch; a limit offer at its end starts a halt."""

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
        """The limit after an NYSE halt of level 1, 2 and so on. The last serves all deeper levels."""
        return self.reopens_at if isinstance(self.reopens_at, tuple) else (self.reopens_at or self.name,)


class Offsets(Rule, frozen=True, kw_only=True):
    """Distances worked out each day: a percentage of the cash index's prior close, rounded down."""

    index: Index
    round_down_to: Price


class Reopening(Rule, frozen=True, kw_only=True):
    """When futures that halted with NYSE trade again. With neither key, they do so with the stocks."""

    stock_weight: Annotated[float, Meta(gt=0, le=1)] | None = None
    after: Duration | None = None

    def __post_init__(self) -> None:
        require(self.stock_weight is None or self.after is None, "give stock_weight or after, not both")


class TwoWayLimit(Rule, frozen=True, kw_only=True):
    percent: Decimal

    def __post_init__(self) -> None:
        check_percent(self.percent)


class Overnight(TwoWayLimit, frozen=True, kw_only=True):
    """The session that opens on the evening before the trade date."""

    open: Clock
    close: Clock


class PreOpen(Rule, frozen=True, kw_only=True):
    """At an overnight limit at both these times: a halt until the day session."""

    first_check: Clock
    second_check: Clock

    def __post_init__(self) -> None:
        require(self.first_check < self.second_check, "first_check must come before second_check")


class DynamicBreaker(Rule, frozen=True, kw_only=True):
    """Outside the day session, a move of this share of the reference within this long pauses trading."""

    percent: Decimal
    within: Duration
    halt: Duration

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
    after_close: TwoWayLimit | None = None  # From NYSE's close, around the next day's reference.
    pause: Hours | None = None
    pre_open: PreOpen | None = None
    dynamic_breaker: DynamicBreaker | None = None

    def __post_init__(self) -> None:
        names = [limit.name for limit in self.limits]
        require(not self.second_day or [limit.name for limit in self.second_day] == names,
                f"second_day must have the same limits as a normal day: {', '.join(names)}")  # fmt: skip
        for ladder in filter(None, (self.limits, self.second_day)):
            require(not (ladder[-1].watch or ladder[-1].lapses_at), f"the last limit, {names[-1]}, cannot end")
            for limit in ladder:
                for name in limit.reopenings:
                    require(name in names, f"limit {limit.name} reopens at {name!r}, which is not a limit")
        _check_overnight(self.overnight, self.hours)
        if "unknown" in names:
            require(len(names) == 1, "an unknown limit must be the only one")
            return
        require((self.points is None) != (self.offsets is None), "give either points or offsets")
        if self.points:
            _check_deepening(names, [self.points.down.get(name) for name in names], "points.down")
            for percent in [band.percent for band in (self.overnight, self.after_close) if band]:
                require(str(percent) in self.points.down, f"points.down has no figure for {percent}")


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
        _check_overnight(self.overnight, self.hours)


def _check_overnight(overnight: Overnight | OptionsOvernight | None, hours: Hours) -> None:
    if overnight:
        require(overnight.close <= hours.open, "overnight must close by the time that hours open")
        require(overnight.open > hours.close, "overnight must open after hours close")


class Rules(Table, frozen=True, kw_only=True):
    nyse: NyseRules
    cme: FuturesRules
    cbot: FuturesRules
    cboe: CboeRules

    def futures(self, symbol: str) -> FuturesRules:
        return self.cme if symbol == "ES" else self.cbot
