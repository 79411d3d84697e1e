"""An instance of the service. It stands by until it can lead, and leads until it cannot.

A standby applies each of the leader's commits to its own copy of the state. Redis normally holds the true state. If
Redis has lost something that it once confirmed, the instance writes its own copy back under a new epoch.
"""

import logging
import os
import secrets
import socket
import threading
import time
from collections.abc import Callable
from typing import Literal

from msgspec.structs import replace
from redis.exceptions import AuthenticationError, NoPermissionError, ResponseError

from halts.errors import HaltsError
from halts.rulebooks.rulebook import Rulebook
from halts.service.clock import WallClock
from halts.service.failover.liveness import Liveness
from halts.service.failover.replica import Replica
from halts.service.instance import Instance
from halts.service.leader.ingress import EngineFaultError
from halts.service.leader.loop import FencedError, Leader
from halts.service.watches import Watches
from halts.store.archive import Archive, CommitPosition
from halts.store.connection import STORE_ERRORS, Redis, describe, eviction_policy, hang_up
from halts.store.journal import LEASE_MS, Batch, Journal, Lease, LostKeysError
from halts.store.keys import Keys
from state_machines.units import SECOND_NS

POLL_MS = 50
# When Redis comes back, the old leader knows most. The others give it this long to say so.
GRACE_S = 0.8
# The longest waits between tries. The first is within that grace; the second spares a Redis that is short of memory.
RETRY_S, RETRY_LEADING_S = 0.5, 2
# How long an instance that cannot load the state waits for one that remembers it.
MENDING_S = LEASE_MS / 1000 + RETRY_LEADING_S
# An instance that started on an emptied Redis yields, for this long, to one that remembers the day.
BLANK_START_NS = 60 * SECOND_NS

logger = logging.getLogger("halts")


