"""Merges any number of stock files, each in any order, into one table in order of time."""

from collections.abc import Callable, Iterator, Sequence

import polars as pl

from halts.readers.prices import bars
from halts.readers.prices.formats.table import text
from halts.readers.prices.ordering import DiskSort
from halts.readers.prices.reader import PriceFile
from halts.readers.prices.stocks import tape_letters
from halts.readers.read_options import stock_subject
from state_machines.symbols.names import is_readable
from state_machines.units import NEVER_NS, quoted

MAX_VALUES = 100_000  # The engine follows no more stocks than this.


class Codes:
    """Numbers the distinct values of a text column, so that each spelling is checked once and each row is small."""

    def __init__(self, read: Callable[[str], str]) -> None:
        self._read = read
        self.values: dict[str, int] = {}
        self._by_spelling: dict[str, int] = {}

    def of(self, cells: pl.Series, lines: pl.Series, file: PriceFile) -> pl.Series:
        cells = cells.cast(pl.String).fill_null("")
        positions = cells.cast(pl.Enum(list(self._by_spelling)), strict=False).to_physical()
        if positions.has_nulls():
            new = cells.filter(positions.is_null()).unique(maintain_order=True)
            for spelling, plain in zip(new, text(new).fill_null(""), strict=True):
                try:
                    self._by_spelling[spelling] = self.values.setdefault(self._read(plain), len(self.values))
                    if len(self.values) > MAX_VALUES:
                        raise ValueError(f"the column has over {MAX_VALUES:,} different values")
                except ValueError as error:
                    raise file.table.error(str(error), lines.filter(cells == spelling)[0]) from None
            positions = cells.cast(pl.Enum(list(self._by_spelling))).to_physical()
        return pl.Series(list(self._by_spelling.values()), dtype=pl.UInt32).gather(positions)


class StockRows:
    """Reads the files once. Iteration yields batches with each file's own columns, and null for another file's.

    `file`, `stock` and `conditions` are positions in the lists `files`, `stocks` and `conditions`.
    """

    def __init__(self, files: Sequence[PriceFile]) -> None:
        self.files, self._sorted = files, DiskSort()
        stocks, conditions = Codes(stock_subject), Codes(tape_letters)
        first_times: dict[int, int] = {}
        self.stocks_by_file: list[set[int]] = [set() for _ in files]
        for number, file in enumerate(files):
            for frame in file.batches():
                coded = [stocks.of(frame["symbol"], frame["line"], file).alias("stock")]
                if "conditions" in frame.columns:
                    coded.append(conditions.of(frame["conditions"], frame["line"], file).alias("conditions"))
                frame = frame.with_columns(*coded, file=pl.lit(number, pl.UInt16)).drop("symbol")
                # In a file that is sorted by time, most batches have neither a new stock nor an earlier time.
                is_known = len(self.stocks_by_file[number]) == len(stocks.values)
                if not is_known or (frame["time_ns"] < max(first_times.values())).any():
                    for stock, time_ns in frame.group_by("stock").agg(pl.col("time_ns").min()).iter_rows():
                        first_times[stock] = min(time_ns, first_times.get(stock, NEVER_NS))
                        self.stocks_by_file[number].add(stock)
                self._sorted.add(frame)
            if not self.stocks_by_file[number]:
                raise file.table.error("it holds no prices")
        self.stocks, self.conditions = list(stocks.values), list(conditions.values)
        for file, codes in zip(files, self.stocks_by_file, strict=True):
            for subject in sorted(self.stocks[code] for code in codes if not is_readable(self.stocks[code]))[:1]:
                file.table.warn(f"{quoted(subject)} does not look like a stock's symbol, so its state is unknown")
        self.first_ns = {subject: first_times[code] for subject, code in stocks.values.items()}

    @property
    def progress(self) -> float:
        return self._sorted.progress

    def __iter__(self) -> Iterator[pl.DataFrame]:
        for frame in self._sorted:
            yield self._without_repeated_bars(frame) if "close" in frame.columns else frame

    def _without_repeated_bars(self, frame: pl.DataFrame) -> pl.DataFrame:
        is_repeat = pl.col("close").is_not_null() & ~pl.struct("file", "stock", "time_ns").is_first_distinct()
        for number in frame.filter(is_repeat)["file"].unique():
            own = frame.filter(file=number).sort("stock", maintain_order=True)
            bars.without_duplicates(own, self.files[number].table)
        return frame.filter(~is_repeat)
