"""Takes a polars or a pandas frame, without importing pandas or needing pyarrow."""

from collections.abc import Iterable
from typing import Any

import polars as pl

from halts.errors import InputError
from state_machines.units import quoted


def is_pandas(frame: object) -> bool:
    return any(kind.__module__.startswith("pandas") and kind.__name__ == "DataFrame" for kind in type(frame).__mro__)


def as_polars(frame: Any, wanted: Iterable[str] | None = None) -> pl.DataFrame:
    """Convert the `wanted` columns, or all of them. A pandas index of times, or with a name, counts as a column."""
    if isinstance(frame, pl.DataFrame):
        return frame
    if not is_pandas(frame):
        raise InputError(f"expected a polars or pandas DataFrame, got {type(frame).__name__}")
    columns, names = _index_columns(frame), _column_names(frame)
    kept = {*columns, *names} if wanted is None else set(wanted)
    for number, name in enumerate(names):
        if name in kept and names.count(name) > 1:
            raise InputError(f"the frame has several columns named {quoted(name)}")
        columns[name] = frame.iloc[:, number]
    return pl.DataFrame([_column(name, cells) for name, cells in columns.items() if name in kept])


def names_in(frame: Any) -> list[str]:
    return frame.columns if isinstance(frame, pl.DataFrame) else [*_index_columns(frame), *_column_names(frame)]


def _index_columns(frame: Any) -> dict[str, Any]:
    levels = (frame.index.get_level_values(number) for number in range(frame.index.nlevels))
    return {str(level.name or "time"): level.to_series() for level in levels if level.name or level.dtype.kind == "M"}


def _column_names(frame: Any) -> list[str]:
    """yfinance gives each column a pair of names, of which the first is the field."""
    return [str(name[0] if isinstance(name, tuple) else name) for name in frame.columns]


def _column(name: str, cells: Any) -> pl.Series:
    if cells.dtype.kind == "M" and getattr(cells.dtype, "tz", None) is not None:
        unit = "ns" if cells.dtype.unit == "ns" else "us"
        return pl.Series(name, cells.dt.tz_convert(None).to_numpy(f"datetime64[{unit}]")).dt.replace_time_zone("UTC")
    if (
        type(cells.dtype).__module__.startswith("numpy")
        and cells.dtype.kind in "biufM"
        and "[s]" not in str(cells.dtype)
    ):
        return pl.Series(name, cells.to_numpy(), nan_to_null=True)
    # Text keeps every digit and every offset, and lets a column hold values of several types.
    return pl.Series(name, cells.astype(str).astype(object).where(cells.notna(), None).tolist(), pl.String)


def with_columns_like(frame: Any, added: pl.DataFrame) -> Any:
    """A copy of the user's frame, of the same kind, with the columns of `added`."""
    if isinstance(frame, pl.DataFrame):
        return frame.with_columns(added)
    return frame.assign(**{column.name: column.to_numpy() for column in added})
