"""One whole list, from a file or a download."""

from pathlib import Path
from typing import NamedTuple

from halts.errors import InputError
from halts.files import decode
from halts.readers.compressed import open_binary
from halts.readers.halt_lists.halts import Listed, RowReader, merged
from halts.readers.halt_lists.rows import is_rss, rows_of
from state_machines.units import Instant

MAX_LIST_BYTES = 32 * 2**20


class HaltList(NamedTuple):
    is_rss: bool
    rows: int
    halts: list[Listed]  # By start.
    warnings: list[str]  # Each flawed row's place, its flaw and how it was read.
    left_out: list[str]  # Each row that shows a halt, and not of what or on which day.


def file_bytes(path: Path) -> bytes:
    with open_binary(path) as stream:
        return stream.read(MAX_LIST_BYTES + 1)


def read_list(data: bytes, name: str, source: str | None = None, now: Instant | None = None) -> HaltList:
    """`source` begins each halt's key. A halt with no date that can be read begins on the day of `now`."""
    if len(data) > MAX_LIST_BYTES:
        raise InputError(f"{name}: larger than the limit of {MAX_LIST_BYTES:,} bytes for a halt list")
    text = decode(data)
    rows = list(rows_of(text, name))
    reader = RowReader(rows, source or ("nasdaq" if is_rss(text) else "nyse"), now)
    halts = merged(filter(None, map(reader.halt, rows)))
    if rows and not halts:
        raise InputError([*reader.left_out, *reader.warnings][0])
    return HaltList(is_rss(text), len(rows), halts, reader.warnings, reader.left_out)
