"""When a leader writes a snapshot, and how far it may then trim the streams."""

import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import islice
from typing import NamedTuple

from halts.engine.archive import Mark
from halts.service.journal import Command, Journal
from halts.service.replica import Replica

# A snapshot is due when replaying the journal would take this long, or this much has built up.
WORK_S = 0.15
BATCHES = 2000
INPUT_BYTES = 2 * 2**20
# Encoding a snapshot holds everything up, so a large state is written less often.
WORK_PER_PAUSE = 100
COMMANDS_A_COMMIT = 3
# With no input, one is still due in time: Redis may be refusing input because it is full.
IDLE_S = 3
IDLE_PER_PAUSE = 3000
# A standby has this long to read the journal before it goes.
TRIM_AFTER_S = 0.3


class _Trim(NamedTuple):
    snapshot: Mark
    on_disk: Future[Mark | None]
    not_before_s: float


class Snapshots:
    def __init__(self, journal: Journal, replica: Replica, write: Callable[[Iterable[Command]], None]) -> None:
        self._journal, self._replica, self._write = journal, replica, write
        self._mark, self._pause_s, self._size = replica.mark, 0.0, 0
        self._unwritten: Iterator[Command] | None = None
        self.work_s, self.input_bytes = 0.0, 0  # Since the last one.
        self._disk = ThreadPoolExecutor(1)
        self._trim: _Trim | None = None
        self._trimmed: Mark | None = None
        self._taken_s = time.monotonic()

    @property
    def writing(self) -> bool:
        return self._unwritten is not None

    def keep_up(self) -> None:
        """A little at a time, between the leader's other work."""
        if self._unwritten:
            self._write_more(self._unwritten)
        elif (trim := self._trim) and time.monotonic() >= trim.not_before_s and trim.on_disk.done():
            on_disk = trim.on_disk.result()
            if on_disk and on_disk.epoch == trim.snapshot.epoch:
                self._trimmed = min(trim.snapshot, on_disk, key=lambda mark: mark.number)
                self._write(self._journal.trim_commands(self._trimmed))
            self._trim = None if trim.snapshot is self._mark else self._next_trim()
        elif self._is_due():
            self._unwritten = self._begin()

    def take_now(self) -> None:
        self._write(self._begin())

    def _is_due(self) -> bool:
        grown = self.work_s > WORK_S or self._replica.mark.number - self._mark.number > BATCHES
        paid_for = self.work_s > WORK_PER_PAUSE * self._pause_s
        if (grown and paid_for) or self.input_bytes > INPUT_BYTES + 10 * self._size:
            return True
        overdue = time.monotonic() > self._taken_s + max(IDLE_S, IDLE_PER_PAUSE * self._pause_s)
        return overdue and self._trimmed != self._replica.mark

    def _begin(self) -> Iterator[Command]:
        replica = self._replica
        replica.mend_archive(self._journal)
        began_s, snapshot = time.perf_counter(), replica.engine.snapshot()
        self._mark, self._pause_s, self._size = replica.mark, time.perf_counter() - began_s, len(snapshot)
        self.work_s, self.input_bytes, self._taken_s = 0.0, 0, time.monotonic()
        return self._journal.snapshot_commands(replica.mark, snapshot)

    def _write_more(self, unwritten: Iterator[Command]) -> None:
        if commands := list(islice(unwritten, COMMANDS_A_COMMIT)):
            self._write(commands)
        else:
            self._unwritten, self._trim = None, self._trim or self._next_trim()

    def _next_trim(self) -> _Trim:
        return _Trim(self._mark, self._disk.submit(self._replica.archive.sync), time.monotonic() + TRIM_AFTER_S)

    def close(self) -> None:
        self._disk.shutdown(wait=False)
