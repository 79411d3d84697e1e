"""What every venue's rules are made of: a citation, hours, and distances in points."""

import datetime
from decimal import Decimal
from itertools import pairwise
from typing import Annotated, Literal

from msgspec import Meta, Struct

from state_machines.units import Duration, Price

Clock = Annotated[datetime.time, Meta(tz=False)]
Holiday = Literal[
    "new_year",
    "king",
    "presidents",
    "good_friday",
    "memorial",
    "juneteenth",
    "july_4",
    "labor",
    "thanksgiving",
    "christmas",
]
Basis = Literal["confirmed", "derived", "unverified"]


def require(condition: object, cause: str) -> None:
    if not condition:
        raise ValueError(cause)


def check_percent(percent: Decimal) -> None:
    require(percent.is_finite() and 0 < percent < 100, f"expected a percentage between 0 and 100, got {percent}")


class Table(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """A table in a rulebook's TOML. Unknown keys are errors."""


class Rule(Table, frozen=True, kw_only=True):
    """A table that cites its source in `rule`, and says in `basis` how well that source was verified."""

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


class HolidaySession(Rule, frozen=True, kw_only=True):
    """A session on a holiday: it opens as usual on the evening before, and runs to `close` on the holiday."""

    on: tuple[Holiday, ...] = ()
    dates: Annotated[tuple[datetime.date, ...], Meta(max_length=1000)] = ()
    close: Clock


class Points(Rule, frozen=True, kw_only=True):
    """Distances below the reference that were fixed in advance, by the name of the level or limit."""

    down: dict[str, Price]


def check_deepening(names: list[str], depths: list[int | Decimal | None], key: str) -> None:
    for name, depth in zip(names, depths, strict=True):
        require(depth is not None, f"{key} has no figure for {name}")
    require(all((a or 0) < (b or 0) for a, b in pairwise(depths)), f"{key} must grow from each step to the next")


def check_overnight(open_at: Clock, close_at: Clock, hours: Hours) -> None:
    require(close_at <= hours.open, "overnight must close by the time that hours open")
    require(open_at > hours.close, "overnight must open after hours close")
