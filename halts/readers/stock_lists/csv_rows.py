"""Splits a list in CSV into rows. Every kind of list is split here, and differs only in its `Layout`."""

import csv
import io
import re
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

from halts.errors import InputError
from state_machines.units import quoted

MAX_LINES_A_ROW = 8
HEAD_LINES = 20

JSON_KEY = re.compile(r'"([^"\\]{1,40})"\s*:')
TICKER = re.compile(r"[A-Z][A-Z0-9]{0,7}([ ./$^+=#-][A-Z0-9 ./^+=#-]{0,8})?", re.ASCII | re.IGNORECASE)

_OTHER_ZONE = re.compile(r"(time|dt|ts|at|start|end|ed)[\W_]+([CMP][SD]?T|UTC|GMT)\b", re.IGNORECASE)
_DATE = re.compile(r"\s*\"?\d{1,4}[-/.]\w{1,3}[-/.]\d")


class Layout(NamedTuple):
    """How to recognise the header of one kind of list."""

    what: str  # The kind's name in messages, such as "halt list".
    example: str
    words: re.Pattern[str]  # Every header has one of these words, which rules out most other lines quickly.
    is_header: Callable[[tuple[str, ...]], bool]
    lacks: Callable[[tuple[str, ...]], str | None] = lambda _: None  # Names a needed column that a header lacks.

    def header(self, line: str) -> tuple[tuple[str, ...], str] | None:
        """The headings and the delimiter if the line is this kind's header, or else None."""
        if not self.words.search(line := line[:1000]) or JSON_KEY.search(line):
            return None
        delimiter = max(",;\t|", key=line.count)
        names = tuple(line.rstrip(f"\n {delimiter}").split(delimiter))
        return (names, delimiter) if not any(map(_DATE.match, names)) and self.is_header(names) else None

    def fits(self, head: str) -> bool:
        return any(map(self.header, head.splitlines()[:HEAD_LINES]))


class CsvRow(NamedTuple):
    place: str
    names: tuple[str, ...]
    cells: list[str]
    flaw: str | None  # Set if the row has too few or too many cells.

    def cell(self, pattern: str) -> str:
        """The cell under the first heading whose letters match the pattern, or "" if there is none."""
        index = column(self.names, pattern)
        return self.cells[index].strip() if index is not None and index < len(self.cells) else ""


@lru_cache(maxsize=256)
def column(names: tuple[str, ...], pattern: str) -> int | None:
    """The index of the first heading whose letters, in lower case, match the pattern."""
    return next((at for at, name in enumerate(names) if re.fullmatch(pattern, letters(name))), None)


def letters(heading: str) -> str:
    return re.sub("[^a-z]", "", heading[:60].lower())


def csv_rows(text: str, name: str, layout: Layout) -> Iterator[CsvRow]:
    # Files that were joined have byte-order marks and headers in the middle.
    lines = io.StringIO(text.replace("\ufeff", ""), newline=None).readlines()
    number = next((number for number, line in enumerate(lines[:HEAD_LINES]) if layout.header(line)), None)
    if number is None:
        raise InputError(f"{name}: not a {layout.what}: no line has headings such as {layout.example}")
    while number < len(lines):
        place, used = f"{name}:{number + 1}", 1
        if header := layout.header(lines[number]):
            names, delimiter = header
            if zone := next(filter(_OTHER_ZONE.search, names), None):
                raise InputError(
                    f"{place}: a {layout.what} must be in New York time, and has the heading {quoted(zone)}"
                )
            if lacking := layout.lacks(names):
                raise InputError(f"{place}: the {layout.what} has no column for {lacking}")
        else:
            cells, used = _cells(lines[number : number + MAX_LINES_A_ROW], delimiter)
            if any(cell.strip("\x1a \n") for cell in cells):
                whole = len(cells) >= len(names) and not any(cell.strip() for cell in cells[len(names) :])
                yield CsvRow(place, names, cells, None if whole else f"expected {len(names)} cells, got {len(cells)}")
        number += used


def _cells(lines: Sequence[str], delimiter: str) -> tuple[list[str], int]:
    """Parse one row, and return its cells and its number of lines. A stray quote must not swallow later rows."""
    for used in range(1, len(lines) + 1):
        if used > 1 and any(map(_DATE.match, lines[used - 1].partition('"')[0].split(delimiter))):
            break
        try:
            return next(csv.reader(lines[:used], delimiter=delimiter, skipinitialspace=True, strict=True), []), used
        except csv.Error:
            continue
    return [cell.strip('"\n') for cell in lines[0].split(delimiter)], 1
