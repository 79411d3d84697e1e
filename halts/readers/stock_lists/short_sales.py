"""Reads the lists of short-sale restrictions (Rule 201) that Nasdaq, NYSE and Cboe publish."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from contextlib import suppress
from datetime import date, datetime, timedelta
from typing import NamedTuple

from msgspec.structs import replace

from halts.errors import InputError
from halts.readers.dates import parse_date
from halts.readers.halt_lists.halts import NO_VALUE
from halts.readers.halt_lists.rows import Row, without_serial
from halts.readers.halt_lists.times import ListTimes
from halts.readers.read_options import ReadOptions
from halts.readers.stock_lists.csv_rows import TICKER, CsvRow, Layout, column, csv_rows
from state_machines.events import ShortRestriction
from state_machines.rules.sessions import Calendar, add_trading_days
from state_machines.subjects import STOCK_PREFIX
from state_machines.symbols.spellings import readings
from state_machines.units import NEW_YORK, Instant, quoted, to_ns

NO_DATA = re.compile(r"\s*No data available\.?\s*(\d{14}\s*)?", re.IGNORECASE)

_SYMBOL = ".*(symbol|ticker)|sym|stock"
_DATE, _TIME = "(ssr)?trigger(ed)?(date|day|on)", "(ssr)?trigger(ed)?(date)?(time|timestamp|at)[a-z]{0,3}"
_OF_OTHER_FILES = ".*(resum|reopen).*|(halt|pause).*(date|time)|open|high|low|close|bid|ask"
_AFTERNOON_WITHOUT_PM = re.compile(r"(.*[ T])?0?[1-3]:[\d:.]+")
_SPREADSHEET_NUMBER = re.compile(r"[\d.,]+(E\+\d+)?")  # What a spreadsheet makes of Nasdaq's last line.


def _is_header(names: tuple[str, ...]) -> bool:
    is_other_file = column(names, _OF_OTHER_FILES) is not None and column(names, ".*(ssr|shortsale|rescind).*") is None
    return column(names, f"{_DATE}|{_TIME}") is not None and not is_other_file


LAYOUT = Layout(
    "short-sale list",
    "Symbol and Trigger Time",
    re.compile("trigger", re.IGNORECASE),
    _is_header,
    lambda names: "symbols" if column(names, _SYMBOL) is None else None,
)


class Trigger(NamedTuple):
    """A stock's fall of 10%, which restricts its short sales for that day and the next trading day."""

    start: Instant
    subject: str
    rescinded: Instant | None  # When the exchange withdrew the restriction, as after an erroneous trade.
    place: str

    @property
    def day(self) -> date:
        return day_of(self.start)

    def restriction(self) -> ShortRestriction:
        return ShortRestriction(time=self.start, subject=self.subject, on=True, triggered=self.day)

    def stands_at(self, time: Instant, calendar: Calendar) -> bool:
        has_ended = self.day < add_trading_days(calendar, day_of(time), -1)
        return self.start <= time and not has_ended and not (self.rescinded and self.rescinded <= time)


class ShortSales(NamedTuple):
    triggers: list[Trigger]
    made: Instant | None  # The file's own time, which is the last line of Nasdaq's list.
    warnings: list[str]
    left_out: list[str]


def day_of(time: Instant) -> date:
    return time.to_datetime(NEW_YORK).date()


def read_short_sales(
    text: str, name: str, now: Instant | None = None, options: ReadOptions | None = None
) -> ShortSales:
    """Parse a list. A flawed row still restricts its stock, from the start of its day or else of the list's day."""
    if NO_DATA.fullmatch(text):
        return ShortSales([], None, [], [])
    lines = list(csv_rows(text, name, LAYOUT))
    made = max(filter(None, map(_file_time, lines)), default=None)
    lines = [line for line in lines if not _is_footer(line)]
    rows = [_row(line, _DATE, _TIME) for line in lines]
    today = day_of(moment) if (moment := made or now) else None
    times = ListTimes(rows, today, _inferred(options or ReadOptions(), rows, made))
    last_day = today or max(filter(None, map(times.start_day, rows)), default=None)
    found = ShortSales([], made, [f"{each.cause}, and is read {each.assumed}" for each in times.ambiguities], [])
    for line, row in zip(lines, rows, strict=True):
        day = times.start_day(row)
        if not TICKER.fullmatch(row.symbol) or not (day or row.symbol[:2].isupper()):
            # A row with neither a symbol nor a date is a title or a total, not a lost restriction.
            (found.left_out if day else found.warnings).append(
                f"{row.place}: expected a symbol, got {quoted(row.symbol)}"
            )
            continue
        if (start := times.instant(day, row.start_time)) is None:
            written = quoted(f"{row.start_date} {row.start_time}".strip())
            flaw = f"{row.place}: {row.flaw or f'expected a time like 12/16/2024 09:30:00, got {written}'}"
            if (start := times.instant(day or last_day, "00:00")) is None:
                found.left_out.append(flaw)
                continue
            found.warnings.append(f"{flaw}; {row.symbol} counts as restricted from {start}")
        rescinded = _rescinded(line, start, times, found.warnings)
        found.triggers.append(Trigger(start, STOCK_PREFIX + row.symbol, rescinded, row.place))
    if found.left_out and not found.triggers:
        raise InputError(found.left_out[0])
    return found


