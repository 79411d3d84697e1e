"""The archive: a file for each trade date, with the events that a service applied, in order.

A file holds JSON lines. A heading has a snapshot of the engine. Each batch of events after it ends with a mark: the
`CommitPosition` of that batch. Whatever follows the last mark was cut short by a crash, and is ignored.
"""

import logging
import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from datetime import date, timedelta
from pathlib import Path
from typing import BinaryIO, Literal, NamedTuple

import msgspec
from msgspec import UNSET, Struct, UnsetType

from halts.engine.codec import ARCHIVE_START
from halts.errors import InputError

MAX_LINE_BYTES = 2**28
_COMMIT = b'{"type":"commit",'
OWN_LINES = ARCHIVE_START, _COMMIT

logger = logging.getLogger("halts")


class Part(NamedTuple):
    """A stream entry of which only the first lines have been applied."""

    id: str
    lines: int


class CommitPosition(Struct, frozen=True, kw_only=True, tag="commit"):
    """A point in a service's history. Redis holds the latest position, and a commit must name it to succeed."""

    format: int = 1
    origin_ns: int  # When this history began from nothing.
    epoch: str
    number: int = 0
    seq: int = 0
    events_id: str = "0-0"
    orders_id: str = "0-0"
    events_part: Part | None = None
    orders_part: Part | None = None
    clock: Literal["wall", "events"]
    rules: str
    writer: str = ""
    drill_offset_ns: int | UnsetType = UNSET  # Omitted outside drills: release 1 compares marks as bytes.

    @property
    def kind(self) -> str:
        """The flag that chose the service's clock. Services with different kinds of clock never share a history."""
        return f"--clock {self.clock}" if self.drill_offset_ns is UNSET else "--start-at"


class Heading(Struct, tag="archive"):
    format: Literal[1]
    store: str
    mark: CommitPosition
    snapshot: msgspec.Raw


def read(stream: BinaryIO, name: str) -> Iterator[Heading | tuple[CommitPosition, list[tuple[int, bytes]]]]:
    """Yield each heading, and each batch as its commit position and its numbered event lines."""
    batch: list[tuple[int, bytes]] = []
    for number, line in enumerate(iter(lambda: stream.readline(MAX_LINE_BYTES), b""), 1):
        try:
            if not line.endswith(b"\n"):
                return
            if line.startswith(ARCHIVE_START):
                batch = []
                yield msgspec.json.decode(line, type=Heading)
            elif line.startswith(_COMMIT):
                yield msgspec.json.decode(line, type=CommitPosition), batch
                batch = []
            elif line.strip():
                batch.append((number, line.rstrip()))
        except (ValueError, RecursionError) as error:
            raise InputError(f"{name}:{number}: not an archive of format 1: {error}") from None


