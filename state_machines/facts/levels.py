"""Works out the day's triggers and limits from its reference prices."""

from datetime import date
from decimal import Decimal
from fractions import Fraction
from math import floor
from typing import Self

from msgspec import Struct

from state_machines.facts.references import Close, References
from state_machines.rules.futures import FuturesRules
from state_machines.rules.nyse import NyseRules
from state_machines.rules.schedule import TradingDay


def share(price: int, percent: Decimal) -> Fraction:
    numerator, denominator = percent.as_integer_ratio()
    return Fraction(price * numerator, denominator * 100)


def triggers(rules: NyseRules, close: Close) -> tuple[int, ...]:
    """NYSE's trigger prices, shallowest first."""
    if close.levels and len(close.levels) == len(rules.levels):
        return close.levels
    if rules.points:
        return tuple(close.price - rules.points.down[level.name] for level in rules.levels)
    step = rules.round_to or 1
    exact = (close.price - share(close.price, level.percent or Decimal(0)) for level in rules.levels)
    return tuple(floor(price / step + Fraction(1, 2)) * step for price in exact)


class FuturesLevels(Struct, frozen=True):
    """A future's limit prices for one day. Those that lack a reference or a rule are empty."""

    reference: int | None
    ladder: tuple[int, ...]  # Shallowest first.
    overnight: tuple[int, int] | None  # Down, up.
    after_close: tuple[int, int] | None

    @classmethod
    def of(cls, day: TradingDay, symbol: str, references: References, floor_price: int = 0) -> Self:
        """`floor_price` is the lowest that the prior day was allowed to settle."""
        rules, close = day.rules.contracts[symbol], references.get(day.date, symbol)
        if close is None:
            return cls(None, (), None, None)
        reference = _on_step(rules, max(close.price, floor_price))

        def band(percent: Decimal | None, for_date: date, around: int | None) -> tuple[int, int] | None:
            index_close = references.price(for_date, rules.offsets.index) if rules.offsets else None
            distance = _offset(rules, percent, index_close)
            middle = _on_step(rules, around)
            return None if middle is None or distance is None else (middle - distance, middle + distance)

        steps = [band(limit.percent, day.date, reference) for limit in rules.limits]
        ladder = tuple(step[0] for step in steps if step)
        if close.levels and len(close.levels) == len(steps) and rules.limits[0].percent:
            ladder = close.levels
        overnight = band(rules.overnight.percent, day.date, reference) if rules.overnight else None
        next_reference = references.price(day.next_date, symbol)
        after_close = band(rules.after_close.percent, day.next_date, next_reference) if rules.after_close else None
        after_close = (max(after_close[0], ladder[-1]), after_close[1]) if after_close and ladder else None
        return cls(reference, ladder, overnight, after_close)


def _on_step(rules: FuturesRules, price: int | None) -> int | None:
    return price - price % rules.offsets.round_down_to if price and rules.offsets else price


def _offset(rules: FuturesRules, percent: Decimal | None, index_close: int | None) -> int | None:
    """How far from a future's reference its limit of this percentage lies, if that can be known."""
    if percent is None:
        return None
    if rules.points:
        return rules.points.down[str(percent)]
    if rules.offsets is None or index_close is None:
        return None
    step = rules.offsets.round_down_to
    return floor(share(index_close, percent) / step) * step
