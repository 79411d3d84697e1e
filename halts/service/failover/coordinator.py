"""The Redis work of failover: the actions that the table in `machine.py` names.

An action returns its outcome as the machine's next event, or None if there is nothing to do until the next poll.
"""

import logging
import threading
from collections.abc import Callable

from msgspec.structs import replace

from halts.engine.view import EngineView
from halts.errors import HaltsError
from halts.rulebooks.rulebook import Rulebook
from halts.service.failover.liveness import Liveness
from halts.service.failover.machine import Event
from halts.service.failover.replica import Replica
from halts.service.failover.restore import Restore, catches_up, has_lost_commits
from halts.service.history.outbox import epoch_command
from halts.service.instance import Instance
from halts.service.settings import ClockKind
from halts.store.archive import Archive, CommitPosition
from halts.store.connection import close_connections
from halts.store.journal import Batch, Journal, Lease

logger = logging.getLogger("halts")


class Coordinator:
    def __init__(
        self,
        journal: Journal,
        rulebook: Rulebook,
        archive: Archive,
        instance: Instance,
        run_leader: Callable[[Replica], None],
        stopping: threading.Event,
        accept_loss: str | None = None,
    ) -> None:
        self._journal, self._rulebook, self._archive, self._instance = journal, rulebook, archive, instance
        self._run_leader, self._stopping, self._timeouts = run_leader, stopping, journal.timeouts
        self._clock: ClockKind = "wall" if instance.clock else "events"
        self._kind = "--start-at" if instance.clock and instance.clock.is_drill else f"--clock {self._clock}"
        self._liveness = Liveness(journal.redis, journal.keys)
        self._restore = Restore(archive, rulebook, journal, self._kind, accept_loss)
        self._replica: Replica | None = None
        self._stored: CommitPosition | None = None  # The commit position that the latest poll found in Redis.
        self.refused_claims = 0

    # Looking at Redis

    def poll(self) -> Event:
        self._liveness.revoke_dead_leaders_lease()
        self._stored = self._journal.mark()
        self.adopt_clock(self._stored)
        if self._stored is None:
            self._load_without_position()
        return "polled"

    def _load_without_position(self) -> None:
        """Redis has no commit position, so the state comes from memory, or from what Redis and the archives hold."""
        if self._replica is None:
            if snapshot := self._journal.snapshot():
                self.adopt_clock(snapshot[0])
            self._replica = self._restore.rebuild(None)
        if self._replica:
            self.adopt_clock(self._replica.mark)
            self._replica.catch_up(self._journal)

    def read_archive(self) -> Event:
        if self._stored and not self._replica:
            self._replica = self._restore.if_redis_is_behind()
            if self._replica:  # Reading archives is slow, and accepting a loss deletes the position.
                self._stored = self._journal.mark()
        return "archive_read"

    def compare(self) -> Event:
        if self._replica is None:
            return "redis_ahead" if self._stored else "redis_empty"
        if has_lost_commits(self._stored, self._replica.mark, self._timeouts.blank_history_s):
            return "redis_behind"
        return "redis_level" if self._replica.mark == self._stored else "redis_ahead"

    def pause(self) -> None:
        self._stopping.wait(self._timeouts.poll_s)

    # Bringing the replica up to date

    def sync(self) -> Event:
        """Apply the new commits. Load the snapshot instead if they do not follow on from the replica."""
        replica = self._replica
        if replica and (replica.mark == self._stored or replica.follow(self._journal)):
            return "synced"
        return self._load()

    def resync(self) -> Event:
        """Keep the replica only if it matches Redis, whose history may have been replaced during a failure."""
        replica = self._replica
        if replica and (self._settle(replica, replica.pending) if replica.pending else replica.mark == self._stored):
            return "synced"
        return self._load()

    def _settle(self, replica: Replica, batch: Batch) -> bool:
        """A commit whose reply was lost may have been stored. If it was not, resend it unless Redis has moved on."""
        stored, commands = self._stored, self._journal.batch_commands(batch)
        committed = stored == batch.mark or (
            stored == replica.mark
            and self._journal.commit(stored, batch.mark, commands, lease="claim", subjects=replica.subjects)
        )
        if committed:
            replica.confirm()
        return committed

    def _load(self) -> Event:
        assert self._stored
        replica = Replica.from_store(self._journal, self._rulebook, self._archive)
        if replica and catches_up(replica, self._journal, self._stored):
            self._replica = replica
            return "synced"
        # A leader may have trimmed the journal behind a newer snapshot meanwhile, or may be about to repair the gap.
        has_leader = self._journal.redis.exists(self._journal.keys.lease)
        self._replica = None
        return "gap_with_leader" if has_leader else "gap"

    def load_archive(self) -> Event | None:
        self._replica = self._restore.rebuild(self._stored)
        return "synced" if self._replica else None

    def follow(self) -> None:
        assert self._replica
        self._replica.follow(self._journal, round(self._timeouts.poll_s * 1000))

    # Taking the lease

    def claim(self) -> Event | None:
        assert self._replica
        replica, mark = self._replica, self._replica.mark
        if mark != self._stored:  # The replica has passed the poll's position, so the poll is out of date.
            return None
        if not self._journal.commit(mark, mark, lease="claim"):
            self.refused_claims += 1
            self._instance.error_log.note_success()
            return "lease_refused"
        if mark.rules != self._rulebook.fingerprint or mark.seq != replica.seq:
            logger.warning("the rules have changed; publishing the state again under a new epoch")
        elif self._journal.stock_seq() != EngineView(replica.engine).stock_seq:
            logger.warning("Redis lacks some stock records; publishing the state again under a new epoch")
        else:
            return "lease_won"
        return self.republish() or "lease_refused"

    def publish_blank(self) -> Event | None:
        return self._begin_epoch(Replica.blank(self._rulebook, self._clock, self._archive), "claim")

    def republish(self) -> Event | None:
        assert self._replica
        return self._begin_epoch(self._replica, "claim")

    def seize(self) -> Event | None:
        """Republish even if the lease is held, since its holder leads from a state that may lack a halt."""
        assert self._replica
        message = "Redis has lost commits; publishing the state again under a new epoch"
        self._instance.error_log.log(logging.WARNING, message)
        return self._begin_epoch(self._replica, "seize")

    def _begin_epoch(self, replica: Replica, lease: Lease) -> Event | None:
        """Take the lease and write the whole state in one commit, which fails if Redis has changed since the poll."""
        journal, clock = self._journal, self._instance.clock
        batch = replica.pending or Batch(replica.mark)
        replica.refresh(batch)
        mark = journal.rewind_lost_streams(replica.under_new_epoch(self._rulebook.fingerprint, self._instance.name))
        if clock:
            clock.catch_up(mark)
            mark = replace(mark, drill_offset_ns=clock.drill_offset_ns)
        snapshot = replica.engine.snapshot()
        commands = [
            *journal.republish_commands(mark, snapshot, replica.records()),
            epoch_command(journal.keys, mark, replica.engine, clock),
            *journal.output_commands(batch, mark.epoch),
        ]
        if not journal.commit(self._stored, mark, commands, lease=lease):
            return None
        self._restore.set_aside_accepted_losses()
        replica.begin_epoch(mark, snapshot)
        self._replica = replica
        return "lease_won"

    def lead(self) -> None:
        """Returns when the service stops. Every other end of leadership is an exception."""
        assert self._replica
        mark, instance = self._replica.mark, self._instance
        instance.error_log.log(logging.INFO, "leading", instance=instance.name, epoch=mark.epoch, seq=mark.seq)
        self._run_leader(self._replica)

    # Called by the service, outside the table

    def adopt_clock(self, stored: CommitPosition | None) -> None:
        """Refuse a market that runs on another kind of clock, and move a drill's clock up to the stored one."""
        if stored and stored.kind != self._kind:
            raise HaltsError(
                f"the namespace {self._journal.keys.namespace} holds a market that runs on {stored.kind}; "
                "use another --namespace or --data-dir"
            )
        if stored and self._instance.clock:
            self._instance.clock.catch_up(stored)

    def discard_replica(self) -> None:
        self._replica = None

    def disconnect(self) -> None:
        close_connections(self._journal.redis)
        self._liveness.forget_leader()
