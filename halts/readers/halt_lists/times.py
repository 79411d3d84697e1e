"""Parses a halt list's dates and times, and works out its date order and its clock from all its rows."""

import re
from collections.abc import Sequence
from datetime import date, datetime, time
from functools import lru_cache
from typing import NamedTuple

from halts.readers.dates import parse_date
from halts.readers.halt_lists import reasons
from halts.readers.halt_lists.rows import Row
from halts.readers.read_options import ReadOptions
from state_machines.units import NEW_YORK, SECOND_NS, Instant, quoted

_TIME = re.compile(
    r"(?:(?P<date>.*\d)[ T]+)?(?P<hour>\d\d?):(\d\d)(?::(\d\d) *(?:[.,](\d{1,9}))?)?(?: ?(?P<half>[AP])\.?M\.?)?"
    r"(?: ?E[SD]?T| ?(?P<zone>Z|[+-]\d\d:\d\d))?",
    re.ASCII | re.IGNORECASE,
)
# Stocks trade from 04:00 to 20:00. On a 12-hour clock, an earlier hour is therefore in the afternoon, and the hours
# from 4 to 7 come twice. The stock market's closing time, 4:00 exactly, counts as afternoon.
_AFTERNOON_ONLY = range(1 * 60, 4 * 60 + 1)
_MORNING_OR_EVENING = range(_AFTERNOON_ONLY.stop, 8 * 60)


class Ambiguity(NamedTuple):
    """A cell that has two readings, where nothing in the list shows which is meant."""

    cause: str
    assumed: str
    flags: str