def by_security(triggers: Iterable[Trigger]) -> list[list[Trigger]]:
    """Each security's triggers in order of time. If only one of two lists rescinds a trigger, it is rescinded."""
    found: dict[object, dict[Instant, Trigger]] = defaultdict(dict)
    for trigger in sorted(triggers, key=lambda each: (each.start, each.rescinded or 0, each.subject)):
        found[readings(trigger.subject)][trigger.start] = trigger
    return [list(each.values()) for each in found.values()]


def timeline(triggers: Iterable[Trigger], calendar: Calendar) -> list[tuple[str, ShortRestriction]]:
    """A restriction for each trigger. A rescission lifts it unless another trigger of the stock still stands."""
    events = []
    for group in by_security(triggers):
        for trigger in group:
            events.append((trigger.place, trigger.restriction()))
            if (end := trigger.rescinded) and not any(other.stands_at(end, calendar) for other in group):
                events.append((trigger.place, ShortRestriction(time=end, subject=trigger.subject, on=False)))
    return sorted(events, key=lambda placed: (placed[1].time, placed[1].subject))


def _row(line: CsvRow, date_heading: str, time_heading: str) -> Row:
    day, time = without_serial(line.cell(date_heading), "date"), without_serial(line.cell(time_heading), "time")
    last_day = without_serial(line.cell("enddate|.*deactivationdate"), "date")  # It helps to show the order of dates.
    return Row(line.place, line.cell(_SYMBOL), day, time, end_date=last_day, flaw=line.flaw)


def _is_footer(line: CsvRow) -> bool:
    text = "".join(line.cells).strip()
    return bool(NO_DATA.fullmatch(text) or _SPREADSHEET_NUMBER.fullmatch(text))


def _file_time(line: CsvRow) -> Instant | None:
    with suppress(ValueError):
        if re.fullmatch(r"20\d{12}", text := "".join(line.cells).strip()):
            return Instant(to_ns(datetime.strptime(text, "%Y%m%d%H%M%S").replace(tzinfo=NEW_YORK)))
    return None


def _inferred(options: ReadOptions, rows: Sequence[Row], made: Instant | None) -> ReadOptions:
    """Fill in the clock and the date order, since a trigger comes in the day and shortly before the file's time."""
    is_12_hour = any(_AFTERNOON_WITHOUT_PM.fullmatch(row.start_time) for row in rows)
    options = replace(options, clock_hours=options.clock_hours or ("12" if is_12_hour else "24"))
    if made and not options.date_order:
        week = {day_of(made) - timedelta(days) for days in range(7)}
        written = {(row.start_date or row.start_time).partition(" ")[0] for row in rows}
        month_first, day_first = (sum(parse_date(each, order) in week for each in written) for order in ("mdy", "dmy"))
        if month_first or day_first:
            return replace(options, date_order="dmy" if day_first > month_first else "mdy")
    return options


def _rescinded(line: CsvRow, start: Instant, times: ListTimes, warnings: list[str]) -> Instant | None:
    row = _row(line, "rescind(ed)?date", "rescind(ed)?(date)?time[a-z]{0,3}")
    if NO_VALUE.fullmatch(row.start_date) and NO_VALUE.fullmatch(row.start_time):
        return None
    end = times.instant(times.start_day(row) or (None if row.start_date else day_of(start)), row.start_time)
    if end and end >= start and not row.flaw:
        return end
    written = quoted(f"{row.start_date} {row.start_time}".strip())
    cause = row.flaw or f"expected a rescission's date and time after the trigger, got {written}"
    warnings.append(f"{row.place}: {cause}; {row.symbol} stays restricted")
    return None
