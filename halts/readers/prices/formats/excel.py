"""Reads prices from one sheet of an Excel workbook."""

from collections.abc import Iterator
from pathlib import Path

import polars as pl

from halts.readers.prices.formats.table import HEAD_ROWS, Table, Types, with_line_numbers
from halts.readers.prices.layout import holds_prices
from halts.readers.workbooks import read_sheets
from state_machines.units import quoted


class Excel(Table):
    def __init__(self, path: Path, sheet: str | None) -> None:
        super().__init__(path)
        sheets = read_sheets(path, sheet)
        heads = {name: list(map(list, cells.head(HEAD_ROWS).fill_null("").rows())) for name, cells in sheets.items()}
        filled = [name for name, head in heads.items() if holds_prices(head)]
        if len(filled) > 1:
            raise self.error(f"the sheets {quoted(filled, 200)} all hold data: choose one with --sheet")
        if not filled:
            self.head = next(iter(heads.values()), [])
            raise self.unrecognised("found no sheet with times and prices")
        self.head, self._cells = heads[filled[0]], sheets[filled[0]]
        if len(sheets) > 1 or sheet is not None:
            self.assumed.append(f"sheet {quoted(filled[0])}")

    def chunks(self, start: int, width: int, types: Types) -> Iterator[pl.DataFrame]:
        self.progress = 1.0
        cells = self._cells.rename({name: str(index) for index, name in enumerate(self._cells.columns)})
        yield with_line_numbers(cells.slice(start), start + 1)
