"""Applies the updates from a service, and calls the user's callbacks with what changed."""

import logging
from collections.abc import Callable
from time import time_ns
from typing import Any

from msgspec.structs import replace

from halts.client.status_cache import StatusCache
from halts.rulebooks.rulebook import RulesChoice
from halts.store.heartbeat import Heartbeat
from state_machines.status import Reason, Status
from state_machines.stock_record import StockRecord
from state_machines.subjects import is_security
from state_machines.units import Instant

Callback = Callable[[Status], object]
StockCallback = Callable[[StockRecord], object]

logger = logging.getLogger("halts.client")


class Notifier(StatusCache):
    def __init__(self, timeout_s: float, stale_feed_s: float | None, rules: RulesChoice, strict: bool) -> None:
        super().__init__(timeout_s, stale_feed_s, rules, strict)
        self._callbacks: list[Callback] = []
        self._stock_callbacks: list[StockCallback] = []
        self._notified_outage: Reason | None = "no_heartbeat"
        self._deferred: dict[str, None] = {}  # Subjects whose callbacks wait until their status can be trusted.
        self._last_notified: dict[str, Status] = {}  # By venue or contract, to suppress duplicates.

    def on_change(self, callback: Callback) -> Callback:
        """Call `callback` with each new record, and whenever a venue's status becomes unknown or known again."""
        self._callbacks = [*self._callbacks, callback]
        return callback

    def on_stock_change(self, callback: StockCallback) -> StockCallback:
        """Call `callback` with each new record of a stock's listing, price band or short-sale restriction.

        A fact can expire with no new record, so ask `check` for what is in force.
        """
        self._stock_callbacks = [*self._stock_callbacks, callback]
        return callback

    def _remove_callback(self, callback: Callback) -> None:
        self._callbacks = [other for other in self._callbacks if other != callback]

    def _on_records(self, records: list[Status], whole: bool) -> None:
        gone = self._records.keys() - {record.subject for record in records} if whole else set()
        changed = self._apply_records(records, whole)
        self._deferred |= dict.fromkeys(gone)
        for record in changed:
            if "open" in (record.state, record.extended) and self._in_doubt(record.subject):
                self._deferred[record.subject] = None
            else:
                self._deferred.pop(record.subject, None)
                self._notify(record)
        self._notify_trust_changes()

    def _on_stock_records(self, records: list[StockRecord], whole: bool) -> None:
        before = self._stocks
        self._apply_stock_records(records, whole)
        if whole and self._stock_callbacks:
            gone = (before[subject] for subject in before if subject not in self._stocks)
            removals = [StockRecord(seq=each.seq, time=each.time, subject=each.subject) for each in gone]
            records = [*removals, *(record for record in records if before.get(record.subject) != record)]
        for callback in self._stock_callbacks:
            for record in records:
                _call(callback, record)

    def _on_heartbeat(self, beat: Heartbeat, sent_s: float) -> None:
        self._apply_heartbeat(beat, sent_s)
        self._notify_trust_changes()
        self._notify_deferred()

    def _notify_trust_changes(self) -> None:
        """Notify the callbacks when trust in the statuses is lost or regained.

        A timer also calls this method, because a silent service sends no message that could trigger it.
        """
        outage, previous = self._outage_reason(), self._notified_outage
        if outage != previous:
            self._notified_outage = outage
            for subject in self._markets:
                status = self.status(subject)
                self._deferred.pop(subject, None)
                if outage and status.reason == outage:
                    now = self._heartbeat.now() if self._heartbeat else Instant(time_ns())
                    self._notify(replace(status, time=now or status.time))
                elif "no_heartbeat" in (outage, previous) or status.state == "open":
                    self._notify(status)

    def _notify_deferred(self) -> None:
        for subject in [subject for subject in self._deferred if not self._in_doubt(subject)]:
            del self._deferred[subject]
            self._notify(self._records.get(subject) or self.status(subject))

    def _in_doubt(self, subject: str) -> bool:
        """Whether `check` would answer unknown for a subject whose own record says open, or might do so."""
        if self._outage_reason():
            return True
        return is_security(subject) and (bool(self._context.stale) or self.status(subject).state == "unknown")

    def _notify(self, status: Status) -> None:
        if not is_security(status.subject):
            if self._last_notified.get(status.subject) == status:
                return
            self._last_notified[status.subject] = status
        for callback in self._callbacks:
            _call(callback, status)


def _call(callback: Callable[[Any], object], record: Status | StockRecord) -> None:
    try:
        callback(record)
    except Exception:
        logger.exception("a callback failed")
