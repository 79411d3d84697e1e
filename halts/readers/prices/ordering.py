"""Puts batches in time order, in bounded memory."""

import weakref
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from tempfile import SpooledTemporaryFile, TemporaryDirectory

import polars as pl

from halts.readers.prices.formats.table import Table
from state_machines.units import NEVER_NS

BLOCK_ROWS = 25_000
SORTED_ROWS = 2_000_000
SPOOL_BYTES = 8 << 20  # Up to this much waits in memory, and not on disk.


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


class DiskSort:
    """Sorts rows that come in any order by `time_ns`, in bounded memory. Equal times keep their order and their batch.

    Each frame is sorted and cut into blocks, which wait in a temporary file. They are read back in order of their
    first times, so that only about one block of each frame is in memory beside the batch.
    """

    def __init__(self) -> None:
        self._file = SpooledTemporaryFile(SPOOL_BYTES)  # noqa: SIM115  # It lasts as long as this object.
        weakref.finalize(self, self._file.close)
        self._blocks: list[tuple[int, int, int]] = []  # The first time, offset and size of each block.
        self.progress = 0.0

    def add(self, frame: pl.DataFrame) -> None:
        frame = _in_time_order(frame)
        for block in frame.iter_slices(BLOCK_ROWS):
            data = block.write_ipc(None).getbuffer()
            self._blocks.append((block["time_ns"][0], self._file.tell(), len(data)))
            self._file.write(data)

    def __iter__(self) -> Iterator[pl.DataFrame]:
        blocks, held, rows = sorted(self._blocks), dict[int, pl.DataFrame](), 0
        for count, ((_, offset, size), (next_ns, _, _)) in enumerate(pairwise([*blocks, (NEVER_NS, 0, 0)]), 1):
            self._file.seek(offset)
            held[offset] = pl.read_ipc(self._file.read(size))
            rows += held[offset].height
            if rows >= SORTED_ROWS or next_ns == NEVER_NS:
                cuts = {at: _rows_before(held[at]["time_ns"], next_ns) for at in sorted(held)}
                batch = pl.concat([held[at][:cut] for at, cut in cuts.items()], how="diagonal", rechunk=True)
                held = {at: held[at][cut:] for at, cut in cuts.items() if cut < held[at].height}
                rows, self.progress = 0, count / len(blocks)
                if batch.height:
                    yield _in_time_order(batch)


def _rows_before(times: pl.Series, time_ns: int) -> int:
    return len(times) if times[-1] < time_ns else times.search_sorted(time_ns, "left")


def _in_time_order(frame: pl.DataFrame) -> pl.DataFrame:
    return frame if frame["time_ns"].is_sorted() else frame.sort("time_ns", maintain_order=True)
