"""A file of any format, seen as rows of cells."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path

import polars as pl

from halts.errors import InputError

HEAD_ROWS = 200
MAX_COLUMNS = 1000

Row = list[str]
Warn = Callable[[str, int | None], None]  # A cause and its line.
Types = Mapping[str, type[pl.DataType]]


class Table(ABC):
    head: list[Row]  # The first rows as text, with any titles and header.
    progress = 0.0

    def __init__(self, path: Path) -> None:
        self.path = path
        self.assumed: list[str] = []

    @abstractmethod
    def chunks(self, start: int, width: int, types: Types) -> Iterator[pl.DataFrame]:
        """The rows from `head[start]` on, as the columns `line`, `0`, `1` and so on. Each call starts afresh.

        A column may come as the type that `types` suggests, where all its cells fit that.
        """

    def error(self, cause: str, line: int | None = None) -> InputError:
        return InputError(f"{self.path}: {cause}" if line is None else f"{self.path}:{line}: {cause}")


def numbered(frame: pl.DataFrame, first_line: int) -> pl.DataFrame:
    return frame.with_columns(line=pl.int_range(first_line, first_line + frame.height, dtype=pl.Int64))


def text(cells: pl.Series) -> pl.Series:
    """Trimmed, without a spreadsheet's marks for text (='...' or a leading apostrophe), and null where empty."""
    return cells.cast(pl.String).str.strip_chars(" \t\r\n\xa0\u202f\u200b\ufeff\x1a\"'=").replace("", None)
