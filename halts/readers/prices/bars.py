"""Decides whether rows with an open, high, low and close are bars or ticks, and checks each bar."""

import math

import polars as pl
import polars.selectors as cs

from halts.readers.prices.formats.table import Table
from halts.readers.prices.inference import OHLC
from state_machines.units import HOUR_NS, MINUTE_NS, SECOND_NS

LONGEST_NS = 4 * HOUR_NS


def _has_shared_times(sample: pl.DataFrame) -> bool:
    """Whether two different rows have the same time, which is normal for ticks and not for bars."""
    return sample["time_ns"].n_unique() < sample.drop("line").n_unique()


def fixed_length(sample: pl.DataFrame) -> int | None:
    """Infer the bar length from the gaps between rows, or return None if the gaps show no fixed length.

    The length is the most common gap or, if many bars are missing, the greatest common divisor of the gaps.
    """
    gaps = sample["time_ns"].diff().drop_nulls()
    gaps = gaps.filter(gaps.is_between(1, LONGEST_NS))
    if gaps.is_empty():
        return None
    usual, count = gaps.value_counts(sort=True).row(0)
    length_ns: int = usual if count > len(gaps) / 2 else math.gcd(*gaps.unique())
    # Tick times written to the second also have a common divisor, so a length that is not a whole number of minutes
    # must be the most common gap.
    proven = length_ns == usual and count > 1 and not length_ns % SECOND_NS
    return length_ns if not length_ns % MINUTE_NS or (proven and not _has_shared_times(sample)) else None


def tick_condition(sample: pl.DataFrame, length_ns: int | None) -> pl.Expr | None:
    """A condition that holds for every sample row and shows the rows to be single trades, or None if they are bars."""
    prices = [name for name in sample.columns if name in OHLC]
    conditions = []
    if (length_ns or 0) < MINUTE_NS or _has_shared_times(sample):
        conditions.append(pl.max_horizontal(prices) == pl.min_horizontal(prices))
    if "open" in prices and length_ns is None and sample.height > 1:
        # Some tools store a trade's ask and bid as the high and low, so only the open and close are equal.
        conditions.append(pl.col("open").fill_null(pl.col("close")) == pl.col("close"))
    return next((condition for condition in conditions if sample.select(condition.all()).item()), None)


def are_open_and_close_swapped(sample: pl.DataFrame, columns: dict[str, int], table: Table) -> bool:
    """Whether the columns guessed to be the open and the close are the wrong way round.

    A bar opens near the previous bar's close. If the prices do not decide, the columns must be in OHLC order.
    """
    forward, backward = (
        (sample[a] - sample[b].shift()).abs().cast(pl.Float64).sum() for a, b in (("open", "close"), ("close", "open"))
    )
    margin = 1 + 4 / math.sqrt(max(sample.height - 1, 1))  # A small sample needs a clearer difference.
    if max(forward, backward) > margin * float(min(forward, backward)):
        return forward > backward
    if sorted(OHLC, key=columns.__getitem__) != list(OHLC):
        raise table.error("cannot tell the open from the close: name the columns in order with --columns")
    return False


def complete(frame: pl.DataFrame, needed: list[str], table: Table) -> pl.DataFrame:
    """Return validated bars with all four prices.

    Bars that lack a `needed` price are skipped; other missing prices are filled in from the same bar.
    """

    def first_line(fault: pl.Expr) -> int | None:
        return next(iter(frame.filter(fault)["line"]), None)

    for role in needed:
        frame = table.skip(frame, pl.col(role).is_null(), f"the {role} is empty or zero")
    frame = frame.rename({"price": "close"}, strict=False)
    given = [role for role in OHLC if role in frame.columns]
    if line := first_line(pl.any_horizontal(pl.col(given).is_null())):
        table.warn("a missing open, high or low was taken from the bar's other prices", line)
    fallbacks = {"open": pl.col("close"), "high": pl.max_horizontal(given), "low": pl.min_horizontal(given)}
    frame = frame.with_columns(
        (pl.col(role).fill_null(other) if role in given else other).alias(role) for role, other in fallbacks.items()
    )
    if line := first_line(pl.col("low") > pl.col("high")):
        raise table.error("the low is above the high", line)
    # Vendors' opens and closes can lie slightly outside the range. More than 5% outside suggests mixed-up columns.
    stray = pl.max_horizontal(pl.max_horizontal(OHLC) - pl.col("high"), pl.col("low") - pl.min_horizontal(OHLC))
    if line := first_line(stray > pl.col("low") // 20):
        raise table.error("the open or close is far outside the range from low to high", line)
    if line := first_line(stray > 0):
        table.warn("an open or close lies outside its bar's range", line)
    return frame.select("line", "time_ns", *OHLC, cs.by_name("symbol", require_all=False))


def without_duplicates(bars: pl.DataFrame, table: Table) -> pl.DataFrame:
    """Drop exact duplicates from sorted bars. Two bars with the same time and different prices are an error."""
    repeat = pl.col("time_ns").diff() == 0
    if "stock" in bars.columns:
        repeat &= pl.col("stock") == pl.col("stock").shift()
    if not (repeats := bars.filter(repeat)).height:
        return bars
    if (conflicts := bars.filter(repeat, pl.any_horizontal(pl.col(OHLC).diff() != 0))).height:
        cause = "another bar has the same time and other prices; for two instruments, use --columns and --ticker"
        raise table.error(cause, conflicts["line"][0])
    table.warn("repeated bars were skipped", repeats["line"][0])
    return bars.filter(~repeat.fill_null(False))