class Service:
    def __init__(
        self,
        redis: Redis,
        keys: Keys,
        rulebook: Rulebook,
        archive: Archive,
        clock: Literal["wall", "events"],
        now_ns: Callable[[], int] = time.time_ns,
        *,
        start_at_ns: int | None = None,
        watches: Watches | None = None,
    ) -> None:
        self.name = f"{socket.gethostname()}:{os.getpid()}:{secrets.token_hex(3)}"
        self._journal = Journal(redis, keys, self.name)
        self._presence = Liveness(redis, keys)
        self._rulebook, self._archive, self._clock = rulebook, archive, clock
        self._wall = WallClock(start_at_ns, now_ns) if clock == "wall" else None
        self._kind = f"--clock {clock}" if start_at_ns is None else "--start-at"
        watches = watches or Watches((), rulebook.symbols, by_default=clock == "wall")
        self._instance = Instance(self.name, self._wall, watches)
        self._replica: Replica | None = None
        self._error_log = self._instance.error_log
        self._starting, self._was_leader, self._lost_keys, self._reread = True, False, False, False
        self._admitted = False  # Redis has let it ask for the lease, so a refusal may pass.
        self._wait_until_s = 0.0
        self._behind_since_s: float | None = None
        self._unloadable_since_s: float | None = None
        self.stopping = threading.Event()

    def check(self) -> None:
        """Fail now, in one sentence, for what waiting would not mend."""
        self._journal.check_key_types()
        self._check_clock(self._journal.mark())
        self._journal.try_writing()
        if policy := eviction_policy(self._journal.redis, self._journal.keys.lease):
            logger.warning(
                "Redis evicts keys when it is full, and every status is then unknown; set maxmemory-policy noeviction",
                extra={"policy": policy},
            )

    def _check_clock(self, stored: CommitPosition | None) -> None:
        if stored and stored.kind != self._kind:
            raise HaltsError(
                f"the namespace {self._journal.keys.namespace} holds a market that runs on {stored.kind}; "
                "use another --namespace or --data-dir"
            )
        if stored and self._wall:
            self._wall.catch_up(stored)

    def stop(self) -> None:
        """Safe in a signal handler, where taking a lock that the interrupted code holds would hang."""
        threading.Thread(target=self.stopping.set).start()

    def run(self) -> None:
        logger.info("standing by", extra={"instance": self.name, "clock": self._clock})
        while not self.stopping.is_set():
            try:
                if replica := self._stand_by():
                    mark = replica.mark
                    self._error_log.say(logging.INFO, "leading", instance=self.name, epoch=mark.epoch, seq=mark.seq)
                    self._was_leader = True
                    Leader(self._journal, replica, self._instance).run(self.stopping)
            except FencedError:
                self._on_refusal("no longer leading", "the lease ran out, or it or the mark was lost")
            except LostKeysError as error:
                self._lost_keys = True
                self._on_refusal("Redis has lost keys", "they were deleted or evicted", keys=str(error))
            except EngineFaultError as error:
                logger.exception("an event met a fault in the engine", extra={"entry": error.place[1]})
                self._instance.faulty.add(error.place)
                self._replica = None
            except STORE_ERRORS as error:
                self._on_store_error(error)
        self._archive.close()

    def _on_refusal(self, message: str, cause: str, **facts: str) -> None:
        if policy := eviction_policy(self._journal.redis, self._journal.keys.lease, has_evicted=True):
            cause = f"Redis has been full, and has evicted keys under maxmemory-policy {policy}"
        self._reread = True
        self.stopping.wait(
            self._error_log.meet(logging.WARNING, message, RETRY_LEADING_S, instance=self.name, cause=cause, **facts)
        )

    def _on_store_error(self, error: Exception) -> None:
        denied = isinstance(error, AuthenticationError | NoPermissionError) or (
            isinstance(error, ResponseError) and ("ACL" in str(error) or "user executing" in str(error))
        )
        if denied and not self._admitted and self._instance.counts["beats"] <= 1:
            raise HaltsError(f"Redis refuses the service: {describe(error)}") from None
        hang_up(self._journal.redis)
        self._presence.forget()
        self._reread = True
        self.stopping.wait(
            self._error_log.meet(logging.ERROR, "lost Redis; trying again", RETRY_S, cause=describe(error))
        )
        self._wait_until_s = time.monotonic() + (0 if self._was_leader else GRACE_S)

    def _stand_by(self) -> Replica | None:
        """One look at Redis. Returns the replica if this instance now leads."""
        self._presence.end_lease_of_the_dead()
        stored = self._journal.mark()
        self._check_clock(stored)
        if stored is None:
            self._recall_without_mark()
        if self._starting:
            self._replica, self._starting = self._replica or self._from_archive(stored), False
        replica, lost_keys, self._lost_keys = self._replica, self._lost_keys, False
        if replica and _has_lost(stored, replica.mark):
            return self._restore_store(replica, stored)
        self._behind_since_s = None
        if stored is None:
            return self._republish(Replica.blank(self._rulebook, self._clock, self._archive), None)
        if replica and lost_keys and replica.mark == stored:
            return self._republish(replica, stored)
        replica = self._level_with(stored)
        if replica is None or replica.mark != stored:
            return None
        if time.monotonic() >= self._wait_until_s and self._claim(replica):
            return replica
        self._was_leader = False
        replica.follow(self._journal, POLL_MS)
        return None

    def _recall_without_mark(self) -> None:
        """If only the mark is lost, the snapshot and the journal still say it all."""
        replica = self._replica or Replica.from_store(self._journal, self._rulebook, self._archive)
        if replica:
            self._check_clock(replica.mark)
            replica.catch_up(self._journal)
        self._replica = replica

    def _from_archive(self, stored: CommitPosition | None) -> Replica | None:
        """Redis may have lost its data while no instance ran. A rehearsal on an empty Redis is just a new one."""
        last = self._archive.last
        if last is None or last.kind != self._kind or not _has_lost(stored, last):
            return None
        if (stored and stored.origin_ns != last.origin_ns) or (stored is None and self._kind != "--clock wall"):
            return None
        replica = Replica.from_archive(self._rulebook, self._archive)
        if replica is None:
            logger.warning(
                "the archive belongs to a Redis at another address, so its halts and references are not restored",
                extra={"path": str(self._archive.path)},
            )
        return replica

    def _restore_store(self, replica: Replica, stored: CommitPosition | None) -> Replica | None:
        self._behind_since_s = self._behind_since_s or time.monotonic()
        if not self._was_leader and time.monotonic() < self._behind_since_s + GRACE_S:
            self.stopping.wait(POLL_MS / 1000)
            return None
        self._error_log.say(logging.WARNING, "Redis has lost commits; publishing the state again under a new epoch")
        return self._republish(replica, stored, "seize")

    def _level_with(self, stored: CommitPosition) -> Replica | None:
        replica = self._replica
        if replica and (batch := replica.pending):
            # The commit that failed may have happened, and if it did not, it still can.
            commands = self._journal.batch_commands(batch)
            if stored == batch.mark or (
                stored == replica.mark
                and self._journal.commit(stored, batch.mark, commands, lease="claim", subjects=replica.subjects)
            ):
                replica.confirm()
                self._reread = False
                return replica
            replica = None
        # While Redis was out of sight, another history may have taken the place of the one that this replica followed.
        if replica and self._reread and replica.mark != stored:
            replica = None
        self._reread = False
        if replica and replica.mark != stored and not replica.follow(self._journal):
            replica = None
        if replica is None:
            replica = self._load(stored)
        self._replica = replica
        return replica

    def _load(self, stored: CommitPosition) -> Replica | None:
        """From the snapshot, or as a last resort from the archive. A state short of the mark may lack a halt."""
        replica, keys = Replica.from_store(self._journal, self._rulebook, self._archive), self._journal.keys
        if not self._reaches(replica, stored):
            # A leader may have trimmed behind a later snapshot meanwhile, or be about to mend the loss.
            if self._unloadable_since_s is None or self._journal.redis.exists(keys.lease):
                self._unloadable_since_s = time.monotonic()
            if time.monotonic() < self._unloadable_since_s + MENDING_S:
                self.stopping.wait(POLL_MS / 1000)
                return None
            replica = Replica.from_archive(self._rulebook, self._archive) if self._archive.path else None
            if not self._reaches(replica, stored):
                raise HaltsError(
                    f"{keys.snapshot} or {keys.journal} has been deleted or damaged, "
                    "and the archive lacks what it held; see docs/operations.md"
                )
        self._unloadable_since_s = None
        return replica

    def _reaches(self, replica: Replica | None, stored: CommitPosition) -> bool:
        if replica is None or replica.mark.epoch != stored.epoch:
            return False
        replica.catch_up(self._journal, stored.number)
        return replica.mark.number >= stored.number

    def _claim(self, replica: Replica) -> bool:
        mark = replica.mark
        if not self._journal.commit(mark, mark, lease="claim"):
            self._admitted = True
            self._error_log.note_success()
            return False
        if mark.rules == self._rulebook.fingerprint and mark.seq == replica.seq:
            return True
        logger.warning("the rules have changed; publishing the state again under a new epoch")
        return self._republish(replica, mark) is not None

    def _republish(self, replica: Replica, stored: CommitPosition | None, lease: Lease = "claim") -> Replica | None:
        batch = replica.pending or Batch(replica.mark)
        batch.outputs += replica.refresh()
        mark = self._journal.places_kept(replica.under_new_epoch(self._rulebook.fingerprint, self.name))
        if self._wall:
            self._wall.catch_up(mark)
            mark = replace(mark, drill_offset_ns=self._wall.drill_offset_ns)
        snapshot = replica.engine.snapshot()
        commands = [
            *self._journal.republish_commands(mark, snapshot, replica.records()),
            *self._journal.output_commands(batch, mark.epoch),
        ]
        if not self._journal.commit(stored, mark, commands, lease=lease):
            return None
        replica.begin_epoch(mark, snapshot)
        self._replica, self._reread = replica, False
        return replica


def _has_lost(stored: CommitPosition | None, known: CommitPosition) -> bool:
    """Is Redis missing something that it confirmed to us?"""
    if stored is None:
        return True
    if stored.origin_ns == known.origin_ns:
        return stored.number < known.number
    return known.origin_ns < stored.origin_ns and time.time_ns() - stored.origin_ns < BLANK_START_NS


def is_instance(name: str, pid: int) -> bool:
    """Is the service of that name this machine's process `pid`?"""
    return name.startswith(f"{socket.gethostname()}:{pid}:")