class Archive:
    """Writes the archive files of one folder. A failed write is logged, and leaves `last` behind the service."""

    def __init__(self, folder: Path, store: str) -> None:
        self.folder, self.store = folder, store
        self.last: CommitPosition | None = None
        self.path = max(self.files(), key=lambda path: path.stat().st_mtime_ns, default=None)
        self._failing = False
        self._switching = threading.Lock()  # Held while `path` names a new file that may prove unwritable.
        self._file: BinaryIO | None = None
        self._size = 0
        self._undated: bytes | None = None  # A snapshot whose heading waits for a trade date to name its file.
        self._background = ThreadPoolExecutor(1)
        self._queued: Future[None] | None = None  # The latest write handed to the background thread.
        self._queued_day: date | None = None
        if self.path:
            self.last, self._size = _last_mark(self.path)

    def files(self) -> list[Path]:
        return sorted(self.folder.glob("[0-9][0-9][0-9][0-9]-[0-9][0-9]-[0-9][0-9].jsonl"))

    def older_than(self, days: int) -> list[Path]:
        """Files over `days` older than the file in use, which a restart may need however old it is. Thread-safe."""
        with self._switching:
            in_use = self.path
        oldest = str(date.fromisoformat(in_use.stem) - timedelta(days)) if in_use else ""
        return [path for path in self.files() if path.stem < oldest]

    def has(self, mark: CommitPosition) -> bool:
        return self.last is not None and self.last.epoch == mark.epoch and self.last.number >= mark.number

    @property
    def is_busy(self) -> bool:
        """Whether a heading, or a batch queued behind a heading, is still to be written."""
        return self._queued is not None and not self._queued.done()

    def wait(self) -> None:
        if self._queued:
            self._queued.result()

    def needs_heading(self, day: date, mark: CommitPosition) -> bool:
        """Whether the archive is complete up to `mark`, but its current file is for another date than `day`."""
        if self.is_busy:
            return day != self._queued_day
        return self.last == mark and not self._is_for(day)

    def _is_for(self, day: date) -> bool:
        return self.path is not None and self.path.stem == str(day)

    def begin(self, day: date | None, mark: CommitPosition, snapshot: Callable[[], bytes]) -> None:
        """Write a heading in the background, since a large snapshot is slow. Later batches queue behind it."""
        self.wait()
        self._queued, self._queued_day = self._background.submit(self._await_heading, day, mark, snapshot), day

    def _await_heading(self, day: date | None, mark: CommitPosition, snapshot: Callable[[], bytes]) -> None:
        try:
            self._begin(day, mark, snapshot())
        except OSError as error:
            self._fail(error)

    def _begin(self, day: date | None, mark: CommitPosition, snapshot: bytes) -> None:
        """A service that has had no event has no date yet. Its heading waits for the batch that gives it one."""
        if day is None:
            self.last, self._undated = mark, snapshot
            return
        # The state to return to if the write fails. While a heading waits for its date, `last` is in no file.
        before = self.path, None if self._undated else self.last, self._size
        self._undated = None
        with self._switching:
            if not self._is_for(day):
                self._close_file()
                self.path = self.folder / f"{day}.jsonl"
                self.last, self._size = None, _last_mark(self.path)[1] if self.path.exists() else 0
            start = msgspec.json.encode(Heading(1, self.store, mark, msgspec.Raw(b"0"))).removesuffix(b"0}")
            self._write(mark, start, snapshot, b"}\n")
            if self._failing:  # Keep appending to the old file, so that no batch is lost.
                self.path, self.last, self._size = before

    def append(self, lines: bytes, mark: CommitPosition, day: date | None) -> None:
        """Append a batch. A batch that does not directly follow `last` is ignored, so that the file never has a gap."""
        if self.is_busy:
            self._queued = self._background.submit(self._append, lines, mark, day)
        else:
            self._append(lines, mark, day)

    def _append(self, lines: bytes, mark: CommitPosition, day: date | None) -> None:
        if self._undated and self.last:
            self._begin(day, self.last if day else mark, self._undated)
        if not self._undated and self.last and (self.last.epoch, self.last.number + 1) == (mark.epoch, mark.number):
            self._write(mark, lines, b"\n" if lines else b"")

    def _write(self, mark: CommitPosition, *parts: bytes) -> None:
        assert self.path
        data = b"".join([*parts, msgspec.json.encode(mark), b"\n"])  # Unlike `+`, a long join lets other threads run.
        try:
            if self._file is None:
                self._file = self.path.open("ab", buffering=0)
                self._file.truncate(self._size)
            if self._file.write(data) != len(data):
                raise OSError("the disk is full")
        except OSError as error:
            self._fail(error)
        else:
            self.last, self._size, self._failing = mark, self._size + len(data), False

    def _fail(self, error: OSError) -> None:
        if not self._failing:
            logger.error("cannot write the archive", extra={"path": str(self.path), "cause": str(error)})
        self._failing = True
        self._close_file()

    def sync(self) -> CommitPosition | None:
        """Flush the file to disk, and return the last position known to be on it. Another thread may be appending."""
        self.wait()
        last, path = self.last, self.path
        try:
            if path:
                with path.open("ab") as file:
                    os.fsync(file.fileno())
        except OSError:
            return None
        return last

    def close(self) -> None:
        self.wait()
        self._close_file()

    def _close_file(self) -> None:
        if self._file:
            self._file.close()
            self._file = None


def _last_mark(path: Path) -> tuple[CommitPosition | None, int]:
    """The last whole mark, and the size of the file up to its end."""
    size, span = path.stat().st_size, 2**16
    with path.open("rb") as file:
        while True:
            start = file.seek(max(0, size - span))
            tail = file.read()
            tail = tail[: tail.rfind(b"\n") + 1]
            if (at := tail.rfind(b"\n" + _COMMIT)) >= 0:
                end = tail.index(b"\n", at + 1) + 1
                try:
                    return msgspec.json.decode(tail[at:end], type=CommitPosition), start + end
                except ValueError:
                    return None, size
            if start == 0:
                return None, 0 if tail.startswith(ARCHIVE_START) or not tail else size
            span *= 16
