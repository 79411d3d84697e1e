"""Reads prices from a Parquet file, in chunks."""

from collections.abc import Iterator
from pathlib import Path

import polars as pl
import polars.selectors as cs

from halts.readers.compressed import check_expansion
from halts.readers.prices.formats.table import HEAD_ROWS, Table, Types, with_line_numbers

CHUNK_ROWS = 500_000


class Parquet(Table):
    def __init__(self, path: Path) -> None:
        super().__init__(path)
        scan = pl.scan_parquet(path.absolute(), glob=False, hive_partitioning=False)
        self._height: int = scan.select(pl.len()).collect().item()
        check_expansion(path, path.stat().st_size, self._height)
        # A trade's conditions may be a list of letters.
        lists = cs.list(cs.string() | cs.integer()).cast(pl.List(pl.String)).list.join(" ")
        self._scan = (
            scan.with_columns(lists)
            .select(~(cs.nested() | cs.binary() | cs.duration()))
            .with_columns(cs.time().dt.to_string("%T%.f"))
        )
        first = self._scan.head(HEAD_ROWS).cast(pl.String).fill_null("").collect()
        self.head = [first.columns, *map(list, first.rows())]

    def chunks(self, start: int, width: int, types: Types) -> Iterator[pl.DataFrame]:
        scan = self._scan.rename({name: str(index) for index, name in enumerate(self.head[0])})
        for offset in range(max(start - 1, 0), self._height, CHUNK_ROWS):
            self.progress = min(1, (offset + CHUNK_ROWS) / self._height)
            yield with_line_numbers(scan.slice(offset, CHUNK_ROWS).collect(), offset + 1)
