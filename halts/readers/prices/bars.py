"""Decides whether rows with an open, high, low and close are bars or ticks, and checks each bar."""

import math

import polars as pl

from halts.readers.prices.shapes import OHLC
from halts.readers.prices.table import Table
from state_machines.units import HOUR_NS, MINUTE_NS, SECOND_NS

LONGEST_NS = 4 * HOUR_NS


def _share_times(sample: pl.DataFrame) -> bool:
    return sample["time_ns"].n_unique() < sample.drop("line").n_unique()


def fixed_length(sample: pl.DataFrame) -> int | None:
    """The usual step between bars or, where many are missing, the step that all gaps are made of."""
    gaps = sample["time_ns"].diff().drop_nulls()
    gaps = gaps.filter(gaps.is_between(1, LONGEST_NS))
    if gaps.is_empty():
        return None
    usual, count = gaps.value_counts(sort=True).row(0)
    length_ns: int = usual if count > len(gaps) / 2 else math.gcd(*gaps.unique())
    # Any times that are written to the second are made of seconds, so a short length needs more proof.
    proven = length_ns == usual and count > 1 and not length_ns % SECOND_NS
    return length_ns if not length_ns % MINUTE_NS or (proven and not _share_times(sample)) else None


def mark_of_ticks(sample: pl.DataFrame, length_ns: int | None) -> pl.Expr | None:
    """What shows that each row is one trade, if that is so."""
    prices = [name for name in sample.columns if name in OHLC]
    marks = []
    if (length_ns or 0) < MINUTE_NS or _share_times(sample):
        marks.append(pl.max_horizontal(prices) == pl.min_horizontal(prices))
    if "open" in prices and length_ns is None and sample.height > 1:
        # Some tools keep a trade's ask and bid as its high and low.
        marks.append(pl.col("open").fill_null(pl.col("close")) == pl.col("close"))
    return next((mark for mark in marks if sample.select(mark.all()).item()), None)


def are_ends_swapped(sample: pl.DataFrame, columns: dict[str, int], table: Table) -> bool:
    """A bar opens near the last one's close. Only that, or the usual order, tells two unnamed columns apart."""
    forward, backward = (
        (sample[a] - sample[b].shift()).abs().cast(pl.Float64).sum() for a, b in (("open", "close"), ("close", "open"))
    )
    margin = 1 + 4 / math.sqrt(max(sample.height - 1, 1))  # Few rows can mislead by chance.
    if max(forward, backward) > margin * float(min(forward, backward)):
        return forward > backward
    if sorted(OHLC, key=columns.__getitem__) != list(OHLC):
        raise table.error("cannot tell the open from the close: name the columns in order with --columns")
    return False


def whole(frame: pl.DataFrame, needed: list[str], table: Table) -> pl.DataFrame:
    """Bars with all four prices. One that lacks a `needed` price is skipped, and other gaps are filled."""

    def first_line(fault: pl.Expr) -> int | None:
        return next(iter(frame.filter(fault)["line"]), None)

    for role in needed:
        frame = table.skip(frame, pl.col(role).is_null(), f"the {role} is empty or zero")
    frame = frame.rename({"price": "close"}, strict=False)
    given = [role for role in OHLC if role in frame.columns]
    if line := first_line(pl.any_horizontal(pl.col(given).is_null())):
        table.warn("a missing open, high or low was taken from the bar's other prices", line)
    stand_ins = {"open": pl.col("close"), "high": pl.max_horizontal(given), "low": pl.min_horizontal(given)}
    frame = frame.with_columns(
        (pl.col(role).fill_null(other) if role in given else other).alias(role) for role, other in stand_ins.items()
    )
    if line := first_line(pl.col("low") > pl.col("high")):
        raise table.error("the low is above the high", line)
    # Vendors' opens and closes stray a little outside the range. Far outside, cells are in the wrong columns.
    stray = pl.max_horizontal(pl.max_horizontal(OHLC) - pl.col("high"), pl.col("low") - pl.min_horizontal(OHLC))
    if line := first_line(stray > pl.col("low") // 20):
        raise table.error("the open or close is far outside the range from low to high", line)
    if line := first_line(stray > 0):
        table.warn("an open or close lies outside its bar's range", line)
    return frame.select("line", "time_ns", *OHLC)


def without_repeats(bars: pl.DataFrame, table: Table) -> pl.DataFrame:
    repeat = pl.col("time_ns").diff() == 0
    if not (repeats := bars.filter(repeat)).height:
        return bars
    if (rivals := bars.filter(repeat, pl.any_horizontal(pl.col(OHLC).diff() != 0))).height:
        cause = "another bar has the same time and other prices; for two instruments, use --columns and --ticker"
        raise table.error(cause, rivals["line"][0])
    table.warn("repeated bars were skipped", repeats["line"][0])
    return bars.filter(~repeat.fill_null(False))
