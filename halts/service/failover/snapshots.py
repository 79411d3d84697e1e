"""When a leader writes a snapshot, and how far it may then trim the streams."""

import logging
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import islice
from typing import NamedTuple

from halts.service.failover import forking
from halts.service.failover.replica import Replica
from halts.store.archive import CommitPosition
from halts.store.journal import Command, Journal, packed

# A snapshot is due when replaying the journal would take this long, or this much has built up.
WORK_S = 1
INPUT_BYTES = 2 * 2**20
# With no input, one is still due in time: Redis may be refusing input because it is full.
IDLE_S = 3
# Encoding takes a core from the rest of the machine, so a large state is written less often.
WORK_PER_COST, IDLE_PER_COST = 20, 300
COMMANDS_A_COMMIT = 3
# A standby has this long to read the journal before it goes.
TRIM_AFTER_S = 0.3
# Freeing much more input in one commit would hold up Redis, and a halt.
TRIM_BYTES = 2 * 2**20

logger = logging.getLogger("halts")


class _Trim(NamedTuple):
    snapshot: CommitPosition
    on_disk: Future[CommitPosition | None]
    not_before_s: float


class Snapshots:
    """One at a time is encoded by a child process, and then written to Redis in pieces."""

    def __init__(self, journal: Journal, replica: Replica, write: Callable[[Iterable[Command]], None]) -> None:
        self._journal, self._replica, self._write = journal, replica, write
        self._mark, self._cost_s, self._size = replica.mark, 0.0, 0
        self._encoding: Future[forking.Made] | None = None
        self._unwritten: Iterator[Command] | None = None
        self.work_s, self.input_bytes = 0.0, 0  # Since the last one.
        self._child, self._disk = ThreadPoolExecutor(1), ThreadPoolExecutor(1)  # Each waits for one of them.
        self._trims: list[_Trim] = []
        self._stops: deque[CommitPosition] = deque()  # On the way to a trim, that far apart.
        self._stop_bytes = 0
        self._trimmed: CommitPosition | None = None
        self._taken_s = time.monotonic()

    @property
    def writing(self) -> bool:
        return self._unwritten is not None

    def keep_up(self) -> None:
        """A little at a time, between the leader's other work."""
        if self.input_bytes > self._stop_bytes + TRIM_BYTES:
            self._stop_bytes = self.input_bytes
            self._stops.append(self._replica.mark)
        if self._trims and time.monotonic() >= self._trims[0].not_before_s and self._trims[0].on_disk.done():
            self._trim(self._trims[0])
        elif self._unwritten:
            self._write_more(self._unwritten)
        elif self._encoding:
            if self._encoding.done():
                self._receive(self._encoding)
        elif self._is_due():
            self._begin()

    def take_now(self) -> None:
        """For a leader that is leaving, and so has nothing to hold up."""
        replica = self._replica
        replica.archive.wait()
        replica.repair_archive(self._journal)
        self._write(self._journal.snapshot_commands(replica.mark, self._encode()))

    def _encode(self) -> bytes:
        return packed(self._replica.engine.snapshot())

    def _is_due(self) -> bool:
        if self.work_s > max(WORK_S, WORK_PER_COST * self._cost_s) or self.input_bytes > INPUT_BYTES + 10 * self._size:
            return True
        overdue = time.monotonic() > self._taken_s + max(IDLE_S, IDLE_PER_COST * self._cost_s)
        return overdue and self._trimmed != self._replica.mark

    def _begin(self) -> None:
        replica = self._replica
        replica.repair_archive(self._journal)
        self._mark, self._encoding = replica.mark, self._child.submit(forking.start(self._encode))
        self.work_s, self.input_bytes, self._stop_bytes, self._taken_s = 0.0, 0, 0, time.monotonic()

    def _receive(self, encoding: Future[forking.Made]) -> None:
        self._encoding = None
        try:
            snapshot, self._cost_s = encoding.result()
        except OSError as error:
            logger.error("cannot take a snapshot", extra={"cause": str(error)})
        else:
            self._size, self._unwritten = len(snapshot), self._journal.snapshot_commands(self._mark, snapshot)

    def _write_more(self, unwritten: Iterator[Command]) -> None:
        if commands := list(islice(unwritten, COMMANDS_A_COMMIT)):
            self._write(commands)
        else:
            self._unwritten = None
            on_disk = self._disk.submit(self._replica.archive.sync)
            self._trims.append(_Trim(self._mark, on_disk, self._taken_s + TRIM_AFTER_S))

    def _trim(self, trim: _Trim) -> None:
        on_disk = trim.on_disk.result()
        if on_disk and on_disk.epoch == trim.snapshot.epoch:
            end = min(trim.snapshot, on_disk, key=lambda mark: mark.number)
            self._trimmed = self._stops.popleft() if self._stops and self._stops[0].number <= end.number else end
            self._write(self._journal.trim_commands(self._trimmed))
            if self._trimmed != end:
                return
        del self._trims[0]

    def close(self) -> None:
        self._child.shutdown(wait=False)
        self._disk.shutdown(wait=False)
