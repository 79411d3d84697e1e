"""A day's rules for single stocks: in words, and worked out for one stock's prior close."""

from collections.abc import Iterator
from decimal import Decimal
from fractions import Fraction
from itertools import pairwise

from halts.output.day_levels import DayLevel
from state_machines.rules.base import Rule
from state_machines.rules.schedule import TradingDay
from state_machines.rules.stocks import Bands, StockRules, WidthRow, scaled_width
from state_machines.subjects import STOCK_PREFIX
from state_machines.units import NEW_YORK, Instant, price_decimal


def table(rules: StockRules) -> tuple[tuple[str, str], Iterator[tuple[str, str]]]:
    """The headings and rows of the table of the rules for single stocks."""
    rows = _rows(rules)
    return ("", "Single stocks"), ((name, f"{text} [{rule.citation}]" if rule else text) for name, text, rule in rows)


def _rows(rules: StockRules) -> Iterator[tuple[str, str, Rule | None]]:
    if bands := rules.bands:
        yield from _band_rows(bands)
    else:
        yield "Price bands", "No bands.", None
    if restriction := rules.restriction:
        days = restriction.further_days
        text = (
            f"A trade {restriction.percent}% or more below the prior close restricts them for that day and "
            f"{days} more trading day{'s' * (days != 1)}. A short sale must then be priced above the national best bid."
        )
        yield "Short sales", text, restriction
    else:
        yield "Short sales", "No restriction under Rule 201.", None
    ineligible = " ".join(rules.trades.ineligible)
    yield "Trades", f"A trade counts unless it has a condition out of {ineligible}.", rules.trades


def _band_rows(bands: Bands) -> Iterator[tuple[str, str, Rule]]:
    hours, doubling, reference, pause = bands.hours, bands.doubling, bands.reference, bands.pause
    widths = [_width(row) for row in bands.widths if row.tier in (None, *bands.tiers)]
    tiers = " and ".join(f"Tier {tier}" for tier in bands.tiers)
    heading = f"For {tiers}. The first line that fits the prior close gives the width on each side:"
    yield "Price bands", "\n".join([heading, *widths, "A fund's leverage multiplies its width."]), bands
    start = f"{hours.after_open} after the open" if hours.after_open else "the open"
    end = f"{hours.before_close} before the close" if hours.before_close else "the close"
    yield "Hours", f"From {start} to {end}.", hours
    lengths = {"first": doubling.first, "last": doubling.last}
    if parts := " and ".join(f"the {name} {length}" for name, length in lengths.items() if length):
        yield "Wider bands", f"Widths are multiplied by {doubling.times} in {parts} of regular hours.", doubling
    yield "Rounding", f"To the nearest ${price_decimal(bands.rounding.to)}.", bands.rounding
    text = (
        f"The opening trade. Then the mean of the last {reference.mean_of} of trades, whenever that is "
        f"{reference.percent}% away and the reference is {reference.stands} old."
    )
    yield "Reference", text, reference
    text = (
        f"After {pause.after} in a limit state: pauses for {pause.lasts}. "
        f"No reopening in the last {pause.no_reopening_in_last}."
    )
    yield "Pause", text, pause


def _width(row: WidthRow) -> str:
    stocks = [
        row.tier and f"Tier {row.tier}",
        row.above and f"above ${price_decimal(row.above)}",
        row.at_least and f"${price_decimal(row.at_least)} or more",
    ]
    most = f", at most ${price_decimal(row.at_most)}" if row.at_most else ""
    which = ", ".join(each for each in stocks if each) or "Any other"
    return f"{which}: {row.percent}%{most}{', never wider' * (not row.doubles)}."


def stock_levels(
    day: TradingDay, subject: str, prior_close: int, *, reference: int, tier: int | None, leverage: Decimal
) -> Iterator[DayLevel]:
    """The bands around `reference` in each part of the day, and Rule 201's trigger. With no `tier`, for every tier."""
    rules, symbol = day.rules.stocks, subject.removeprefix(STOCK_PREFIX)
    if (bands := rules.bands) and not symbol.partition(" ")[2].startswith(bands.exempt_suffixes):
        for each in bands.tiers if tier is None else (tier,):
            if row := bands.row(each, prior_close):
                for start_ns, end_ns, times in _spans(day, bands, row):
                    down, up = map(
                        price_decimal, bands.around(Fraction(reference), scaled_width(row, leverage * times))
                    )
                    name = f"tier {each} band {_clock(start_ns)}-{_clock(end_ns)}"
                    yield DayLevel(subject, symbol, name, down, up, bands.citation)
    if restriction := rules.restriction:
        trigger = price_decimal(restriction.trigger(prior_close))
        yield DayLevel(subject, symbol, "short-sale trigger", trigger, None, restriction.citation)


def _spans(day: TradingDay, bands: Bands, row: WidthRow) -> Iterator[tuple[int, int, int]]:
    """The start and end of each part of the day, and the multiple of the width in that part."""
    open_ns, close_ns, doubling = day.nyse.start_ns, day.nyse.end_ns, bands.doubling
    first_ns, last_ns = open_ns + bands.hours.after_open, close_ns - bands.hours.before_close
    single_ns = (open_ns + doubling.first, close_ns - doubling.last) if row.doubles else (first_ns, last_ns)
    edges = {first_ns, last_ns, *(edge_ns for edge_ns in single_ns if first_ns < edge_ns < last_ns)}
    for start_ns, end_ns in pairwise(sorted(edges)):
        yield start_ns, end_ns, 1 if single_ns[0] <= start_ns < single_ns[1] else doubling.times


def _clock(time_ns: int) -> str:
    return f"{Instant(time_ns).to_datetime(NEW_YORK):%H:%M}"
