"""Decides whether Redis has lost data, and restores the state from the archive when no running instance holds it."""

import logging
import time

from halts.errors import HaltsError
from halts.rulebooks.rulebook import Rulebook
from halts.service.failover.replica import Replica
from halts.store.archive import Archive, CommitPosition
from halts.store.journal import Journal
from state_machines.units import SECOND_NS

logger = logging.getLogger("halts")


def has_lost_commits(stored: CommitPosition | None, known: CommitPosition, blank_history_s: float) -> bool:
    """Does Redis, which is at `stored`, lack a commit that it confirmed on the way to `known`?"""
    if stored is None:
        return True
    if stored.origin_ns == known.origin_ns:
        return stored.number < known.number
    # A history that began moments ago comes from an instance that found Redis empty, and knew nothing of the day.
    return known.origin_ns < stored.origin_ns and time.time_ns() - stored.origin_ns < blank_history_s * SECOND_NS


def catches_up(replica: Replica, journal: Journal, stored: CommitPosition) -> bool:
    """Apply the journal, and say whether the replica reached `stored`. A replica that falls short may lack a halt."""
    if replica.mark.epoch != stored.epoch:
        return False
    replica.catch_up(journal, stored.number)
    return replica.mark.number >= stored.number


class ArchiveRestore:
    """The two occasions on which an instance takes its state from the archive."""

    def __init__(self, archive: Archive, rulebook: Rulebook, journal: Journal, kind: str) -> None:
        self._archive, self._rulebook, self._journal, self._kind = archive, rulebook, journal, kind

    def at_start(self, stored: CommitPosition | None) -> Replica | None:
        """The archive's state, if Redis lost commits while no instance ran."""
        last = self._archive.last
        if last is None or last.kind != self._kind:
            return None
        if not has_lost_commits(stored, last, self._journal.timeouts.blank_history_s):
            return None
        if stored and stored.origin_ns != last.origin_ns:
            return None
        if stored is None and self._kind != "--clock wall":  # On an empty Redis, a rehearsal or a drill starts afresh.
            return None
        replica = self._read()
        if replica is None:
            logger.warning(
                "the archive belongs to a Redis at another address, so its halts and references are not restored",
                extra={"path": str(self._archive.path)},
            )
        return replica

    def across_gap(self, stored: CommitPosition) -> Replica:
        """The state at `stored`, when the snapshot and the journal in Redis are not enough to rebuild it."""
        replica, keys = self._read() if self._archive.path else None, self._journal.keys
        if replica is None or not catches_up(replica, self._journal, stored):
            raise HaltsError(
                f"{keys.snapshot} or {keys.journal} has been deleted or damaged, "
                "and the archive lacks what it held; see docs/operations.md"
            )
        return replica

    def _read(self) -> Replica | None:
        return Replica.from_archive(self._rulebook, self._archive)
