"""Reads a complete halt list from a file or from downloaded bytes."""

import re
from pathlib import Path
from typing import NamedTuple

from halts.errors import InputError
from halts.files import decode
from halts.readers.compressed import ZIP, open_binary
from halts.readers.halt_lists.halts import ListedHalt, RowReader, merge_revisions
from halts.readers.halt_lists.rows import Row, is_rss, looks_like_list, rows_of
from state_machines.units import Instant

MAX_LIST_BYTES = 32 * 2**20
MAX_SYMBOLS_A_ROW = 20

_STATED_COUNT = re.compile(r'(?:"totalCount"\s*:\s*|numItems>)(\d{1,9})')


class HaltList(NamedTuple):
    is_rss: bool
    rows: int
    halts: list[ListedHalt]  # Sorted by start.
    warnings: list[str]  # Each flawed row's place, its flaw and how it was read.
    left_out: list[str]  # A message for each row that reports a halt but has no usable symbol or date.
    cut_short: str | None  # A message, if the list has fewer rows than its own stated count.


def read_list_bytes(path: Path) -> bytes:
    with open_binary(path) as stream:
        data = stream.read(MAX_LIST_BYTES + 1)
    return sheets_of_halts(path).encode() if data.startswith(ZIP) else data


def sheets_of_halts(path: Path, rows: int | None = None) -> str:
    """The workbook's sheets that are halt lists, joined into one CSV text."""
    from halts.readers.workbooks import as_csv  # Imported here because it loads polars, which is slow.

    return "".join(sheet for sheet in as_csv(path, rows) if looks_like_list(sheet[:8192]))


def read_list(data: bytes, name: str, source: str | None = None, now: Instant | None = None) -> HaltList:
    """Parse a halt list. `source` prefixes each halt's key. A halt with no readable date starts on the day of `now`."""
    if len(data) > MAX_LIST_BYTES:
        raise InputError(f"{name}: larger than the limit of {MAX_LIST_BYTES:,} bytes for a halt list")
    text = decode(data)
    rows = [each for row in rows_of(text, name) for each in _split_by_symbol(row)]
    reader = RowReader(rows, source or ("nasdaq" if is_rss(text) else "nyse"), now)
    halts = merge_revisions(filter(None, map(reader.halt, rows)))
    if rows and not halts:
        raise InputError([*reader.left_out, *reader.warnings][0])
    count = max(map(int, _STATED_COUNT.findall(text)), default=0)
    cut_short = f"{name}: it says that it has {count:,} rows, and has {len(rows):,}" if count > len(rows) else None
    return HaltList(is_rss(text), len(rows), halts, reader.warnings, reader.left_out, cut_short)


def _split_by_symbol(row: Row) -> list[Row]:
    """Split a row into one row for each stock, cleaning up symbol cells such as "ZZA, ZZB", "NYSE:ZZA" or "ZZA*"."""
    if not re.search("[,;:*]", row.symbol):
        return [row]
    symbols = [each.rpartition(":")[2].strip("* ") for each in re.split("[,;]", row.symbol)]
    return [row._replace(symbol=symbol) for symbol in symbols[:MAX_SYMBOLS_A_ROW] if symbol] or [row]
