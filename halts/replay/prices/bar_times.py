"""Works out when each bar begins and ends, since a row gives only one of the two times."""

from collections.abc import Callable, Iterator
from itertools import chain, pairwise

import polars as pl

from halts.readers.prices import PriceFile
from state_machines.rules.schedule import Schedule, TradingDay
from state_machines.units import MINUTE_NS, NEVER_NS

Edges = Callable[[TradingDay], list[int]]


def with_bar_times(
    file: PriceFile, batches: Iterator[pl.DataFrame], schedule: Schedule, edges_of: Edges
) -> Iterator[pl.DataFrame]:
    """The file's bars, each from `time_ns` to `end_ns`.

    A bar never overlaps its neighbour. A bar of no fixed length is also cut to the session of its timestamp, or
    Monday's prices would be played on Friday.
    """
    at_close, before, earliest_ns = file.stamped == "close", None, 0
    for frame, following in pairwise(chain(batches, [None])):
        assert frame is not None
        stamps = frame["time_ns"] + ((file.bar_ns or 0) if at_close else 0)
        neighbour = before if at_close else None if following is None else following["time_ns"][0]
        before = stamps[-1]
        others = pl.Series([neighbour], dtype=pl.Int64)
        others = pl.concat([others, stamps[:-1]] if at_close else [stamps[1:], others])
        lengths = (others - stamps).abs()
        if file.bar_ns:
            limits = pl.repeat(file.bar_ns, len(stamps), dtype=pl.Int64, eager=True)
        else:
            lengths = lengths.fill_null(int(lengths.quantile(0.5) or MINUTE_NS))
            edges = _edges(stamps, schedule, edges_of)
            after = edges.search_sorted(stamps, "left" if at_close else "right")
            limits = (edges.gather(after - at_close) - stamps).abs()
        length = pl.min_horizontal(lengths, limits)
        start = pl.lit(stamps) - length if at_close else pl.lit(stamps)
        # Move bars that share a timestamp 1 ns apart, or the market would drop all but the first.
        row = pl.int_range(pl.len())
        apart = (start - row).cum_max().clip(earliest_ns) + row
        spanned = frame.with_columns(time_ns=apart, end_ns=pl.max_horizontal(start + length, apart + 1))
        earliest_ns = spanned["time_ns"][-1] + 1
        yield spanned


def _edges(stamps: pl.Series, schedule: Schedule, edges_of: Edges) -> pl.Series:
    edges, at = [0, NEVER_NS], 0
    while at < len(stamps):
        day = schedule.day_at(stamps[at])
        next_day_ns = schedule.day(day.next_date).start_ns
        edges += [day.start_ns, *edges_of(day), next_day_ns]
        at = max(at + 1, stamps.search_sorted(next_day_ns))
    return pl.Series(edges).sort()
