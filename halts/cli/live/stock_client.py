"""The client behind `halts status` and `halts watch`, which also list stocks' bands and restrictions."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import cast

from halts.client import Client
from halts.output.stock_changes import StockChange, StockChanges
from halts.store.heartbeat import Heartbeat
from state_machines.decisions.published import Published
from state_machines.status import Status
from state_machines.stock_record import StockRecord


class StockClient(Client):
    _stock_changes: StockChanges | None = None

    @contextmanager
    def published(self) -> Iterator[Published]:
        """What the service has published. No update is applied during the `with` block."""
        with self._lock:
            yield self._published()

    def changes_with(self, stock_changes: StockChanges | None) -> Iterator[Status | StockChange]:
        """Like `changes`, with the changes of stocks among them. Call this before `start`."""
        self._stock_changes = stock_changes
        return self.changes()

    def _on_stock_records(self, records: list[StockRecord], whole: bool) -> None:
        super()._on_stock_records(records, whole)
        if whole and self._stock_changes:
            self._stock_changes.judge_all_next()
        self._notify_stock_changes([] if whole else records)

    def _on_heartbeat(self, beat: Heartbeat, sent_s: float) -> None:
        super()._on_heartbeat(beat, sent_s)
        self._notify_stock_changes([])

    def _notify_stock_changes(self, records: list[StockRecord]) -> None:
        if self._stock_changes is None:
            return
        if not (now := (beat := self.heartbeat) and beat.now()):
            self._stock_changes.judge_all_next()  # Only a fresh heartbeat has a context by which to judge records.
            return
        for change in self._stock_changes.after(records, self._stocks, self._context, now):
            self._notify(cast(Status, change))  # The only callback, that of `changes_with`, takes either type.
