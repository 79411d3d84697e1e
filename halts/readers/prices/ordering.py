"""Puts batches in time order, in bounded memory."""

from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import polars as pl

from halts.readers.prices.table import Table


def is_newest_first(times: pl.Series) -> bool:
    steps = times.diff()
    return (steps < 0).sum() > (steps > 0).sum()


def backwards(frames: Iterator[pl.DataFrame]) -> Iterator[pl.DataFrame]:
    """The rows from last to first. Compressed text cannot be read from its end, so earlier batches wait on disk."""
    last = next(frames, None)
    with TemporaryDirectory(prefix="halts-") as folder:
        waiting: list[Path] = []
        for frame in frames:
            assert last is not None
            waiting.append(Path(folder, str(len(waiting))))
            last.write_ipc(waiting[-1], compression="lz4")
            last = frame
        if last is not None:
            yield last.reverse()
        for path in reversed(waiting):
            yield pl.read_ipc(path.read_bytes()).reverse()


def in_order(frames: Iterator[pl.DataFrame], table: Table) -> Iterator[pl.DataFrame]:
    """Holds one batch back, so that rows a little out of place can be sorted in. Equal times stay in one batch."""
    held: pl.DataFrame | None = None
    given_ns = -1
    for frame in frames:
        times = frame["time_ns"]
        if times.is_sorted() and (held is None or held["time_ns"][-1] < times[0]):
            ready, held = held, frame
        else:
            both = frame if held is None else pl.concat([held, frame])
            if not both["time_ns"].is_sorted():
                if (late := both.filter(pl.col("time_ns") < given_ns)).height:
                    raise table.error("this row is far out of time order: sort the file by time", late["line"][0])
                table.warn(
                    "rows are out of time order, and were sorted", both.filter(pl.col("time_ns").diff() < 0)["line"][0]
                )
                both = both.sort("time_ns", maintain_order=True)
            # The tie at the cut is kept whole unless it is all there is, which could grow without end.
            cut = both.height - frame.height
            cut = both["time_ns"].search_sorted(both["time_ns"][cut], "left") or cut
            ready, held = both[:cut], both[cut:]
        if ready is not None and ready.height:
            given_ns = ready["time_ns"][-1]
            yield ready
    if held is not None:
        yield held
