"""Converts a halt list's rows to halts. A flawed row still gives a halt if its stock and day can be determined."""

import re
from collections.abc import Callable, Iterable, Sequence

from msgspec import Struct

from halts.readers.halt_lists import reasons
from halts.readers.halt_lists.rows import Row
from halts.readers.halt_lists.times import ListTimes
from halts.readers.pauses import latest_end_of_pause
from halts.readers.read_options import ReadOptions
from state_machines.events import Rejected, check_name
from state_machines.subjects import STOCK_PREFIX
from state_machines.symbols.spellings import readings
from state_machines.units import NEW_YORK, SECOND_NS, Instant, quoted

SEE_SUBSEQUENT = "see subsequent halt"

_WILDCARD_OR_LIST = re.compile(r"[,;*?|]")
_TICKER = re.compile(r"[\w .$/^+=#-]*", re.ASCII)
_FOOTER = re.compile(r"\W+|(grand )?total\b.*", re.IGNORECASE)
NO_VALUE = re.compile(r"(n/?a|nan|nat|null|none|tbd|-*)", re.IGNORECASE)


class ListedHalt(Struct, frozen=True, gc=False):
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
    def is_unresumed_pause(self) -> bool:
        return self.end is None and not (self.continued or self.deleted) and reasons.is_pause(self.reason)

    @property
    def until(self) -> Instant | None:
        """The listed resumption or, for a volatility pause that has none, the end of the pause's day."""
        return latest_end_of_pause(self.start) if self.is_unresumed_pause else self.end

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
        if (other := found.setdefault(halt.identity, halt)) is not halt:
            found[halt.identity] = max(other, halt, key=finality)
    return sorted(found.values(), key=lambda halt: (halt.start, halt.symbol))


class RowReader:
    """Converts rows to halts, and collects the problems found.

    `left_out` describes rows that seem to report a halt but could not be used. `warnings` describes all other flaws.
    """

    def __init__(self, rows: Sequence[Row], source: str, now: Instant | None, options: ReadOptions) -> None:
        self._source = source
        self.warnings: list[str] = []
        self.left_out: list[str] = []
        today = now.to_datetime(NEW_YORK).date() if now else None
        self.times = ListTimes(rows, today, options)
        self._last_day = today or max(filter(None, map(self.times.start_day, rows)), default=None)

    def halt(self, row: Row) -> ListedHalt | None:
        start_day = self.times.start_day(row)
        if _WILDCARD_OR_LIST.search(row.symbol) or (start_day is None and _FOOTER.fullmatch(row.symbol)):
            self.warnings.append(f"{row.place}: {quoted(row.symbol)} does not name one stock, so it halts nothing")
            return None
        try:
            if row.symbol or not reasons.is_market_wide(row.reason):
                check_name(row.symbol, "a symbol")
        except Rejected as error:
            # A row with neither a symbol nor a date is a title or a total, not a lost halt.
            (self.left_out if start_day else self.warnings).append(f"{row.place}: {row.flaw or error}")
            return None
        if not _TICKER.fullmatch(row.symbol):
            self.warnings.append(f"{row.place}: {quoted(row.symbol)} is not like a ticker, and is halted as written")
        start, flaws = self.times.instant(start_day, row.start_time), [row.flaw] if row.flaw else []
        guessed = start is None
        if start is None:
            written = quoted(f"{row.start_date} {row.start_time}".strip())
            flaws.append(f"expected a time like 12/16/2024 09:30:00, got {written}")
            day = start_day or self.times.end_day(row) or self._last_day
            if not (row.symbol and (start := self.times.instant(day, "00:00"))):
                self.left_out.append(f"{row.place}: {flaws[-1]}")
                return None
        continued, deleted = row.end_date.lower() == SEE_SUBSEQUENT, reasons.DELETED in reasons.codes_in(row.reason)
        # Nasdaq gives a deleted stock a resumption time, at which its entry leaves the list.
        end = None if continued or deleted or row.flaw else self._end(row, start, flaws.append)
        words, level = reasons.in_words(row.reason), None if guessed else reasons.level_of(row.reason)
        halt = ListedHalt(row.place, self._source, row.symbol, start, words, end, continued, guessed, deleted, level)
        if flaws:
            kept = f"counts as halted from {start} until {halt.until or 'further notice'}"
            self.warnings.append(f"{row.place}: {flaws[0]}; {row.symbol or 'the market'} {kept}")
        return halt

    def _end(self, row: Row, start: Instant, flaw: Callable[[str], None]) -> Instant | None:
        """The row's resumption time, or None if it is missing or invalid. An invalid time is reported to `flaw`."""
        if NO_VALUE.fullmatch(row.end_time):  # Nasdaq gives a resumption's date before its time is known.
            return None
        day = self.times.end_day(row)
        # A resumption time with fewer fields than the halt time may come from a truncated download, so reject it.
        end = self.times.instant(day, row.end_time) if row.end_time.count(":") >= row.start_time.count(":") else None
        if end is None:
            flaw(f"expected a resumption like 12/16/2024 09:30:00, got {quoted(f'{row.end_date} {row.end_time}')}")
        elif end <= start:
            flaw(f"the resumption at {end} is not after the halt")
        return end if end and end > start else None
