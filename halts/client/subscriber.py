"""The base of the threaded and asyncio clients: connects a subscription to the cache and the callbacks."""

from threading import RLock

from halts.client.forks import ForkAware
from halts.client.notifier import Notifier, logger
from halts.client.status_cache import DEFAULT_STALE_FEED_S, DEFAULT_TIMEOUT_S
from halts.client.subscription import Subscription
from halts.rulebooks.rulebook import RulesChoice
from halts.store.connection import STORE_ERRORS, describe, redacted
from halts.store.discovery import find_redis
from halts.store.heartbeat import Heartbeat
from halts.store.keys import DEFAULT_NAMESPACE, Keys

FIRST_RETRY_S, RETRY_S = 0.1, 0.5
POLL_S = 0.05
MAX_UNREAD = 100_000
# Errors that cause a reconnection. They include failures to decode a record; answers are unknown meanwhile.
RECONNECT_ERRORS = (*STORE_ERRORS, ValueError, KeyError)


class Subscriber(Notifier, ForkAware):
    def __init__(
        self,
        redis: str | None = None,
        *,
        namespace: str = DEFAULT_NAMESPACE,
        timeout_s: float = DEFAULT_TIMEOUT_S,
        stale_feed_s: float | None = DEFAULT_STALE_FEED_S,
        rules: RulesChoice = None,
        strict: bool = False,
    ) -> None:
        """`redis` is a URL. It defaults to HALTS_REDIS, or else to this machine's embedded server.

        Every answer becomes unknown `timeout_s` after the last heartbeat. No answer is open once NYSE's index has been
        silent for `stale_feed_s` during trading hours. `rules` is used by `may_exercise` and for `next_open`, and
        should match the service's rules. With `strict`, a yes with anything unchecked is unknown.
        """
        super().__init__(timeout_s, stale_feed_s, rules, strict)
        self._url = find_redis(redis)
        self._keys = Keys(namespace)
        self._subscription = self._new_subscription()
        self._disconnected = False

    def _new_subscription(self) -> Subscription:
        return Subscription(
            self._keys, self._on_records, self._on_heartbeat, self._on_stock_records, self._forget_subjects
        )

    def _on_heartbeat(self, beat: Heartbeat, sent_s: float) -> None:
        self._disconnected = False
        super()._on_heartbeat(beat, sent_s)

    def _after_fork(self) -> None:
        """Distrust everything that was inherited, since the fork may have interrupted an update."""
        self._lock = RLock()
        self._expire_trust()
        self._decisions.clear()
        self._subscription = self._new_subscription()

    def _record_connection_loss(self, error: Exception) -> float:
        """Log the first failure of an outage, and return the seconds to wait before reconnecting."""
        was_disconnected, self._disconnected = self._disconnected, True
        if not was_disconnected:
            logger.warning("lost Redis at %s (%s); trying again", redacted(self._url), describe(error))
        return RETRY_S if was_disconnected else FIRST_RETRY_S
