"""Lists of single-stock halts: NYSE's CSV downloads and Nasdaq Trader's RSS feed."""

import csv
import io
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from datetime import date, datetime, time
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import iterparse
from msgspec import Struct

from halts.errors import InputError
from halts.files import decode
from halts.readers.compressed import open_binary
from halts.readers.dates import parse_date
from state_machines.events import STOCK_PREFIX, Clock, Event, Halt, OfficialBreaker, Resume, check_name
from state_machines.units import NEW_YORK, Instant, quoted

MAX_LIST_BYTES = 32 * 2**20
MAX_XML_DEPTH = 16
SEE_SUBSEQUENT = "see subsequent halt"

NASDAQ_REASONS = {
    "T1": "news pending",
    "T2": "news out",
    "T12": "information requested",
    **dict.fromkeys(("LUDP", "LUDS", "M"), "volatility pause"),
    **dict.fromkeys(("H4", "H9", "H10", "H11"), "regulatory"),
    **{f"MWC{level}": f"market-wide level {level}" for level in (1, 2, 3)},
    "MWC0": "market-wide carry-over",
    "MWCQ": "market-wide resumption",
}

# Symbol, halt date and time, reason, resumption date and time.
_NASDAQ_TAGS = ("IssueSymbol", "HaltDate", "HaltTime", "ReasonCode", "ResumptionDate", "ResumptionTradeTime")
_NYSE_COLUMNS = ("symbol", "haltdate", "halttime", "reason", "resumedate", "resumetime")
_MARKET_WIDE = re.compile(r"(?:^MWC(?=[1-3Q])|market.?wide\D*)([1-3])?", re.IGNORECASE)
_TIME = re.compile(r"(\d\d?):(\d\d):(\d\d) *(\.\d{1,9})?(?: ?([AP])M)?", re.ASCII | re.IGNORECASE)


class Listed(Struct, frozen=True):
    """One halt. A list may have several rows for it, as when its resumption is added."""

    place: str
    symbol: str
    start: Instant
    reason: str
    end: Instant | None
    continued: bool  # The list says that a later halt takes its place.
    level: int | None = None  # Of a market-wide halt, which may have no symbol.

    def key(self, source: str) -> str:
        return f"{source} {self.start}"


class HaltList(NamedTuple):
    source: str
    rows: int
    halts: list[Listed]  # By start.
    faults: list[str]  # Each malformed row's place and cause.


def is_halt_list(lines: list[str]) -> bool:
    return "".join(lines).lstrip().startswith(("<?xml", "<rss", "<!")) or _header_line(lines) is not None


def _header_line(lines: list[str]) -> int | None:
    squeezed = (re.sub("[^a-z]", "", line[:1000].lower()) for line in lines[:20])
    return next((number for number, line in enumerate(squeezed) if "haltdate" in line and "halttime" in line), None)


def read_file(path: Path) -> HaltList:
    with open_binary(path) as stream:
        return read_list(stream.read(MAX_LIST_BYTES + 1), str(path))


def read_list(data: bytes, name: str) -> HaltList:
    if len(data) > MAX_LIST_BYTES:
        raise InputError(f"{name}: larger than the limit of {MAX_LIST_BYTES:,} bytes for a halt list")
    text = decode(data)
    source, read = ("nasdaq", _nasdaq_rows) if text.lstrip().startswith("<") else ("nyse", _nyse_rows)
    halts: dict[tuple[str, int], Listed] = {}
    faults, rows = [], 0
    for place, cells in read(text, name):
        rows += 1
        try:
            halt = _parse(place, cells)
        except ValueError as error:
            faults.append(f"{place}: {error}")
            continue
        twins = halts.get((halt.symbol, halt.start), halt), halt
        halts[halt.symbol, halt.start] = max(twins, key=lambda each: (each.end or 0, each.continued))
    return HaltList(source, rows, sorted(halts.values(), key=lambda halt: (halt.start, halt.symbol)), faults)


def _nyse_rows(text: str, name: str) -> Iterator[tuple[str, list[str] | str]]:
    """Each row's cells, or what is wrong with its shape."""
    lines = io.StringIO(text, newline=None).readlines()
    first = _header_line(lines)
    if first is None:
        raise InputError(f"{name}: not a halt list: it is not RSS, and has no Halt Date and Halt Time columns")
    delimiter = max(",;\t", key=lines[first].count)
    header = [re.sub("[^a-z]|nyse", "", cell.lower()) for cell in lines[first].split(delimiter)]
    if missing := [column for column in _NYSE_COLUMNS if column not in header]:
        raise InputError(f"{name}:{first + 1}: the halt list has no column for {missing[0]}")
    positions = [header.index(column) for column in _NYSE_COLUMNS]
    # A line at a time, so that one stray quote cannot swallow the rows after it.
    for number, line in enumerate(lines[first + 1 :], first + 2):
        try:
            cells = next(csv.reader([line], delimiter=delimiter))
        except csv.Error as error:
            yield f"{name}:{number}", str(error)
            continue
        if any(cell.strip("\x1a ") for cell in cells):
            whole = len(cells) == len(header)
            fault = f"expected {len(header)} cells, got {len(cells)}"
            yield f"{name}:{number}", [cells[position] for position in positions] if whole else fault


