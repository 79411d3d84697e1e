"""Converts a halt list's rows to halts. A flawed row still gives a halt if its stock and day can be determined."""

import re
from collections.abc import Callable, Iterable, Sequence
from datetime import date, datetime, time
from functools import lru_cache

from msgspec import Struct

from halts.readers.dates import parse_date
from halts.readers.halt_lists import reasons
from halts.readers.halt_lists.rows import Row
from state_machines.events import STOCK_PREFIX, Rejected, check_name
from state_machines.symbols.spellings import readings
from state_machines.units import NEW_YORK, SECOND_NS, Instant, quoted

SEE_SUBSEQUENT = "see subsequent halt"

_TIME = re.compile(
    r"(?:(?P<date>.*\d)[ T]+)?(\d\d?):(\d\d)(?::(\d\d) *(?:[.,](\d{1,9}))?)?(?: ?([AP])\.?M\.?)?"
    r"(?: ?E[SD]?T| ?(?P<zone>Z|[+-]\d\d:\d\d))?",
    re.ASCII | re.IGNORECASE,
)
_NO_VALUE = re.compile(r"(n/?a|nan|nat|null|none|tbd|-*)", re.IGNORECASE)


class ListedHalt(Struct, frozen=True):
    """One halt from a halt list. A list may have several rows for a halt, as when the resumption is added later."""

    place: str
    source: str
    symbol: str
    start: Instant
    reason: str
    end: Instant | None
    continued: bool = False  # The list says "See Subsequent Halt": a later halt supersedes this halt.
    guessed: bool = False  # The start time was unreadable, so midnight is assumed.
    # The stock was deleted from the market, and does not resume.
    deleted: bool = False
    level: int | None = None  # The circuit breaker level, if the halt is market-wide. Such a halt may have no symbol.

    @property
    def key(self) -> str:
        return f"{self.source} {self.start}"

    @property
    def security(self) -> tuple[str, ...]:
        return readings(STOCK_PREFIX + self.symbol)

    @property
    def identity(self) -> tuple[int, tuple[str, ...]]:
        """Identifies a halt across lists. The start is cut to seconds because only some lists give milliseconds."""
        return self.start // SECOND_NS, self.security


def merge_revisions(halts: Iterable[ListedHalt]) -> list[ListedHalt]:
    """Keep the most final version of each halt, sorted by start. The result does not depend on the input order."""

    def finality(halt: ListedHalt) -> tuple[object, ...]:
        return halt.deleted, halt.end or 0, halt.continued, halt.level or 0, halt.reason, halt.symbol, halt.key

    found: dict[object, ListedHalt] = {}
    for halt in halts:
        found[halt.identity] = max(found.get(halt.identity, halt), halt, key=finality)
    return sorted(found.values(), key=lambda halt: (halt.start, halt.symbol))


