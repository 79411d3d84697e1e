"""One sheet of an xlsx workbook."""

import re
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path

import fastexcel
import polars as pl

from halts.readers.compressed import check_expansion
from halts.readers.prices.layout import holds_prices
from halts.readers.prices.table import HEAD_ROWS, Table, Types, numbered
from state_machines.units import quoted

MAX_UNPACKED_BYTES = 256 << 20
MAX_CELLS = 20_000_000


class Excel(Table):
    def __init__(self, path: Path, sheet: str | None) -> None:
        super().__init__(path)
        try:
            self._check_size()
            book = fastexcel.read_excel(path.read_bytes())
            names = book.sheet_names
            if sheet is not None and sheet not in names:
                raise self.error(f"--sheet {quoted(sheet)} is not one of {quoted(names, 200)}")
            sheets = {
                name: book.load_sheet(name, header_row=None, skip_rows=0, dtypes="string").to_polars()
                for name in (names if sheet is None else [sheet])
            }
        except (fastexcel.FastExcelError, zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError):
            raise self.error("this is not a readable xlsx workbook; if it is inside a zip, unzip it") from None
        heads = {name: list(map(list, cells.head(HEAD_ROWS).fill_null("").rows())) for name, cells in sheets.items()}
        filled = [name for name, head in heads.items() if holds_prices(head)]
        if len(filled) > 1:
            raise self.error(f"the sheets {quoted(filled, 200)} all hold data: choose one with --sheet")
        if not filled:
            raise self.error("found no sheet with times and prices")
        self.head, self._cells = heads[filled[0]], sheets[filled[0]]
        if len(names) > 1:
            self.assumed.append(f"sheet {quoted(filled[0])}")

    def _check_size(self) -> None:
        """A sheet is loaded whole, as a grid out to its farthest cell."""
        with zipfile.ZipFile(self.path) as archive:
            size = sum(member.file_size for member in archive.infolist())
            check_expansion(self.path, self.path.stat().st_size, size)
            if size > MAX_UNPACKED_BYTES:
                raise self.error(f"it unpacks to over {MAX_UNPACKED_BYTES >> 20} MB: save it as CSV")
            for name in archive.namelist():
                content = archive.read(name) if "worksheets/" in name else b""
                columns = {match[1] for match in re.finditer(rb' r="([A-Z]{1,3})\d', content)}
                width = max(
                    (sum((c - 64) * 26**i for i, c in enumerate(column[::-1])) for column in columns), default=0
                )
                height = max(map(int, re.findall(rb'row r="(\d{1,9})"', content)), default=0)
                if width * height > MAX_CELLS:
                    raise self.error(f"a sheet spans over {MAX_CELLS:,} cells: save it as CSV")

    def chunks(self, start: int, width: int, types: Types) -> Iterator[pl.DataFrame]:
        self.progress = 1.0
        cells = self._cells.rename({name: str(index) for index, name in enumerate(self._cells.columns)})
        yield numbered(cells.slice(start), start + 1)
