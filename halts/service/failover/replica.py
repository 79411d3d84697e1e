"""One instance's copy of the state: an engine, the last commit that it includes, and its archive."""

import math
import secrets
import time
from datetime import date
from typing import Literal

from msgspec.structs import replace

from halts.engine.control import EngineControl, restore_as_it_ran
from halts.engine.engine import Engine
from halts.rulebooks.rulebook import Rulebook
from halts.service.failover import forking
from halts.store.archive import Archive, CommitPosition
from halts.store.journal import STREAM_LENGTH, Batch, Journal
from halts.store.playback import State, apply_journal
from state_machines.status import Status

REPAIR_EVERY_S = 1


def new_epoch() -> str:
    return secrets.token_hex(6)


class Replica:
    def __init__(self, engine: Engine, mark: CommitPosition, record: Archive, rules: str) -> None:
        self._rules = rules
        self.engine, self._control, self.mark, self.archive = engine, EngineControl(engine), mark, record
        # A batch that is applied to the engine, but not yet known to be in Redis.
        self.pending: Batch | None = None
        self.subjects = self._control.subject_count  # Counted at `mark`, so without the pending batch.
        self._next_repair_s, self._answers_id = 0.0, "0-0"

    @classmethod
    def blank(cls, rulebook: Rulebook, clock: Literal["wall", "events"], record: Archive) -> "Replica":
        mark = CommitPosition(origin_ns=time.time_ns(), epoch="", clock=clock, rules=rulebook.fingerprint)
        return cls(Engine(rulebook), mark, record, rulebook.fingerprint)

    @classmethod
    def from_store(cls, journal: Journal, rulebook: Rulebook, record: Archive) -> "Replica | None":
        found = journal.snapshot()
        if found is None:
            return None
        replica = cls(restore_as_it_ran(found[1], rulebook), found[0], record, rulebook.fingerprint)
        record.wait()
        replica.repair_archive(journal)
        return replica

    @classmethod
    def restored(cls, state: State, rulebook: Rulebook, record: Archive) -> "Replica":
        replica = cls(state.engine, state.position, record, rulebook.fingerprint)
        replica._discard_leaders_work()
        return replica

    @property
    def seq(self) -> int:
        """The number of the engine's latest record."""
        return self._control.seq

    def records(self) -> list[Status]:
        """Each subject's latest record."""
        return self._control.records()

    def refresh(self, batch: Batch) -> None:
        """Bring every status into line with this instance's rulebook, and add what changed to the batch."""
        batch.outputs += self._control.refresh()
        batch.dropped += self._control.take_dropped_subjects()

    def _discard_leaders_work(self) -> None:
        """The leader that first applied the events has already raised their alerts, and deleted what they dropped."""
        self._control.take_alerts()
        self._control.take_dropped_subjects()

    def record_commit(self, mark: CommitPosition) -> None:
        """Record that Redis holds everything that the engine has applied, up to this commit position."""
        self.mark, self.subjects = mark, self._control.subject_count

    def follow(self, journal: Journal, block_ms: int | None = None) -> bool:
        """Apply the leader's new commits. Returns False if there are none, or none that continue from `mark`."""
        moved, commits = False, list(journal.after(self.mark, block_ms))
        if commits and self.mark.rules != self._rules:
            self._pin_leaders_decisions(journal)
        for mark, lines in apply_journal(self.engine, self.mark, commits):
            self._discard_leaders_work()
            self.record_commit(mark)
            self._archive(lines)
            moved = True
        if moved and not self.archive.has(self.mark) and time.monotonic() >= self._next_repair_s:
            self._next_repair_s = time.monotonic() + REPAIR_EVERY_S
            self.repair_archive(journal)
        return moved

    def _pin_leaders_decisions(self, journal: Journal) -> None:
        """Make each request trade or not as it did under the leader, whose hours or bands may have differed."""
        if entries := journal.answers_after(self._answers_id):
            self._answers_id = entries[-1][0]
            self._control.pin_gate_decisions([answer for _, answer in entries], limit=2 * STREAM_LENGTH)

    def catch_up(self, journal: Journal, number: float = math.inf) -> None:
        """Follow the journal up to the commit with this number, or to the journal's end."""
        while not self.pending and self.mark.number < number and self.follow(journal):
            pass

    def begin_epoch(self, mark: CommitPosition, snapshot: bytes) -> None:
        """Record that Redis holds a new snapshot of the whole state, which includes any pending batch."""
        if self.pending:
            self.confirm()
        self.record_commit(mark)
        self.archive.begin(self._date, mark, lambda: self.archive.prepare(self._date, mark, snapshot))
        self.archive.wait()

    def confirm(self) -> None:
        """Record that Redis has committed the pending batch, and archive the batch."""
        assert self.pending
        batch, self.pending = self.pending, None
        self.record_commit(batch.mark)
        self._archive(b"\n".join(batch.lines))

    def _archive(self, lines: bytes) -> None:
        self.archive.append(lines, self.mark, self._date)
        if self._date and self.archive.needs_heading(self._date, self.mark):
            self._begin_archive()

    @property
    def _date(self) -> date | None:
        return self._control.trade_date

    def _begin_archive(self) -> None:
        made = forking.start(lambda: self.archive.prepare(self._date, self.mark, self.engine.snapshot()))
        self.archive.begin(self._date, self.mark, lambda: made().data)

    def repair_archive(self, journal: Journal) -> None:
        """Append the commits that the archive missed. If the journal has dropped them, write a new heading instead."""
        record = self.archive
        if record.is_busy:
            return
        while (last := record.last) and last.epoch == self.mark.epoch and not record.has(self.mark):
            missed = [(mark, lines) for mark, lines in journal.after(last) if mark.number <= self.mark.number]
            if not missed or missed[0][0].number != last.number + 1:
                break
            for mark, lines in missed:
                record.append(lines, mark, self._date)
            if record.last == last:
                return  # The archive still cannot be written.
        if not record.has(self.mark):
            self._begin_archive()

    def under_new_epoch(self, rules: str, writer: str) -> CommitPosition:
        self._control.unpin_gate_decisions()
        mark = self.pending.mark if self.pending else self.mark
        return replace(mark, epoch=new_epoch(), seq=self._control.seq, rules=rules, writer=writer)
