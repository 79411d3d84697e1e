"""Reads a complete halt list from a file or from downloaded bytes."""

import re
from typing import NamedTuple

from halts.errors import InputError
from halts.readers.halt_lists.halts import ListedHalt, RowReader, merge_revisions
from halts.readers.halt_lists.rows import Row, is_rss, rows_of
from halts.readers.halt_lists.times import Ambiguity
from halts.readers.read_options import ReadOptions
from halts.readers.stock_lists.kinds import text_of_list
from state_machines.units import Instant

MAX_SYMBOLS_A_ROW = 20

_STATED_COUNT = re.compile(r'(?:"totalCount"\s*:\s*|numItems>)(\d{1,9})')


class HaltList(NamedTuple):
    is_rss: bool
    rows: int
    halts: list[ListedHalt]  # Sorted by start.
    warnings: list[str]  # Each flawed row's place, its flaw and how it was read.
    left_out: list[str]  # A message for each row that reports a halt but has no usable symbol or date.
    cut_short: str | None  # A message, if the list has fewer rows than its own stated count.
    ambiguities: list[Ambiguity]  # Each is among the warnings too.


def read_list(data: bytes, name: str, options: ReadOptions | None = None) -> HaltList:
    return parse_list(text_of_list(data, name), name, options=options)


def parse_list(
    text: str, name: str, source: str | None = None, now: Instant | None = None, options: ReadOptions | None = None
) -> HaltList:
    """Parse a halt list. `source` prefixes each halt's key. A halt with no readable date starts on the day of `now`."""
    rows = [each for row in rows_of(text, name) for each in _split_by_symbol(row)]
    reader = RowReader(rows, source or ("nasdaq" if is_rss(text) else "nyse"), now, options or ReadOptions())
    halts = merge_revisions(filter(None, map(reader.halt, rows)))
    if rows and not halts:
        raise InputError([*reader.left_out, *reader.warnings][0])
    count = max(map(int, _STATED_COUNT.findall(text)), default=0)
    cut_short = f"{name}: it says that it has {count:,} rows, and has {len(rows):,}" if count > len(rows) else None
    # Nasdaq writes its RSS feed itself, month first and on a 24-hour clock.
    ambiguities = [] if is_rss(text) else reader.times.ambiguities
    warnings = [*(f"{each.cause}, and is read {each.assumed}" for each in ambiguities), *reader.warnings]
    return HaltList(is_rss(text), len(rows), halts, warnings, reader.left_out, cut_short, ambiguities)


def _split_by_symbol(row: Row) -> list[Row]:
    """Split a row into one row for each stock, from a symbol cell such as "ZZA, ZZB", "NYSE:ZZA" or "ZZA*".

    Nasdaq marks a called security with a trailing "*", which NYSE spells " CL". Symbols beyond the limit stay together
    in one row, which draws a warning.
    """
    if row.symbol.isalpha():
        return [row]
    parts = filter(None, map(str.strip, re.split("[,;|]", row.symbol, maxsplit=MAX_SYMBOLS_A_ROW)))
    symbols = (re.sub(r"(?<=\w) ?\*$", " CL", part.rpartition(":")[2].strip()) for part in parts)
    return [row._replace(symbol=symbol) for symbol in symbols] or [row]
