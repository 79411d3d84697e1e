"""Puts batches in time order, in bounded memory."""

from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import polars as pl

from halts.readers.prices.table import Table


def is_newest_first(times: pl.Series) -> bool:
    steps = times.diff()
    return (steps < 0).sum() > (steps > 0).sum()


def reverse_batches(frames: Iterator[pl.DataFrame]) -> Iterator[pl.DataFrame]:
    """Yield the rows last to first. Compressed text cannot be read backwards, so batches are spooled to disk."""
    last = next(frames, None)
    with TemporaryDirectory(prefix="halts-") as folder:
        spooled: list[Path] = []
        for frame in frames:
            assert last is not None
            spooled.append(Path(folder, str(len(spooled))))
            last.write_ipc(spooled[-1], compression="lz4")
            last = frame
        if last is not None:
            yield last.reverse()
        for path in reversed(spooled):
            yield pl.read_ipc(path.read_bytes()).reverse()


def sort_batches(frames: Iterator[pl.DataFrame], table: Table) -> Iterator[pl.DataFrame]:
    """Yield batches in time order, buffering one batch so that slightly misplaced rows can be sorted.

    Rows with equal times stay in the same batch.
    """
    buffered: pl.DataFrame | None = None
    last_yielded_ns = -1
    for frame in frames:
        times = frame["time_ns"]
        if times.is_sorted() and (buffered is None or buffered["time_ns"][-1] < times[0]):
            ready, buffered = buffered, frame
        else:
            both = frame if buffered is None else pl.concat([buffered, frame])
            if not both["time_ns"].is_sorted():
                if (late := both.filter(pl.col("time_ns") < last_yielded_ns)).height:
                    raise table.error("this row is far out of time order: sort the file by time", late["line"][0])
                table.warn(
                    "rows are out of time order, and were sorted", both.filter(pl.col("time_ns").diff() < 0)["line"][0]
                )
                both = both.sort("time_ns", maintain_order=True)
            # Move the cut back so that it does not split equal times. If that would leave nothing to yield, keep the
            # cut, or the buffer could grow without limit.
            cut = both.height - frame.height
            cut = both["time_ns"].search_sorted(both["time_ns"][cut], "left") or cut
            ready, buffered = both[:cut], both[cut:]
        if ready is not None and ready.height:
            last_yielded_ns = ready["time_ns"][-1]
            yield ready
    if buffered is not None:
        yield buffered
