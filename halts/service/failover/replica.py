"""One instance's copy of the state: an engine, the last commit that it includes, and its archive."""

import math
import secrets
import time
from contextlib import suppress
from datetime import date
from typing import Literal

from msgspec.structs import replace

from halts.engine.engine import Engine, exchange_of, market_of, restore_as_it_ran
from halts.rulebooks.rulebook import Rulebook
from halts.service.failover import forking
from halts.store import archive
from halts.store.archive import Archive, CommitPosition
from halts.store.journal import STREAM_LENGTH, Batch, Journal
from state_machines.events import Rejected
from state_machines.status import Status

MEND_EVERY_S = 1


def new_epoch() -> str:
    return secrets.token_hex(6)


class Replica:
    def __init__(self, engine: Engine, mark: CommitPosition, record: Archive, rules: str) -> None:
        self._rules = rules
        self.engine, self.market, self.mark, self.archive = engine, market_of(engine), mark, record
        # Applied to the engine, but not known to be in Redis.
        self.pending: Batch | None = None
        self.subjects = len(self.market.ledger.latest)  # As of the mark, so without the pending batch's.
        self._mend_s, self._answers_id = 0.0, "0-0"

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
        replica.mend_archive(journal)
        return replica

    @classmethod
    def from_archive(cls, rulebook: Rulebook, record: Archive) -> "Replica | None":
        """The state at the archive's end, if it was written beside this same store."""
        record.wait()
        assert record.path
        replica = None
        with record.path.open("rb") as stream:
            for part in archive.read(stream, str(record.path)):
                if isinstance(part, archive.Heading):
                    ours = part.store == record.store
                    engine = ours and restore_as_it_ran(bytes(part.snapshot), rulebook)
                    replica = cls(engine, part.mark, record, rulebook.fingerprint) if engine else None
                elif replica:
                    replica._apply([line for _, line in part[1]], part[0])
        return replica

    @property
    def seq(self) -> int:
        """The number of the engine's latest record."""
        return self.market.ledger.seq

    def records(self) -> list[Status]:
        """Each subject's latest record."""
        return list(self.market.ledger.latest.values())

    def refresh(self) -> list[Status]:
        """Bring every status into line with this instance's rulebook, and return the records of what changed."""
        return self.market.refresh()

    def _apply(self, lines: list[bytes], mark: CommitPosition) -> None:
        for line in lines:
            with suppress(Rejected):  # Only under changed rules, which bring a new epoch anyway.
                self.engine.apply(line)
        self.market.facts.alerts.clear()  # Whoever led then has raised them.
        self.reach(mark)

    def reach(self, mark: CommitPosition) -> None:
        """Redis holds all that the engine has applied, under this mark."""
        self.mark, self.subjects = mark, len(self.market.ledger.latest)

    def follow(self, journal: Journal, block_ms: int | None = None) -> bool:
        """Apply what the leader has committed since. False if there was nothing, or nothing that follows on."""
        moved, commits = False, list(journal.after(self.mark, block_ms))
        if commits and self.mark.rules != self._rules:
            self._recall_answers(journal)
        for mark, lines in commits:
            if (mark.epoch, mark.number) != (self.mark.epoch, self.mark.number + 1):
                break
            self._apply(lines.splitlines(), mark)
            self._archive(lines)
            moved = True
        if moved and not self.archive.has(self.mark) and time.monotonic() >= self._mend_s:
            self._mend_s = time.monotonic() + MEND_EVERY_S
            self.mend_archive(journal)
        return moved

    def _recall_answers(self, journal: Journal) -> None:
        """The leader ran other rules, whose hours may differ. What it let trade has traded, and nothing else has."""
        let_through = exchange_of(self.engine).gate.let_through
        for entry_id, answer in journal.answers_after(self._answers_id):
            self._answers_id = entry_id
            let_through[answer["id"]] = answer.get("outcome") not in ("halted", "rejected", "queued")
        for old in list(let_through)[: -2 * STREAM_LENGTH]:
            del let_through[old]

    def catch_up(self, journal: Journal, number: float = math.inf) -> None:
        """Follow as far as that commit, or as far as the journal goes."""
        while not self.pending and self.mark.number < number and self.follow(journal):
            pass

    def begin_epoch(self, mark: CommitPosition, snapshot: bytes) -> None:
        """Redis holds the state afresh, the pending batch's included."""
        if self.pending:
            self.confirm()
        self.reach(mark)
        self.archive.begin(self._date, mark, lambda: snapshot)
        self.archive.wait()

    def confirm(self) -> None:
        """The pending batch is in Redis."""
        assert self.pending
        batch, self.pending = self.pending, None
        self.reach(batch.mark)
        self._archive(b"\n".join(batch.lines))

    def _archive(self, lines: bytes) -> None:
        self.archive.append(lines, self.mark, self._date)
        if self._date and self.archive.needs_heading(self._date, self.mark):
            self._begin_archive()

    @property
    def _date(self) -> date | None:
        return self.market.day.date if self.market.now_ns else None

    def _begin_archive(self) -> None:
        made = forking.start(self.engine.snapshot)
        self.archive.begin(self._date, self.mark, lambda: made().data)

    def mend_archive(self, journal: Journal) -> None:
        """Fill in what a crash or a failed write left out. If the journal no longer has it, start from here."""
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
                return  # It still cannot be written.
        if not record.has(self.mark):
            self._begin_archive()

    def under_new_epoch(self, rules: str, writer: str) -> CommitPosition:
        exchange_of(self.engine).gate.let_through.clear()
        exchange_of(self.engine).look_at_gate()
        mark = self.pending.mark if self.pending else self.mark
        return replace(mark, epoch=new_epoch(), seq=self.market.ledger.seq, rules=rules, writer=writer)
