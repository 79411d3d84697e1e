"""Reads listed securities from Nasdaq Trader's two symbol directories, or from a table of tiers and leverage."""

import re
from collections.abc import Iterable, Sequence
from datetime import datetime
from typing import Literal, NamedTuple

from halts.errors import InputError
from halts.readers.stock_lists.csv_rows import TICKER, CsvRow, Layout, column, csv_rows
from state_machines.events import Listing
from state_machines.subjects import STOCK_PREFIX
from state_machines.symbols.spellings import readings
from state_machines.units import NEW_YORK, Instant, quoted, to_ns

DIRECTORIES = ("nasdaqlisted.txt", "otherlisted.txt")
MAX_LEVERAGE = 100

Tier = Literal[0, 1, 2]

_SYMBOL = "(act|stock|issue)?symbol|ticker(symbol)?|sym|stock|subject"
_TIER, _LEVERAGE = "(luld)?tier", "leverage(ratio|factor)?"
_PRICES = ".*(price|close|last|bid)|(trade)?(date|time|datetime|timestamp)"
_FILE_TIME = re.compile(r"File Creation Time:? *(\d\d)(\d\d)(\d{4}) ?(\d\d):?(\d\d)", re.ASCII | re.IGNORECASE)
_TIERS: dict[str, Tier] = {"0": 0, "1": 1, "2": 2}
_WARRANT_OR_RIGHT = re.compile(r"\b(warrants?|rights?)\b", re.IGNORECASE)
_OTHER_SECURITY = re.compile(r"\b(units?|shares?|stock|notes?|depositary|ADS|ETF|fund)\b", re.IGNORECASE)


def _is_header(names: tuple[str, ...]) -> bool:
    has_tiers = column(names, f"{_TIER}|{_LEVERAGE}") is not None and column(names, _PRICES) is None
    return column(names, _SYMBOL) is not None and (has_tiers or _directory_of(names) is not None)


LAYOUT = Layout(
    "list of securities",
    "Symbol and Test Issue, or Symbol and Tier",
    re.compile("test.?issue|tier|leverage", re.IGNORECASE),
    _is_header,
)


class Security(NamedTuple):
    subject: str  # In NYSE's spelling.
    tier: Tier | None = None
    leverage: float | None = None

    def event(self, time: Instant) -> Listing:
        return Listing(time=time, subject=self.subject, tier=self.tier, leverage=self.leverage)


class Listings(NamedTuple):
    securities: list[Security]
    whole: dict[str, Instant]  # When each directory was made, for the directories that reach their last line.
    is_directory: bool
    warnings: list[str]
    left_out: list[str]
    cut_short: str | None


def read_listings(text: str, name: str) -> Listings:
    securities, whole, warnings, left_out = [], {}, list[str](), list[str]()
    unfinished: set[str] = set()  # The directories that have rows after which no file time has come.
    for row in csv_rows(text, name, LAYOUT):
        directory = _directory_of(row.names)
        try:
            if directory and (made := _file_time(row)):
                if directory in unfinished:
                    whole[directory] = made
                unfinished.discard(directory)
            elif not directory:
                securities.append(_from_tiers(row))
            elif row.cell("testissue").upper() != "Y":
                securities.append(_from_directory(row))
                unfinished.add(directory)
        except ValueError as error:
            # A security that is missing from a directory is only unknown, but a missing tier changes its bands.
            (warnings if directory else left_out).append(f"{row.place}: {error}")
    if not securities:
        raise InputError([*left_out, *warnings, f"{name}: it lists no securities"][0])
    cut_short = f"{name}: it has no last line with the File Creation Time, so it is cut short" if unfinished else None
    return Listings(securities, whole, bool(whole or unfinished), warnings, left_out, cut_short)


def missing_directories(lists: Iterable[Listings]) -> list[str]:
    """The directories that none of the lists holds whole. Listings are covered only if there are none."""
    whole = {directory for each in lists for directory in each.whole}
    return [directory for directory in DIRECTORIES if directory not in whole]


def merge(lists: Sequence[Listings]) -> list[Security]:
    """One entry for each security. A table of tiers overrides a directory, and a later row an earlier one."""
    merged: dict[str, Security] = {}
    for each in sorted(lists, key=lambda each: not each.is_directory):
        for security in each.securities:
            before = merged.get(security.subject, security)
            tier = before.tier if security.tier is None else security.tier
            merged[security.subject] = Security(security.subject, tier, security.leverage or before.leverage)
    return list(merged.values())


def _directory_of(names: tuple[str, ...]) -> str | None:
    if column(names, "testissue") is None:
        return None
    return DIRECTORIES[column(names, "actsymbol") is not None]


def _file_time(row: CsvRow) -> Instant | None:
    if not (found := _FILE_TIME.search(" ".join(row.cells))):
        return None
    month, day, year, hour, minute = map(int, found.groups())
    return Instant(to_ns(datetime(year, month, day, hour, minute, tzinfo=NEW_YORK)))


def _subject(symbol: str) -> str:
    if not TICKER.fullmatch(symbol):
        raise ValueError(f"expected a symbol, got {quoted(symbol)}")
    return readings(STOCK_PREFIX + symbol)[0]


def _from_directory(row: CsvRow) -> Security:
    if row.flaw:
        raise ValueError(f"{row.flaw}, so the row lists nothing")
    if not row.cell("testissue"):
        raise ValueError("the Test Issue cell is empty, as in a title or a total, so the row lists nothing")
    # Only the consolidated tape's spelling has one meaning. ACT's XYZ.A may be a class or a warrant, and Nasdaq's
    # XYZ-A is a preferred share where other vendors mean a class.
    symbol = row.cell("cqssymbol") or row.cell(_SYMBOL)
    subject = _subject(symbol)
    has_suffix = subject.partition(" ")[2].startswith(("WS", "RT"))
    is_named = _directory_of(row.names) == DIRECTORIES[0] and _names_warrant_or_right(symbol, row.cell("securityname"))
    return Security(subject, 0 if (has_suffix or is_named) and row.cell("etf").upper() != "Y" else None)


def _names_warrant_or_right(symbol: str, name: str) -> bool:
    """Whether a Nasdaq security is a warrant or a right. The name of a unit or a share may mention one too."""
    description = name.partition(" - ")[2] or name
    if not (found := _WARRANT_OR_RIGHT.search(description)):
        return False
    return symbol[4:] in ("W", "R") or not _OTHER_SECURITY.search(
        description if description == name else description[: found.start()]
    )


def _from_tiers(row: CsvRow) -> Security:
    if row.flaw and len(row.cells) > len(row.names):
        raise ValueError(row.flaw)
    tier, leverage = row.cell(_TIER), row.cell(_LEVERAGE)
    digit = re.sub(r"^(tier|t) ?|[.,]0+$", "", tier.lower())
    if tier and digit not in _TIERS:
        raise ValueError(f"expected a tier of 1, 2 or 0, got {quoted(tier)}")
    # An inverse fund's sign is dropped, since only the size of its leverage widens its bands.
    size = re.fullmatch(r"[+-]?(\d{1,3}([.,]\d{1,6})?) ?x?", leverage, re.ASCII | re.IGNORECASE)
    times = float(size[1].replace(",", ".")) if size else None
    if leverage and not (times and times <= MAX_LEVERAGE):
        raise ValueError(f"expected a leverage such as 2 or 3x, up to {MAX_LEVERAGE}, got {quoted(leverage)}")
    return Security(_subject(row.cell(_SYMBOL).removeprefix(STOCK_PREFIX)), _TIERS.get(digit), times)
