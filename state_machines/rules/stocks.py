"""The rules for single stocks: which trades count, the price bands, and the short-sale restriction."""

from decimal import Decimal
from fractions import Fraction
from math import floor
from typing import Annotated, Literal

from msgspec import Meta, Struct

from state_machines.rules.base import Rule, Table, check_percent, require
from state_machines.units import Duration, Price


class Trades(Rule, frozen=True, kw_only=True):
    """The tape's condition letters that make a trade ineligible, and that mark the opening trade."""

    ineligible: Annotated[str, Meta(max_length=64)]
    opening: Annotated[str, Meta(min_length=1, max_length=1)]


class Restriction(Rule, frozen=True, kw_only=True):
    """A fall of `percent` from the prior close restricts short sales for that day and `further_days` trading days."""

    percent: Decimal
    further_days: Annotated[int, Meta(ge=0, le=3)]

    def __post_init__(self) -> None:
        check_percent(self.percent)

    def trigger(self, prior_close: int) -> int:
        """The highest price that triggers the restriction."""
        numerator, denominator = self.percent.as_integer_ratio()
        return prior_close * (100 * denominator - numerator) // (100 * denominator)


class WidthRow(Table, frozen=True, kw_only=True):
    """A band's width for the stocks of a tier whose prior close is `above`, or `at_least`, a price."""

    tier: Literal[1, 2] | None = None
    above: Price | None = None
    at_least: Price | None = None
    percent: Decimal
    at_most: Price | None = None
    doubles: bool = True

    def __post_init__(self) -> None:
        check_percent(self.percent)

    def fits(self, tier: int | None, prior_close: int) -> bool:
        return self.tier in (None, tier) and prior_close > (self.above or 0) and prior_close >= (self.at_least or 0)


class Width(Struct, frozen=True, array_like=True, gc=False):
    """The distance from the reference to each side of a band: `percent` of it, capped at the amount `at_most`."""

    percent: Decimal
    at_most: int | None = None


class BandHours(Rule, frozen=True, kw_only=True):
    after_open: Duration
    before_close: Duration


class Doubling(Rule, frozen=True, kw_only=True):
    """Widths are multiplied by `times` in the `first` and the `last` part of regular hours."""

    first: Duration
    last: Duration
    times: Annotated[int, Meta(ge=1, le=10)]


class Rounding(Rule, frozen=True, kw_only=True):
    to: Price


class ReferenceRule(Rule, frozen=True, kw_only=True):
    """The mean of recent trades replaces a reference that is at least `stands` old and `percent` away from it."""

    opening_within: Duration
    mean_of: Duration
    percent: Decimal
    stands: Duration
    longest_bar: Duration

    def __post_init__(self) -> None:
        check_percent(self.percent)
        require(self.mean_of, "mean_of must be above zero")


class Pause(Rule, frozen=True, kw_only=True):
    after: Duration
    lasts: Duration
    no_reopening_in_last: Duration

    def __post_init__(self) -> None:
        require(self.after and self.lasts, "after and lasts must be above zero")


class Bands(Rule, frozen=True, kw_only=True):
    tiers: tuple[Literal[1, 2], ...]
    exempt_suffixes: tuple[str, ...] = ()
    widths: Annotated[tuple[WidthRow, ...], Meta(max_length=32)]  # The first row that fits a stock applies.
    hours: BandHours
    doubling: Doubling
    rounding: Rounding
    reference: ReferenceRule
    pause: Pause

    def row(self, tier: int | None, prior_close: int) -> WidthRow | None:
        for row in self.widths if tier in self.tiers else ():
            if row.fits(tier, prior_close):
                return row
        return None

    def around(self, reference: Fraction, width: Width) -> tuple[int | None, int]:
        """The lower and upper band. Halves round up, and a lower band that rounds to nothing is None."""
        percent, scale = width.percent.as_integer_ratio()
        # Whole numbers over one denominator, since fractions would be several times slower.
        denominator, step = reference.denominator * scale * 100, self.rounding.to
        middle, distance = reference.numerator * scale * 100, reference.numerator * percent
        if width.at_most:
            distance = min(distance, width.at_most * denominator)
        lower, upper = (
            (2 * edge + step * denominator) // (2 * step * denominator) * step
            for edge in (middle - distance, middle + distance)
        )
        return lower if lower > 0 else None, max(upper, step)


def scaled_width(row: WidthRow, times: Decimal) -> Width:
    return Width(row.percent * times, row.at_most and floor(row.at_most * times))


class StockRules(Table, frozen=True, kw_only=True):
    trades: Trades
    restriction: Restriction | None = None
    bands: Bands | None = None
