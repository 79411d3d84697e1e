"""NYSE's rules: the circuit breaker's levels, their halts, and the collar."""

import datetime
from decimal import Decimal
from itertools import pairwise
from zoneinfo import ZoneInfo

from state_machines.rules.base import (
    Clock,
    Hours,
    Points,
    Rule,
    Table,
    check_deepening,
    check_percent,
    require,
)
from state_machines.symbols.contracts import Symbol
from state_machines.units import Duration, Price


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
    """One level of the market-wide circuit breaker, with its halts by time of day."""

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
    """The index-arbitrage collar starts at `on` points from the reference, and ends back within `off` points."""

    on: Price
    off: Price

    def __post_init__(self) -> None:
        require(self.off < self.on, f"off {self.off} must be less than on {self.on}")


class Extended(Rule, frozen=True, kw_only=True):
    """Stocks also trade from `open` to the day session, and from its end to `close`."""

    open: Clock
    close: Clock
    on_early_close: Clock | None = None


class Nights(Rule, frozen=True, kw_only=True):
    """Stocks also trade from `open` on the evening before a trade date."""

    open: Clock
    close: Clock


class NyseRules(Table, frozen=True, kw_only=True):
    zone: ZoneInfo
    hours: Hours
    index: Symbol
    max_move_percent: Decimal
    levels: tuple[Level, ...] = ()
    points: Points | None = None
    round_to: Price | None = None
    collar: Collar | None = None
    extended: Extended | None = None
    nights: Nights | None = None

    def __post_init__(self) -> None:
        check_percent(self.max_move_percent)
        names = [level.name for level in self.levels]
        require(names == [str(n + 1) for n in range(len(names))], f"levels must count from 1, got {', '.join(names)}")
        if self.points:
            depths: list[int | Decimal | None] = [self.points.down.get(name) for name in names]
            check_deepening(names, depths, "points.down")
        elif self.levels:
            require(self.round_to, "levels need points, or round_to with a percent on each level")
            check_deepening(names, [level.percent for level in self.levels], "percent")
