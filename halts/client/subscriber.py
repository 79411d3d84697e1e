"""What the threaded and the asyncio client share. It joins the mirror to the board, and reports each change."""

import logging
from collections.abc import Callable
from time import time_ns

from msgspec.structs import replace

from halts.client.status_cache import USUAL_STALE_FEED_S, StatusCache
from halts.client.subscription import Subscription
from halts.rulebooks.rulebook import RulesChoice
from halts.store.connection import STORE_ERRORS, describe, redacted
from halts.store.discovery import find_redis
from halts.store.heartbeat import Heartbeat
from halts.store.keys import DEFAULT_NAMESPACE, Keys
from state_machines.events import is_security
from state_machines.status import Reason, Status
from state_machines.units import Instant

FIRST_RETRY_S, RETRY_S = 0.1, 0.5
WATCH_S = 0.05
MAX_UNREAD = 100_000
# A damaged record is no reason to stop trying: the answer is unknown meanwhile.
LOST = (*STORE_ERRORS, ValueError, KeyError)

Callback = Callable[[Status], object]

logger = logging.getLogger("halts.client")


class Subscriber(StatusCache):
    def __init__(
        self,
        redis: str | None = None,
        *,
        namespace: str = DEFAULT_NAMESPACE,
        timeout_s: float = 2.0,
        stale_feed_s: float | None = USUAL_STALE_FEED_S,
        rules: RulesChoice = None,
    ) -> None:
        """`redis` defaults to HALTS_REDIS, or else to this machine's embedded server.

        Every answer is unknown `timeout_s` after the last heartbeat, and none is open once NYSE's index has been
        silent for `stale_feed_s` of its trading hours. `rules` should be the service's, for `may_exercise`.
        """
        super().__init__(timeout_s, stale_feed_s, rules)
        self._url = find_redis(redis)
        self._subscription = Subscription(Keys(namespace), self._hear_records, self._hear_heartbeat)
        self._callbacks: list[Callback] = []
        self._told_blindness: Reason | None = "no_heartbeat"
        self._untold: dict[str, None] = {}  # Subjects that changed while nothing could be trusted.
        self._told: dict[str, Status] = {}  # Each venue's and contract's latest.
        self._lost = False

    def on_change(self, callback: Callback) -> Callback:
        """Call it with each record, and with each venue's status when that becomes unknown or known again."""
        self._callbacks = [*self._callbacks, callback]
        return callback

    def _forget(self, callback: Callback) -> None:
        self._callbacks = [other for other in self._callbacks if other != callback]

    def _hear_records(self, records: list[Status], whole: bool) -> None:
        gone = self._records.keys() - {record.subject for record in records} if whole else set()
        changed = self._take_records(records, whole)
        self._untold |= dict.fromkeys(gone)
        for record in changed:
            if "open" in (record.state, record.extended) and self._in_doubt(record.subject):
                self._untold[record.subject] = None
            else:
                self._tell(record)
        self._watch()

    def _hear_heartbeat(self, beat: Heartbeat, sent_s: float) -> None:
        self._take_heartbeat(beat, sent_s)
        self._lost = False
        self._watch()

    def _watch(self) -> None:
        """Silence sends no message, so this is also called on a timer."""
        blindness, told = self._blindness(), self._told_blindness
        if blindness != told:
            self._told_blindness = blindness
            for subject in self._markets:
                status = self.status(subject)
                self._untold.pop(subject, None)
                if blindness and status.reason == blindness:
                    now = self._heartbeat.now() if self._heartbeat else Instant(time_ns())
                    self._tell(replace(status, time=now or status.time))
                elif "no_heartbeat" in (blindness, told) or status.state == "open":
                    self._tell(status)
        for subject in [subject for subject in self._untold if not self._in_doubt(subject)] if not blindness else ():
            del self._untold[subject]
            self._tell(self._records.get(subject) or self.status(subject))

    def _in_doubt(self, subject: str) -> bool:
        return bool(self._blindness() or (is_security(subject) and self._heartbeat and self._heartbeat.stale))

    def _tell(self, status: Status) -> None:
        if not is_security(status.subject):
            if self._told.get(status.subject) == status:
                return
            self._told[status.subject] = status
        for callback in self._callbacks:
            try:
                callback(status)
            except Exception:
                logger.exception("a callback failed")

    def _lose(self, error: Exception) -> float:
        """Returns how long to wait before the next try."""
        was_lost, self._lost = self._lost, True
        if not was_lost:
            logger.warning("lost Redis at %s (%s); trying again", redacted(self._url), describe(error))
        return RETRY_S if was_lost else FIRST_RETRY_S