class ListTimes:
    """Parses the times of one list. `ambiguities` says where the exchanges' way of writing them had to be assumed."""

    def __init__(self, rows: Sequence[Row], today: date | None, options: ReadOptions) -> None:
        self.ambiguities: list[Ambiguity] = []
        self._start_order: str = options.date_order or self._find_order(rows, today)
        ends = _best_order({_end_date(row) for row in rows}, today)
        self._end_order = "dmy" if self._start_order == "dmy" else options.date_order or ends or "mdy"
        self._is_12_hour = options.clock_hours == "12" if options.clock_hours else self._find_12_hour(rows)

    def start_day(self, row: Row) -> date | None:
        return _day(_start_date(row), self._start_order)

    def end_day(self, row: Row) -> date | None:
        # A spreadsheet outside the US may rewrite NYSE's resumption dates day first, and leave the halt dates alone. So
        # if either order gives the halt's own date, use that date.
        written, start_day = _end_date(row), self.start_day(row)
        if start_day and (not written or start_day in _readings(written)):
            return start_day
        return _day(written, self._end_order)

    def instant(self, day: date | None, time_cell: str) -> Instant | None:
        if day is None or (clock := _TIME.fullmatch(time_cell[:60])) is None:
            return None
        _, hours, minutes, seconds, fraction, half, zone = clock.groups()
        if self._is_12_hour:
            if _bare_minute(time_cell) in _MORNING_OR_EVENING:
                return None
            half = "P" if _bare_minute(time_cell) in _AFTERNOON_ONLY else half
        hour = int(hours) % 12 + 12 * (half in "Pp") if half else int(hours)
        minute, second, hour_ns = int(minutes), int(seconds or 0), _hour_ns(day, hour, zone)
        if hour_ns is None or minute > 59 or second > 59:
            return None
        return Instant(hour_ns + (60 * minute + second) * SECOND_NS + (int(fraction.ljust(9, "0")) if fraction else 0))

    def _find_order(self, rows: Sequence[Row], today: date | None) -> str:
        starts = {_start_date(row) for row in rows}
        doubtful = next((row for row in rows if len(_readings(_start_date(row))) > 1), None)
        if (order := _best_order(starts, today)) or doubtful is None:
            return order or "mdy"

        def resumed_in_a_week(order: str) -> int:
            spans = ((_day(_start_date(row), order), _day(_end_date(row), order)) for row in rows)
            return sum(0 <= (end - start).days <= 7 for start, end in spans if start and end)

        # The resumptions may show the order, since most halts are short.
        if (month_first := resumed_in_a_week("mdy")) != (day_first := resumed_in_a_week("dmy")):
            return "mdy" if month_first > day_first else "dmy"
        if order := _best_order({_end_date(row) for row in rows}, today):
            return order
        cause = f"{doubtful.place}: {quoted(_start_date(doubtful))} could have the day or the month first"
        self.ambiguities.append(Ambiguity(cause, "month first", "--date-order dmy or --date-order mdy"))
        return "mdy"

    def _find_12_hour(self, rows: Sequence[Row]) -> bool:
        """Whether the times are on a 12-hour clock that lacks AM and PM."""
        every = (_bare_minute(cell) for row in rows for cell in (row.start_time, row.end_time))
        if any(each is not None and not 1 <= each // 60 <= 12 for each in every):
            return False
        minutes = [(row, _bare_minute(row.start_time), _bare_minute(row.end_time)) for row in rows]
        early = [(row, start, end) for row, start, end in minutes if start in _AFTERNOON_ONLY or end in _AFTERNOON_ONLY]
        for row, start, end in early:
            # No pause happens at night, and no halt ends before it begins.
            ends_first = start and end and end < start and self.end_day(row) == self.start_day(row)
            if ends_first or (start in _AFTERNOON_ONLY and reasons.is_pause(row.reason)):
                return True
        for row, start, _ in early[:1]:
            written = quoted(row.start_time if start in _AFTERNOON_ONLY else row.end_time)
            cause = f"{row.place}: {written} could be at night or, on a 12-hour clock, in the afternoon"
            self.ambiguities.append(Ambiguity(cause, "on a 24-hour clock", "--clock-hours 12 or --clock-hours 24"))
        return False


@lru_cache(maxsize=256)
def _hour_ns(day: date, hour: int, zone: str | None) -> int | None:
    """The start of the hour, in New York unless `zone` gives an offset. None if there is no such hour."""
    try:
        text = datetime.combine(day, time(hour), NEW_YORK).isoformat()
        return Instant.parse(text[:19] + (zone or text[19:]).upper())
    except ValueError:
        return None


def _bare_minute(time_cell: str) -> int | None:
    """The minute of the day as written, or None unless the cell is a time with no AM, PM or offset from UTC."""
    clock = _TIME.fullmatch(time_cell[:60])
    return int(clock["hour"]) * 60 + int(clock[3]) if clock and not (clock["half"] or clock["zone"]) else None


def _start_date(row: Row) -> str:
    return _date_text(row.start_date, row.start_time)


def _end_date(row: Row) -> str:
    return _date_text(row.end_date, row.end_time)


def _date_text(date_cell: str, time_cell: str) -> str:
    """Extract the date from a row's date and time cells, either of which may hold both a date and a time."""
    for cell in (time_cell, date_cell):
        clock = _TIME.fullmatch(cell[:60]) if " " in cell or "T" in cell or "t" in cell else None
        if clock and clock["date"] and not clock["date"].startswith("1899"):
            return clock["date"]
    return (date_cell or (time_cell if ":" not in time_cell and _readings(time_cell[:30]) else ""))[:30]


def _best_order(written: set[str], today: date | None) -> str | None:
    """The date order that fits weekdays better or alone includes today, or None if both orders fit equally."""

    def misfits(order: str) -> int:
        return sum(
            day is None or day.weekday() > 4 for day in (_day(text, order) for text in written if _readings(text))
        )

    if misfits("mdy") != misfits("dmy"):
        # The exchanges write the month first, so day first must fit much better.
        return "dmy" if misfits("mdy") > 2 * misfits("dmy") else "mdy"
    showing = [order for order in ("mdy", "dmy") if today and any(_day(text, order) == today for text in written)]
    return showing[0] if len(showing) == 1 else None


@lru_cache(maxsize=4096)
def _readings(written: str) -> frozenset[date]:
    return frozenset(filter(None, (_day(written, "mdy"), _day(written, "dmy"))))


@lru_cache(maxsize=4096)
def _day(written: str, order: str) -> date | None:
    """Parse a date in the given order. Dates written with dots always put the day first."""
    return parse_date(written, "dmy" if "." in written else order)
