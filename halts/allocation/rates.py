"""Percentages as integer rates, in millionths, so that allocation needs no floating point."""

from decimal import Decimal

from state_machines.rules.base import require
from state_machines.units import quoted

WHOLE = 10**6  # A rate of 100%.


def rate_of(percent: Decimal) -> int:
    exact = percent.is_finite() and 0 <= percent <= 100 and percent == round(percent, 4)
    require(exact, f"expected a percentage from 0 to 100 with at most four decimal places, got {quoted(percent)}")
    return int(percent * WHOLE / 100)
