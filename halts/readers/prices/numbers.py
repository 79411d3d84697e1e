"""Converts a column of cells to prices, as integer billionths of a point."""

from decimal import Decimal

import polars as pl

from halts.readers.prices.formats.table import text
from state_machines.units import PRICE_SCALE

MISSING = ["null", "nan", "na", "n/a", "#n/a", "#n/a n/a", "none", "nd", ".", "-", "--"]
_GRAMMARS = {
    "point": r"^[+-]?(\d*|\d{1,3}([, ]\d{3})+)(\.\d*)?([eE][+-]?\d+)?$",
    "comma": r"^[+-]?(\d*|\d{1,3}([. ]\d{3})+)(,\d*)?([eE][+-]?\d+)?$",
}


def _without_currency(cells: pl.Series) -> pl.Series:
    return text(cells).str.replace_all(r"^(US\$|\$|USD)\s*|\s*(\$|USD)$", "").str.replace_all(r"[\s'\u2019]", " ")


def to_floats(cells: pl.Series, decimal: str) -> pl.Series:
    """Parse cells as floats. A missing value becomes null, and text that is not a number becomes infinity."""
    if cells.dtype.is_numeric():
        return cells.cast(pl.Float64).fill_nan(None)
    if decimal == "point" and cells.dtype == pl.String:
        plain = cells.cast(pl.Float64, strict=False)
        if plain.null_count() == cells.null_count():
            return plain.fill_nan(None)
    cell = pl.first()
    digits = cell.str.replace_all("[, ]" if decimal == "point" else "[. ]", "").str.replace(",", ".", literal=True)
    number = pl.when(cell.str.contains(_GRAMMARS[decimal])).then(digits.cast(pl.Float64, strict=False))
    present = ~cell.str.to_lowercase().is_in(MISSING)
    return _without_currency(cells).to_frame().select(pl.when(present).then(number.fill_null(float("inf")))).to_series()


def find_decimal(columns: list[pl.Series], scale: Decimal | None) -> str | None:
    """Detect the decimal mark, "point" or "comma". Return None if the cells are ambiguous.

    `scale` is None for stocks, whose prices may be of any size.
    """
    cells = pl.concat(
        [pl.Series(dtype=pl.String), *(_without_currency(c) for c in columns if not c.dtype.is_numeric())]
    )
    points, commas = (int(cells.str.contains(grammar).sum()) for grammar in _GRAMMARS.values())
    if points != commas or not cells.str.contains(r"\d[.,]\d{3}$").any():
        return "point" if points >= commas else "comma"
    if scale is None:
        return None if cells.str.contains(",").any() else "point"
    # Cells like 23,851 parse either way, so choose the mark that gives plausible index values.
    sizes = {mark: to_floats(cells, mark) * float(scale) for mark in _GRAMMARS}
    fitting = [mark for mark, size in sizes.items() if size.is_between(50, 100_000).sum() > size.count() / 2]
    return fitting[0] if len(fitting) == 1 else None


def to_billionths(values: pl.Series, scale: Decimal) -> pl.Series:
    """Convert floats to integer billionths. Rounding removes float64 error, so up to 15 digits stay exact."""
    rounded = values.round(4)
    if (rounded != values).any():
        values = values.to_frame().select(_without_float32_noise(pl.first())).to_series()
    return (values * float(scale * PRICE_SCALE)).round().cast(pl.Int64)


def _without_float32_noise(value: pl.Expr) -> pl.Expr:
    """Restore prices that were stored as float32, such as 33000.37109375 for 33000.37.

    The tolerance for two decimal places is wider because some tools print only six places of the float32 value.
    """

    def shorter(places: int, tolerance: float) -> pl.Expr:
        short = value.round(places)
        return pl.when((short.cast(pl.Float32).cast(pl.Float64) - value).abs() <= tolerance).then(short)

    return pl.coalesce(shorter(2, 5.1e-7), shorter(3, 1e-10), shorter(4, 1e-10), value)