def _nasdaq_rows(text: str, name: str) -> list[tuple[str, list[str] | str]]:
    rows: list[tuple[str, list[str] | str]] = []
    depth = 0
    try:
        for event, element in iterparse(io.StringIO(text.lstrip()), ("start", "end"), forbid_dtd=True):
            if depth == 0 and element.tag != "rss":
                raise InputError(f"{name}: not a halt list: expected RSS, got {quoted(element.tag)}")
            depth += 1 if event == "start" else -1
            if depth > MAX_XML_DEPTH:
                raise InputError(f"{name}: nested deeper than the limit of {MAX_XML_DEPTH}")
            if event == "end" and element.tag == "item":
                fields = {child.tag.rpartition("}")[2]: child.text or "" for child in element}
                rows.append((f"{name}: item {len(rows) + 1}", [fields.get(tag, "") for tag in _NASDAQ_TAGS]))
                element.clear()
    except DefusedXmlException:
        raise InputError(f"{name}: XML with a document type or entities is refused") from None
    except (ParseError, ValueError, LookupError) as error:
        raise InputError(f"{name}: not well-formed XML: {error}") from None
    return rows


def _parse(place: str, cells: list[str] | str) -> Listed:
    if isinstance(cells, str):
        raise ValueError(cells)
    symbol, start_date, start_time, reason, end_date, end_time = (cell.strip() for cell in cells)
    market_wide = _MARKET_WIDE.search(reason)
    if symbol or not market_wide:
        check_name(symbol, "a symbol")
    start_day, end_day = _day(start_date), _day(end_date)
    # Outside the US, a spreadsheet rewrites NYSE's year-first resumption dates day first, and leaves the others.
    if end_day != start_day and end_date != start_date and _day(end_date, "dmy") == start_day:
        end_day = start_day
    start, continued = _instant(start_day, start_date, start_time), end_date.lower() == SEE_SUBSEQUENT
    # Nasdaq gives a resumption's date before its time is known.
    end = _instant(end_day, end_date, end_time) if end_time and not continued else None
    if end is not None and end <= start:
        raise ValueError(f"the resumption at {end} is not after the halt at {start}")
    reason = f"{reason}, {NASDAQ_REASONS[reason]}" if reason in NASDAQ_REASONS else reason[:500] or "regulatory"
    return Listed(
        place, symbol, start, reason, end, continued, int(market_wide[1]) if market_wide and market_wide[1] else None
    )


@lru_cache(maxsize=1024)
def _day(written: str, order: str = "mdy") -> date | None:
    """Nobody puts the month first between points."""
    return parse_date(written, "dmy" if "." in written else order) if len(written) < 30 else None


def _instant(day: date | None, date_text: str, time_text: str) -> Instant:
    """Seconds are required, so that a download cut off in the middle of a time is not believed."""
    clock = _TIME.fullmatch(time_text)
    if day is None or clock is None:
        raise ValueError(f"expected a time like 12/16/2024 09:30:00, got {quoted(f'{date_text} {time_text}')}")
    hour = int(clock[1]) % 12 + 12 * (clock[5] in "Pp") if clock[5] else int(clock[1])
    text = datetime.combine(day, time(hour, int(clock[2]), int(clock[3])), NEW_YORK).isoformat()
    return Instant.parse(text[:19] + (clock[4] or "") + text[19:])


def events_of(source: str, halts: Iterable[Listed]) -> list[tuple[str, Event]]:
    """In time order. A key for each halt lets overlapping ones end apart, and a revision find its halt."""
    events: list[tuple[str, Event]] = []
    unended: dict[str, list[Listed]] = defaultdict(list)
    declared: set[tuple[int, int]] = set()
    for halt in halts:
        # A list may give the market's halt once for each stock, with that stock's own resumption.
        if halt.level and (_date_of(halt), halt.level) not in declared:
            declared.add((_date_of(halt), halt.level))
            until = None if halt.symbol else halt.end
            events.append(
                (halt.place, OfficialBreaker(time=halt.start, level=halt.level, began=halt.start, until=until))
            )
        if not halt.symbol:
            continue
        subject, earlier = STOCK_PREFIX + halt.symbol, unended[halt.symbol]
        key = halt.key(source)
        events.append((halt.place, Halt(time=halt.start, subject=subject, key=key, reason=halt.reason, until=halt.end)))
        # The new halt comes first, so the stock is not open for even an instant.
        for old in [old for old in earlier if old.continued or _date_of(old) < _date_of(halt)]:
            events.append((halt.place, Resume(time=halt.start, subject=subject, key=old.key(source))))
            earlier.remove(old)
        if halt.end is None:
            earlier.append(halt)
    return events


def _date_of(halt: Listed) -> int:
    return halt.start.to_datetime(NEW_YORK).toordinal()


def timeline(found: HaltList) -> list[tuple[str, Event]]:
    """For a replay, which ends with its last event and so needs one at the last resumption."""
    if found.faults:
        raise InputError(found.faults[0])
    events = events_of(found.source, found.halts)
    last = max((halt for halt in found.halts if halt.end), key=lambda halt: halt.end or 0, default=None)
    return [*events, (last.place, Clock(time=last.end))] if last and last.end else events
