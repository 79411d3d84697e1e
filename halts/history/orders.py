"""Checks a table of orders, and gives its columns the names and types that `verdicts.py` works with."""

from collections.abc import Callable, Mapping
from typing import NoReturn

import polars as pl

from halts.errors import InputError
from state_machines.decisions.order import SIDES
from state_machines.subjects import STOCK_PREFIX, VENUES
from state_machines.symbols.names import is_bare
from state_machines.units import YEARS, Instant, quoted

ARGUMENTS = ("time", "subject", "side", "price", "extended", "bid", "market", "strict")
_REQUIRED = ARGUMENTS[:2]
_FLAGS = dict.fromkeys(("true", "t", "yes", "y", "1", "1.0"), True)
_FLAGS |= dict.fromkeys(("false", "f", "no", "n", "0", "0.0", ""), False)

Place = Callable[[int], str]  # Names a row in an error message.


def column_names(renames: Mapping[str, str]) -> dict[str, str]:
    """The name of each argument's column."""
    for argument, name in renames.items():
        if argument not in ARGUMENTS:
            raise InputError(f"unknown keyword {quoted(argument)}; the columns are {', '.join(ARGUMENTS)}")
        if not isinstance(name, str):
            raise InputError(f"{argument}: expected the name of a column, got {quoted(name)}")
    return {argument: renames.get(argument, argument) for argument in ARGUMENTS}


def require_columns(present: list[str], renames: Mapping[str, str], remedy: str) -> None:
    """`remedy` says how to name another column, with {} for the argument."""
    for argument, name in column_names(renames).items():
        if name not in present and (argument in _REQUIRED or argument in renames):
            found = quoted(present, 200)
            raise InputError(
                f"no column is named {quoted(name)}; the columns are {found}, and {remedy.format(argument)}"
            )
        # An order whose price or side was overlooked could wrongly get a yes.
        for other in present if name not in present else ():
            if other.strip().lower() == name and other not in renames.values():
                raise InputError(
                    f"no column is named {quoted(name)}, but {quoted(other)} is close; {remedy.format(argument)}"
                )


class Orders:
    """A checked table of orders. In `rows`, `time` is in nanoseconds, `name` indexes `names`, and `side` SIDES."""

    def __init__(self, frame: pl.DataFrame, renames: Mapping[str, str], place: Place = "row {}".format) -> None:
        self._frame, self._columns, self._place = frame, column_names(renames), place
        given = {argument for argument, name in self._columns.items() if name in frame.columns}
        numbers, self.names = self._names()
        self.rows = (
            pl.DataFrame({"time": self._times(), "name": numbers})
            .with_row_index("row")
            .with_columns(
                side=self._sides() if "side" in given else pl.lit(SIDES.index(None), pl.UInt8),
                **{
                    each: self._prices(each) if each in given else pl.lit(None, pl.Float64) for each in ("price", "bid")
                },
                **{each: self._flags(each) if each in given else False for each in ("extended", "market", "strict")},
            )
        )
        bids = self.rows["bid"]
        self._require("bid", ((bids > 0) & bids.is_finite()).fill_null(True), "a number above 0")

    def refuse(self, argument: str, row: int, cause: str) -> NoReturn:
        raise InputError(f"{self._place(row)}, column {quoted(self._columns[argument])}: {cause}")

    def _cells(self, argument: str) -> pl.Series:
        return self._frame[self._columns[argument]]

    def _text(self, argument: str) -> pl.Series:
        cells = self._cells(argument)
        if cells.dtype.is_nested() or cells.dtype in (pl.Object, pl.Binary, pl.Duration):
            raise InputError(f"column {quoted(cells.name)}: cannot read cells of the type {cells.dtype}")
        return cells.cast(pl.String)

    def _require(self, argument: str, is_good: pl.Series, expected: str) -> None:
        if not is_good.all():
            row = (~is_good).arg_true()[0]
            cell = self._text(argument)[row]
            self.refuse(argument, row, f"expected {expected}, got {'an empty cell' if cell is None else quoted(cell)}")

    def _times(self) -> pl.Series:
        cells = self._cells("time")
        self._require("time", cells.is_not_null(), "a time")
        if cells.dtype == pl.String or cells.is_empty():
            return pl.Series([self._parse_time(row, cell) for row, cell in enumerate(cells)], dtype=pl.Int64)
        if not isinstance(cells.dtype, pl.Datetime):
            raise InputError(f"column {quoted(cells.name)}: expected times with a zone, got the type {cells.dtype}")
        if cells.dtype.time_zone is None:
            raise InputError(
                f"column {quoted(cells.name)}: the times have no zone; set one with dt.replace_time_zone in polars, "
                "or dt.tz_localize in pandas"
            )
        unit_ns = {"ms": 10**6, "us": 1000, "ns": 1}[cells.dtype.time_unit]
        counts, end_ns = cells.to_physical(), Instant.parse(f"{YEARS[-1]}-12-31T23:59:59Z")
        self._require("time", (counts >= 0) & (counts <= end_ns // unit_ns), f"a year from {YEARS[0]} to {YEARS[-1]}")
        return counts * unit_ns

    def _parse_time(self, row: int, cell: str) -> int:
        try:
            return int(Instant.parse(cell.strip()))
        except ValueError as error:
            self.refuse("time", row, str(error))

    def _names(self) -> tuple[pl.Series, list[str]]:
        cells = self._text("subject")
        self._require("subject", cells.is_not_null(), "a subject")
        distinct = cells.unique()
        names = [name.strip() for name in distinct]
        # CME and CBOE are tickers too, so in a table that has other bare tickers they name stocks.
        if any(is_bare(name) and name not in VENUES for name in names):
            names = [STOCK_PREFIX + name if is_bare(name) else name for name in names]
        return cells.cast(pl.Enum(distinct)).to_physical().cast(pl.UInt32), names

    def _coded(self, argument: str, codes: Mapping[str, int], expected: str) -> pl.Series:
        """Look up each cell, whatever its case. Only the few distinct cells are read one by one."""
        cells = self._text(argument).fill_null("")
        distinct = cells.unique()
        found = pl.Series([codes.get(cell.strip().lower().replace(" ", "_")) for cell in distinct], dtype=pl.UInt8)
        coded = found.gather(cells.cast(pl.Enum(distinct)).to_physical())
        self._require(argument, coded.is_not_null(), expected)
        return coded

    def _sides(self) -> pl.Series:
        codes = {side or "": number for number, side in enumerate(SIDES)}
        return self._coded("side", codes, "buy, sell, sell_short or sell_short_exempt")

    def _flags(self, argument: str) -> pl.Series:
        if self._cells(argument).dtype == pl.Boolean:
            return self._cells(argument).fill_null(False)
        return self._coded(argument, {word: int(value) for word, value in _FLAGS.items()}, "true or false") == 1

    def _prices(self, argument: str) -> pl.Series:
        cells = self._cells(argument)
        if cells.dtype == pl.Float64 or cells.dtype.is_integer():
            return cells.cast(pl.Float64)
        # Any other number goes through text, so that a 32-bit 9.55 does not become 9.5500002.
        text = self._text(argument).str.strip_chars().replace("", None)
        prices = text.cast(pl.Float64, strict=False)
        self._require(argument, prices.is_not_null() | text.is_null(), "a number")
        return prices