class RowReader:
    """Converts rows to halts, and collects the problems found.

    `left_out` describes rows that seem to report a halt but could not be used. `warnings` describes all other flaws.
    """

    def __init__(self, rows: Sequence[Row], source: str, now: Instant | None) -> None:
        self._source = source
        self.warnings: list[str] = []
        self.left_out: list[str] = []
        today = now.to_datetime(NEW_YORK).date() if now else None
        self._start_order = _order_of({_date_text(row.start_date, row.start_time) for row in rows}, today)
        ends = {_date_text(row.end_date, row.end_time) for row in rows}
        self._end_order = "dmy" if self._start_order == "dmy" else _order_of(ends, today)
        days = (_day(_date_text(row.start_date, row.start_time), self._start_order) for row in rows)
        self._last_day = today or max(filter(None, days), default=None)

    def halt(self, row: Row) -> ListedHalt | None:
        start_day = _day(_date_text(row.start_date, row.start_time), self._start_order)
        try:
            if row.symbol or not reasons.is_market_wide(row.reason):
                check_name(row.symbol, "a symbol")
        except Rejected as error:
            # A row with neither a symbol nor a date is a title or a total, not a lost halt.
            (self.left_out if start_day else self.warnings).append(f"{row.place}: {row.flaw or error}")
            return None
        start, flaws = _instant(start_day, row.start_time), list(filter(None, [row.flaw]))
        guessed = start is None
        if start is None:
            written = quoted(f"{row.start_date} {row.start_time}".strip())
            flaws.append(f"expected a time like 12/16/2024 09:30:00, got {written}")
            day = start_day or _day(_date_text(row.end_date, row.end_time), self._end_order) or self._last_day
            if not (row.symbol and (start := _instant(day, "00:00"))):
                self.left_out.append(f"{row.place}: {flaws[-1]}")
                return None
        continued, deleted = row.end_date.lower() == SEE_SUBSEQUENT, reasons.DELETED in reasons.codes_in(row.reason)
        # Nasdaq gives a deleted stock a resumption time, at which its entry leaves the list.
        end = None if continued or deleted or row.flaw else self._end(row, start, start_day, flaws.append)
        if flaws:
            kept = f"counts as halted from {start} until {end or 'further notice'}"
            self.warnings.append(f"{row.place}: {flaws[0]}; {row.symbol or 'the market'} {kept}")
        words, level = reasons.in_words(row.reason), None if guessed else reasons.level_of(row.reason)
        return ListedHalt(row.place, self._source, row.symbol, start, words, end, continued, guessed, deleted, level)

    def _end(self, row: Row, start: Instant, start_day: date | None, flaw: Callable[[str], None]) -> Instant | None:
        """The row's resumption time, or None if it is missing or invalid. An invalid time is reported to `flaw`."""
        if _NO_VALUE.fullmatch(row.end_time):  # Nasdaq gives a resumption's date before its time is known.
            return None
        written = _date_text(row.end_date, row.end_time)
        day = _day(written, self._end_order) if written else start_day
        # A spreadsheet outside the US may rewrite NYSE's resumption dates day first, and leave the halt dates alone. So
        # if either order gives the halt's own date, use that date.
        if start_day in (_day(written, "dmy"), _day(written, "mdy")):
            day = start_day or day
        # A resumption time with fewer fields than the halt time may come from a truncated download, so reject it.
        end = _instant(day, row.end_time) if row.end_time.count(":") >= row.start_time.count(":") else None
        if end is None:
            flaw(f"expected a resumption like 12/16/2024 09:30:00, got {quoted(f'{row.end_date} {row.end_time}')}")
        elif end <= start:
            flaw(f"the resumption at {end} is not after the halt")
        return end if end and end > start else None


def _date_text(date_cell: str, time_cell: str) -> str:
    """Extract the date from a row's date and time cells, either of which may hold both a date and a time."""
    for cell in (time_cell, date_cell):
        if (clock := _TIME.fullmatch(cell[:60])) and clock["date"] and not clock["date"].startswith("1899"):
            return clock["date"]
    return date_cell[:30]


def _order_of(written: set[str], today: date | None) -> str:
    """Choose "mdy", as the exchanges write dates, unless "dmy" fits weekdays much better or alone includes today."""

    def misfits(order: str) -> int:
        dates = (_day(text, order) for text in written if _day(text, "mdy") or _day(text, "dmy"))
        return sum(day is None or day.weekday() > 4 for day in dates)

    def shows_today(order: str) -> bool:
        return today is not None and any(_day(text, order) == today for text in written)

    if misfits("mdy") == misfits("dmy"):
        return "dmy" if shows_today("dmy") and not shows_today("mdy") else "mdy"
    return "dmy" if misfits("mdy") > 2 * misfits("dmy") else "mdy"


@lru_cache(maxsize=4096)
def _day(written: str, order: str) -> date | None:
    """Parse a date in the given order. Dates written with dots always put the day first."""
    return parse_date(written, "dmy" if "." in written else order)


def _instant(day: date | None, time_cell: str) -> Instant | None:
    if day is None or (clock := _TIME.fullmatch(time_cell[:60])) is None:
        return None
    _, hours, minutes, seconds, fraction, half, zone = clock.groups()
    hour = int(hours) % 12 + 12 * (half in "Pp") if half else int(hours)
    try:
        text = datetime.combine(day, time(hour, int(minutes), int(seconds or 0)), NEW_YORK).isoformat()
        return Instant.parse(f"{text[:19]}.{fraction or 0}{(zone or text[19:]).upper()}")
    except ValueError:
        return None
