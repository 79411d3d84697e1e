"""Restores the newest state that can be found, and refuses to start with less than is known to have existed.

The evidence of what existed is every archive folder of the namespace, each folder's receipt, and whatever is left in
Redis. A drill or a rehearsal starts afresh on an empty Redis, so its archives count only while Redis has its history.
"""

import logging
import time
from collections.abc import Iterator
from hashlib import blake2b
from pathlib import Path
from typing import NamedTuple

from halts.engine.control import restore_as_it_ran
from halts.engine.view import EngineView
from halts.errors import HaltsError
from halts.rulebooks.rulebook import Rulebook
from halts.service.failover.replica import Replica
from halts.store.archive import Archive, CommitPosition, files, receipts
from halts.store.archive.lines import CutShortError
from halts.store.archive.survey import Folder, survey
from halts.store.journal import Journal
from halts.store.playback import State, follow_journal, play_to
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


class _Loss(NamedTuple):
    """Evidence that the state to be restored may lack something."""

    text: str
    folder: Folder | None = None


class Restore:
    def __init__(
        self, archive: Archive, rulebook: Rulebook, journal: Journal, kind: str, accept_loss: str | None = None
    ) -> None:
        """`accept_loss` is the code from an earlier refusal, which accepts that loss and no other."""
        self._archive, self._rulebook, self._journal, self._kind = archive, rulebook, journal, kind
        self._is_live, self._accept_loss = kind == "--clock wall", accept_loss
        self._obsolete: list[tuple[Path, Path]] = []  # Files that show an accepted loss, each with its folder.

    def if_redis_is_behind(self) -> Replica | None:
        """The archives' state if Redis has lost commits, or None if Redis has everything that they show."""
        folders = self._survey()
        stored = self._journal.mark()  # Read after the survey, so that a running leader's archive cannot be ahead.
        if stored is None:
            return None
        blank_s, relevant = self._journal.timeouts.blank_history_s, self._relevant(folders, stored)
        is_behind = any(has_lost_commits(stored, each.latest, blank_s) for each in relevant if each.latest)
        if not is_behind:  # Redis reaches all that can be read, so a bad receipt is no sign of a loss.
            folders = [each.ignoring_receipt_damage() for each in relevant]
        return self._rebuild(folders, stored) if is_behind or any(self._losses_in(folders, stored)) else None

    def rebuild(self, stored: CommitPosition | None) -> Replica | None:
        """The state when Redis alone cannot give it. None if there has never been any, or if Redis has moved on."""
        return self._rebuild(self._survey(), stored)

    def _survey(self) -> list[Folder]:
        self._archive.sync()
        return [survey(folder, self._kind) for folder in files.folders_beside(self._archive.folder)]

    def _relevant(self, folders: list[Folder], stored: CommitPosition | None) -> list[Folder]:
        if self._is_live:
            return folders
        own = [each for each in folders if stored and each.latest and each.latest.origin_ns == stored.origin_ns]
        return [each._replace(damage={}) for each in own]  # A drill or a rehearsal ignores damage.

    def _rebuild(self, folders: list[Folder], stored: CommitPosition | None) -> Replica | None:
        journal, in_redis = self._journal, self._state_in_redis()
        folders = self._relevant(folders, stored)
        origin_ns = self._choose_history(folders, stored or (in_redis.position if in_redis else None))
        own = [each for each in folders if each.last and each.last.position.origin_ns == origin_ns]
        if in_redis and in_redis.position.origin_ns != origin_ns:
            in_redis = None

        def losses_of(state: State | None) -> list[_Loss]:
            position = state.position if state else None
            return [*self._losses_in(folders, position), *self._losses_in_redis(state, stored, origin_ns)]

        state = self._newest([each for each in own if each.is_whole], in_redis)
        losses = losses_of(state)
        if (now := journal.mark()) and not (stored and now.epoch == stored.epoch):
            return self.if_redis_is_behind()  # Another instance has written its state to Redis meanwhile.
        if losses:
            state = self._newest(own, in_redis)
            self._refuse_unless_accepted(losses, state.position if state else None)
            if now:  # Without its position, Redis counts as behind, and the state is written back.
                journal.forget_position(now)
        if state is None:
            return None
        logger.info("restoring the state", extra={"source": state.source, "commit": state.position.number})
        replica = Replica.restored(state, self._rulebook, self._archive)
        if not losses and self._archive.last and self._archive.last.epoch == state.position.epoch:
            replica.repair_archive(journal)
        return replica

    def _choose_history(self, folders: list[Folder], stored: CommitPosition | None) -> int | None:
        """The origin of the history to continue: Redis's or, if that is blank, the most recently written archive's."""
        blank_s = self._journal.timeouts.blank_history_s
        written = [
            (each.receipt is not None, each.file.stat().st_mtime_ns, each.last.position.origin_ns)
            for each in folders
            if each.file and each.last and has_lost_commits(stored, each.last.position, blank_s)
        ]
        return max(written)[-1] if written else stored.origin_ns if stored else None

    def _state_in_redis(self) -> State | None:
        if (found := self._journal.snapshot()) is None:
            return None
        state = State(restore_as_it_ran(found[1], self._rulebook), found[0], self._journal.keys.snapshot)
        return follow_journal(state, self._journal)

    def _newest(self, folders: list[Folder], in_redis: State | None) -> State | None:
        """The later of Redis's state and the newest folder's, which the journal may carry further."""
        ends = [(each.last.position.number, each.file, each.last) for each in folders if each.file and each.last]
        if not ends:
            return in_redis
        _, file, last = max(ends, key=lambda end: end[0])
        state = follow_journal(play_to(file, last, self._rulebook, logger.warning), self._journal)
        return in_redis if in_redis and in_redis.position.includes(state.position) else state

    def _losses_in(self, folders: list[Folder], position: CommitPosition | None) -> Iterator[_Loss]:
        """What the folders show to be missing, or perhaps missing, from the state at `position`."""
        for folder in folders:
            latest = folder.latest
            if latest and position and latest.origin_ns != position.origin_ns:
                text = f"{folder.file or folder.path} is from another history than the one in use"
                if folder.receipt:
                    yield _Loss(text, folder)
                else:  # Releases that wrote no receipts also left such folders behind in normal use.
                    logger.warning(f"{text}, so its halts are not restored")
            elif (latest and not (position and position.includes(latest))) or (
                folder.damage and not folder.receipt and not _is_past_the_damage(position, folder)
            ):
                yield _Loss(folder.describe(), folder)
            elif not folder.is_whole:
                logger.warning("an archive is damaged, but the state is whole", extra={"cause": folder.describe()})

    def _losses_in_redis(
        self, state: State | None, stored: CommitPosition | None, origin_ns: int | None
    ) -> Iterator[_Loss]:
        journal, keys = self._journal, self._journal.keys
        lacks = f"{keys.snapshot} or {keys.journal} has been deleted or damaged, and the archive lacks what it held"
        if stored:
            if stored.origin_ns == origin_ns and not (state and state.position.includes(stored)):
                yield _Loss(f"{lacks}: commit {stored.number}")
        elif self._is_live:
            number, seq = journal.last_traces()
            # The engine's count differs from the position's if the rules have changed.
            reached_seq = max(state.position.seq, EngineView(state.engine).seq) if state else 0
            if number > (state.position.number if state else 0) or seq > reached_seq:
                yield _Loss(f"{lacks}: Redis shows commit {number} and record {seq}")
            elif state is None and journal.redis.exists(keys.snapshot):
                yield _Loss(lacks)

    def _refuse_unless_accepted(self, losses: list[_Loss], position: CommitPosition | None) -> None:
        text = "; ".join(loss.text for loss in losses)
        code = blake2b(repr((text, position and position.origin_ns)).encode(), digest_size=4).hexdigest()
        if code != self._accept_loss:
            start = f"from commit {position.number}" if position else "from nothing"
            raise HaltsError(
                f"the stored state may lack a halt: {text}. Put back a good copy, or add --accept-loss {code} "
                f"to start {start}, and then enter the missing halts; see docs/runbook.md#a-refused-start"
            )
        logger.warning("starting with a loss that was accepted; enter the missing halts", extra={"loss": text})
        self._accept_loss = None
        self._obsolete = [(path, each.path) for _, each in losses if each for path in _evidence(each, position)]

    def set_aside_accepted_losses(self) -> None:
        """Call once Redis holds the state, so that a crash before then leaves the evidence in place."""
        obsolete, self._obsolete = self._obsolete, []
        for path, folder in obsolete:
            if path.exists():
                files.set_aside(path, folder)
        for folder in {folder for _, folder in obsolete}:
            if last := survey(folder, self._kind).last:
                receipts.write(folder, last.position)
        if obsolete:
            self._archive.reopen()


def _is_past_the_damage(position: CommitPosition | None, folder: Folder) -> bool:
    """Whether the folder's only damage is an unfinished last write, whose commit the state already includes."""
    is_cut = all(isinstance(each, CutShortError) for each in folder.damage.values())
    return bool(is_cut and position and position.number > (folder.last.position.number if folder.last else -1))


def _evidence(folder: Folder, position: CommitPosition | None) -> list[Path]:
    """The folder's files that would show the same loss again at the next start."""
    paths = [*folder.damage, receipts.path_of(folder.path)]
    for path in reversed(files.day_files(folder.path)):
        last, damage = files.scan(path, lambda commit: commit.position.is_live)
        if last and position and position.includes(last.position) and not damage:
            break
        if last or damage:
            paths.append(path)
    return paths
