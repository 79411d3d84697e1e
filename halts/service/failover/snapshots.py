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

# A snapshot is due when replaying the journal would take this long, or when this much input has built up.
WORK_S = 1
INPUT_BYTES = 2 * 2**20
# Encoding occupies a core, so the work or idle time between snapshots is at least these multiples of its CPU time.
WORK_PER_COST, IDLE_PER_COST = 20, 300
COMMANDS_PER_COMMIT = 3
# A standby has this long to read the journal before it is trimmed.
TRIM_AFTER_S = 0.3
# Trimming much more input in one commit would block Redis, and so delay a halt.
TRIM_BYTES = 2 * 2**20

logger = logging.getLogger("halts")


class _Trim(NamedTuple):
    snapshot: CommitPosition
    on_disk: Future[CommitPosition | None]
    not_before_s: float


class Snapshots:
    """Takes one snapshot at a time. A child process encodes it, and the leader writes it to Redis in pieces."""

    def __init__(self, journal: Journal, replica: Replica, write: Callable[[Iterable[Command]], None]) -> None:
        self._journal, self._replica, self._write = journal, replica, write
        self._mark, self._cost_s, self._size = replica.mark, 0.0, 0
        self._encoding: Future[forking.Result] | None = None
        self._unwritten: Iterator[Command] | None = None
        self.work_s, self.input_bytes = 0.0, 0  # Both count from the last snapshot.
        # These threads wait for the child process and the disk, so that the leader never does.
        self._child, self._disk = ThreadPoolExecutor(1), ThreadPoolExecutor(1)
        self._trims: list[_Trim] = []
        # Commit positions `TRIM_BYTES` apart, so that streams are trimmed in small steps.
        self._trim_steps: deque[CommitPosition] = deque()
        self._trim_step_bytes = 0
        self._trimmed: CommitPosition | None = None
        self._taken_s = time.monotonic()

    @property
    def writing(self) -> bool:
        return self._unwritten is not None

    def step(self) -> None:
        """Do one short step of snapshotting or trimming, between the leader's other work."""
        if self.input_bytes > self._trim_step_bytes + TRIM_BYTES:
            self._trim_step_bytes = self.input_bytes
            self._trim_steps.append(self._replica.mark)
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
        """Take a whole snapshot at once. It blocks, so only a leader that is resigning calls it."""
        replica = self._replica
        replica.archive.wait()
        replica.repair_archive(self._journal)
        self._write(self._journal.snapshot_commands(replica.mark, self._encode()))

    def _encode(self) -> bytes:
        return packed(self._replica.engine.snapshot())

    def _is_due(self) -> bool:
        if self.work_s > max(WORK_S, WORK_PER_COST * self._cost_s) or self.input_bytes > INPUT_BYTES + 10 * self._size:
            return True
        idle_s = max(self._journal.timeouts.idle_snapshot_s, IDLE_PER_COST * self._cost_s)
        overdue = time.monotonic() > self._taken_s + idle_s
        return overdue and self._trimmed != self._replica.mark

    def _begin(self) -> None:
        replica = self._replica
        replica.repair_archive(self._journal)
        self._mark, self._encoding = replica.mark, self._child.submit(forking.start(self._encode))
        self.work_s, self.input_bytes, self._trim_step_bytes, self._taken_s = 0.0, 0, 0, time.monotonic()

    def _receive(self, encoding: Future[forking.Result]) -> None:
        self._encoding = None
        try:
            snapshot, self._cost_s = encoding.result()
        except OSError as error:
            logger.error("cannot take a snapshot", extra={"cause": str(error)})
        else:
            self._size, self._unwritten = len(snapshot), self._journal.snapshot_commands(self._mark, snapshot)

    def _write_more(self, unwritten: Iterator[Command]) -> None:
        if commands := list(islice(unwritten, COMMANDS_PER_COMMIT)):
            self._write(commands)
        else:
            self._unwritten = None
            on_disk = self._disk.submit(self._replica.archive.sync)
            self._trims.append(_Trim(self._mark, on_disk, self._taken_s + TRIM_AFTER_S))

    def _trim(self, trim: _Trim) -> None:
        on_disk = trim.on_disk.result()
        if on_disk and on_disk.epoch == trim.snapshot.epoch:
            end = min(trim.snapshot, on_disk, key=lambda mark: mark.number)
            self._trimmed = (
                self._trim_steps.popleft() if self._trim_steps and self._trim_steps[0].number <= end.number else end
            )
            self._write(self._journal.trim_commands(self._trimmed))
            if self._trimmed != end:
                return
        del self._trims[0]

    def close(self) -> None:
        self._child.shutdown(wait=False)
        self._disk.shutdown(wait=False)
