"""Parses written dates, and detects whether a file puts the day or the month first."""

import re
from datetime import date
from itertools import pairwise

from state_machines.rules.sessions import Calendar
from state_machines.units import YEARS

HISTORY = range(1700, YEARS.stop)  # Long price histories start before the first year that Halts can replay.

_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec"
_MONTH_NUMBERS = {name: number for number, name in enumerate(_MONTHS.split(), 1)}
_YEAR_LAST = re.compile(r"\d\d?[-/. ]+\d\d?[-/. ]+\d\d(\d\d)?", re.ASCII)


def parse_date(written: str, order: str, years: range = YEARS) -> date | None:
    numbers = re.findall("[0-9]+", written)
    months = [_MONTH_NUMBERS[word[:3]] for word in re.findall("[a-z]+", written.lower()) if word[:3] in _MONTH_NUMBERS]
    match numbers:
        case [digits] if len(digits) == 8 and not months:
            year, month, day = digits[:4], digits[4:6], digits[6:]
        case [day, year] if len(months) == 1:
            month = str(months[0])
            if len(day) == 4:
                day, year = year, day
        case [year, month, day] if len(year) == 4 or order == "ymd":
            pass
        case [month, day, year] if not months:
            if order == "dmy":
                day, month = month, day
        case _:
            return None
    if len(year) == 2:
        year = ("19" if year >= "50" else "20") + year
    try:
        return date(int(year), int(month), int(day)) if int(year) in years else None
    except (ValueError, OverflowError):
        return None


def needs_order(written: str) -> bool:
    """Whether a date such as 03/04/2020 can be parsed only once the order of its fields is known."""
    return _YEAR_LAST.search(written) is not None and not re.match(r"\D*\d{4}", written)


def fitting_orders(written: list[str], calendar: Calendar, evenings: bool) -> list[str]:
    """The field orders that fit these distinct dates: one if it is clear, two if not, none if both read the same.

    `evenings` means that the file has evening sessions, so Sundays and holidays may have prices.
    """
    readings = {order: [parse_date(one, order, HISTORY) for one in written] for order in ("mdy", "dmy", "ymd")}
    if readings["mdy"] == readings["dmy"]:
        return []

    def faults(days: list[date | None]) -> tuple[int, int, int]:
        """Count the invalid dates, the dates when the market was closed, and the gaps of more than a week."""
        real = [day for day in days if day]
        steps = [abs((after - before).days) for before, after in pairwise(real)]
        # A monthly row is dated the 1st, whether or not that day is open.
        if steps and all(day.day == 1 for day in real) and max(steps) <= 31:
            return len(days) - len(real), 0, 0
        closed = sum(day.weekday() == 5 if evenings else not calendar.is_trading_day(day) for day in real)
        return len(days) - len(real), closed, sum(step > 7 for step in steps)

    scores = {order: faults(days) for order, days in readings.items()}
    # Year-first dates like 20-03-09 are rare, so that order needs several dates and a strictly better score.
    totals = {order: (impossible, closed + date_gaps) for order, (impossible, closed, date_gaps) in scores.items()}
    if totals.pop("ymd") < min(totals.values()) and len(written) > 1:
        return ["ymd"]
    best, other = sorted(totals, key=totals.__getitem__)
    (impossible, closed, date_gaps), other_score = scores[best], scores[other]
    # The better order must also be plausible in itself: at most a tenth of its dates may be closed days.
    clear = (
        totals[best] < totals[other]
        and closed <= min(other_score[1], len(written) / 10)
        and date_gaps <= other_score[2]
    )
    return [best] if impossible < other_score[0] or clear else [best, other]
