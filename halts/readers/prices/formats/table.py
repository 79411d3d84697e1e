"""The interface that every price file format implements: rows of cells, with errors and warnings by line."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path

import polars as pl

from halts.errors import InputError
from halts.readers.compressed import member_name
from halts.readers.other_files import by_headings

HEAD_ROWS = 200
MAX_TITLE_ROWS = 10  # How many rows are searched for the headings of a table that holds no prices.
MAX_COLUMNS = 1000
MAX_LINES_NAMED = 5

Row = list[str]
Types = Mapping[str, type[pl.DataType]]


class Table(ABC):
    head: list[Row]  # The first rows as text, with any titles and header.
    progress = 0.0
    used_columns: Collection[str] = ()  # If any are named, `chunks` may leave the other columns out.

    def __init__(self, path: Path) -> None:
        self.path = path
        self.file_names = [member_name(path), path.name]  # Either name may give the instrument or the date.
        self.assumed: list[str] = []
        self.warnings: list[str] = []
        self._warned: dict[str, set[int | None]] = {}

    @abstractmethod
    def chunks(self, start: int, width: int, types: Types) -> Iterator[pl.DataFrame]:
        """Reread the file, and yield the rows from `head[start]` on, with the columns `line`, `0`, `1` and so on.

        `types` is a hint: an implementation may use a column's suggested type if all its cells fit that type.
        """

    def error(self, cause: str, line: int | None = None) -> InputError:
        return InputError(f"{self.path}: {cause}" if line is None else f"{self.path}:{line}: {cause}")

    def unrecognised(self, cause: str, line: int | None = None) -> InputError:
        """The error for a table that does not seem to hold prices. It names what the table seems to be, if it can."""
        other = by_headings(cell for row in self.head[:MAX_TITLE_ROWS] for cell in row)
        return self.error(f"this seems to be {other}. As a price file: {cause}" if other else cause, line)

    def warn(self, cause: str, line: int | None = None, most: int = 1) -> None:
        """Record a warning, for at most `most` lines with the same cause."""
        lines = self._warned.setdefault(cause, set())
        if line not in lines and len(lines) < most:
            lines.add(line)
            more = " (any further ones are not named)" if len(lines) == most > 1 else ""
            self.warnings.append(str(self.error(cause + more, line)))

    def skip(self, frame: pl.DataFrame, fault: pl.Expr, cause: str) -> pl.DataFrame:
        """Drop the rows that match `fault`, and warn about the first few."""
        lines = frame.filter(fault)["line"]
        for line in lines.head(MAX_LINES_NAMED):
            self.warn(f"{cause}, so the row was skipped", line, MAX_LINES_NAMED)
        return frame.filter(~fault) if len(lines) else frame


def with_line_numbers(frame: pl.DataFrame, first_line: int) -> pl.DataFrame:
    return frame.with_columns(line=pl.int_range(first_line, first_line + frame.height, dtype=pl.Int64))


def text(cells: pl.Series) -> pl.Series:
    """Cells as trimmed strings, without spreadsheet text markers (='...' or a leading '). Empty cells become null."""
    return cells.cast(pl.String).str.strip_chars(" \t\r\n\xa0\u202f\u200b\ufeff\x1a\"'=").replace("", None)
