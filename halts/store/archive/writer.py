"""Writes one instance's archive folder."""

import logging
import os
import re
import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from datetime import date, timedelta
from pathlib import Path
from typing import BinaryIO, NamedTuple
from zlib import crc32

import msgspec

from halts.engine.codec import ARCHIVE_START
from halts.store.archive import files, receipts
from halts.store.archive.lines import CutShortError, DamageError, Link, encode_commit
from halts.store.archive.remembered_ids import heading_line
from halts.store.position import CommitPosition

# Routine commits wait until they fill this many bytes, and then share one commit line. The journal holds them too.
RUN_BYTES = 8192
_ROUTINE_EVENT = re.compile(rb'"type": ?"(?:price|quote|clock|feed)"')

logger = logging.getLogger("halts")


class _End(NamedTuple):
    """Where a file's last commit line ends."""

    path: Path
    position: CommitPosition | None = None
    size: int = 0
    checksum: int = 0


class Archive:
    """Writes the archive files of one folder. A failed write is logged, and leaves `last` behind the service."""

    def __init__(self, folder: Path, store: str) -> None:
        self.folder, self.store = folder, store
        self._failing = False
        self._writing = threading.RLock()  # `sync` writes from another thread.
        self._file: BinaryIO | None = None
        self._undated: bytes | None = None  # A snapshot whose heading waits for a trade date to name its file.
        self._background = ThreadPoolExecutor(1)
        self._queued: Future[None] | None = None  # The latest write handed to the background thread.
        self._queued_day: date | None = None
        self._seq = 0  # The latest commit's record number.
        self._find_end()

    def reopen(self) -> None:
        """Start again from the files on disk, after some have been set aside."""
        self.wait()
        self._close_file()
        self._find_end()

    def _find_end(self) -> None:
        self._end: _End | None = None
        self._held = bytearray()  # The events of the routine commits between `_end` and `last`.
        self._receipt: CommitPosition | None = None
        with suppress(DamageError):
            self._receipt = receipts.read(self.folder)
        if path := max(reversed(self.files()), key=lambda path: path.stat().st_mtime_ns, default=None):
            self._end = _whole_end(path) or _End(path)
        self.last = self._end.position if self._end else None

    @property
    def path(self) -> Path | None:
        """The file in use."""
        return self._end.path if self._end else None

    def files(self) -> list[Path]:
        return files.day_files(self.folder)

    def older_than(self, days: int) -> list[Path]:
        """Files over `days` older than the file in use, which a restart may need however old it is. Thread-safe."""
        in_use = self.path
        oldest = str(date.fromisoformat(files.day_of(in_use)) - timedelta(days)) if in_use else ""
        return [path for path in self.files() if files.day_of(path) < oldest]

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
        return self._end is not None and self._end.path.name == f"{day}.jsonl"

    # Headings

    def prepare(self, day: date | None, mark: CommitPosition, snapshot: bytes) -> bytes:
        """The slow part of writing a heading, whose result goes to `begin`. Takes no lock, so a fork may call it."""
        return heading_line(self.folder, self.store, str(day), mark, snapshot) if day else snapshot

    def begin(self, day: date | None, mark: CommitPosition, prepared: Callable[[], bytes]) -> None:
        """Write a heading in the background, since a large snapshot is slow. Later batches queue behind it."""
        self.wait()
        self._seq = mark.seq
        if day:
            self._write_receipt(mark)
        self._queued, self._queued_day = self._background.submit(self._await_heading, day, mark, prepared), day

    def _await_heading(self, day: date | None, mark: CommitPosition, prepared: Callable[[], bytes]) -> None:
        try:
            self._begin(day, mark, prepared())
        except OSError as error:
            self._log_failure(error)

    def _begin(self, day: date | None, mark: CommitPosition, heading: bytes) -> None:
        """A service that has had no event has no date yet. Its heading waits for the batch that gives it one."""
        with self._writing:
            self._write_held()
            if day is None:
                self.last, self._undated = mark, heading
                return
            # A heading that waited for its date is in no file, so nothing may be appended unless this write succeeds.
            self.last, self._undated = None if self._undated else self.last, None
            self._close_file()
            if self._end and self._end.position:
                _drop_unfinished_write(self._end)
            end = self._end if self._end and self._end.position and self._is_for(day) else self._open_day(day)
            before = end if end.position else self._end
            follows = b""
            if before and before.position and (before is end or files.day_of(before.path) != str(day)):
                follows = b'"follows":%b,' % msgspec.json.encode(Link(files.day_of(before.path), before.checksum))
            # Unlike `+`, a long join lets other threads run.
            line = b"".join([ARCHIVE_START, follows, memoryview(heading)[len(ARCHIVE_START) :], b"\n"])
            self._write(end._replace(position=mark, checksum=0), line, mark)

    def _open_day(self, day: date) -> _End:
        """The end of the day's plain file. A damaged file is set aside, since nothing after damage can be read."""
        plain = self.folder / f"{day}.jsonl"
        for path in (path for path in self.files() if files.day_of(path) == str(day)):
            if end := _whole_end(path):
                if path != plain:
                    files.decompress(path)
                return end._replace(path=plain)
            logger.error("set aside a damaged archive", extra={"path": str(files.set_aside(path, self.folder))})
        return _End(plain)

    # Commits

    def append(self, lines: bytes, mark: CommitPosition, day: date | None) -> None:
        """Append a batch. A batch that does not directly follow `last` is ignored, so that the file never has a gap."""
        is_routine, self._seq = mark.seq == self._seq and _are_routine(lines), mark.seq
        if not is_routine:
            self._write_receipt(mark)
        if self.is_busy:
            self._queued = self._background.submit(self._append, lines, mark, day, is_routine)
        else:
            self._append(lines, mark, day, is_routine)

    def _append(self, lines: bytes, mark: CommitPosition, day: date | None, is_routine: bool) -> None:
        with self._writing:
            if (snapshot := self._undated) and self.last:
                start = self.last if day else mark
                self._await_heading(day, start, lambda: self.prepare(day, start, snapshot))
            if self._undated or not self.last or (self.last.epoch, self.last.number + 1) != (mark.epoch, mark.number):
                return
            self.last = mark
            self._held += lines + b"\n" if lines else b""
            if self._failing or not is_routine or len(self._held) >= RUN_BYTES:
                self._write_held()

    def _write_held(self) -> None:
        end, held, self._held = self._end, self._held, bytearray()
        is_ahead = end and self.last != end.position and not self._undated
        if is_ahead and end and self.last and not self._write(end, held, self.last):
            self.last = end.position

    def _write(self, end: _End, data: bytes | bytearray, mark: CommitPosition) -> bool:
        """Write lines and their commit line at `end`, in place of whatever a crash left there."""
        assert end.position
        checksum = crc32(data, end.checksum)
        commit = encode_commit(mark, end.position, checksum)
        data = b"".join([data, commit])
        try:
            if self._file is None:
                if end.path.suffix != ".jsonl":
                    files.decompress(end.path)
                    self._end = end = end._replace(path=end.path.with_suffix(""))
                self._file = end.path.open("ab", buffering=0)
                self._file.truncate(end.size)
            if self._file.write(data) != len(data):
                raise OSError("the disk is full")
        except OSError as error:
            self._log_failure(error)
            self._close_file()
            _drop_unfinished_write(end)
            return False
        self._end = _End(end.path, mark, end.size + len(data), crc32(commit, checksum))
        self.last, self._failing = mark, False
        return True

    def _write_receipt(self, mark: CommitPosition) -> None:
        """Only the live market needs a receipt, and a receipt is never replaced by an earlier one."""
        if mark.is_live and not (self._receipt and self._receipt.includes(mark)):
            try:
                receipts.write(self.folder, mark)
                self._receipt = mark
            except OSError as error:
                self._log_failure(error)

    def _log_failure(self, error: OSError) -> None:
        if not self._failing:
            logger.error("cannot write the archive", extra={"path": str(self.folder), "cause": str(error)})
        self._failing = True

    def sync(self) -> CommitPosition | None:
        """Flush the file to disk, and return the last position known to be on it. Another thread may be appending."""
        self.wait()
        with self._writing:
            self._write_held()
            last, path = self.last, self.path
        try:
            if path:
                with path.open("rb+") as file:
                    os.fsync(file.fileno())
        except OSError:
            return None
        return last

    def close(self) -> None:
        self.wait()
        with self._writing:
            self._write_held()
            if self._file and self.last:
                self._write_receipt(self.last)
            self._close_file()

    def _close_file(self) -> None:
        if self._file:
            self._file.close()
            self._file = None


def _drop_unfinished_write(end: _End) -> None:
    with suppress(OSError):
        if end.size == 0:
            end.path.unlink()
        elif end.path.suffix == ".jsonl" and end.path.stat().st_size > end.size:
            os.truncate(end.path, end.size)


def _are_routine(lines: bytes) -> bool:
    """Whether every line is market data or a passing of time, which the feeds soon supply again if it is lost."""
    return not lines or len(_ROUTINE_EVENT.findall(lines)) == lines.count(b"\n") + 1


def _whole_end(path: Path) -> _End | None:
    """None if the file is damaged in any way but by an unfinished last write."""
    last, damage = files.scan(path)
    if damage and not isinstance(damage, CutShortError):
        return None
    return _End(path, last.position, last.size, last.checksum) if last else _End(path)
