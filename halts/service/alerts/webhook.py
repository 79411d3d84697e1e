"""Posts each alert to a webhook, in order and at least once, from a thread of its own so that no record is delayed."""

import logging
import threading
import time
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from hashlib import sha256
from html import escape
from http.client import HTTPException
from urllib.error import HTTPError
from urllib.parse import urlsplit
from urllib.request import HTTPRedirectHandler, build_opener

import msgspec
from msgspec.structs import replace

from halts.engine import codec
from halts.errors import InputError
from halts.feeds.download import is_url, request_for, seconds_until
from halts.parsing import from_text, printable
from halts.service.alerts import monitor
from halts.store.connection import STORE_ERRORS, Redis, close_connections, read_streams
from halts.store.heartbeat import Heartbeat, decode_heartbeat
from halts.store.keys import Keys, id_order
from state_machines.status import Alert

POLL_MS = 250
TIMEOUT_S = 10
PACE_S = 1  # Slack takes one post a second.
FIRST_WAIT_S, LONGEST_WAIT_S = PACE_S, 30
LONGEST_RETRY_AFTER_S = 600
NO_LEADER_S = 3  # Longer than a takeover takes.
# These HTTP statuses mean that the alert itself is refused. After a few tries it is dropped, to unblock the rest.
REFUSALS, TRIES_IF_REFUSED = (400, 413, 422), 5

logger = logging.getLogger("halts")
_decode_alert = msgspec.json.Decoder(Alert, dec_hook=from_text).decode


def check_url(url: str) -> None:
    with suppress(ValueError):
        if (
            is_url(url)
            and urlsplit(url).hostname
            and urlsplit(url).port != 0
            and url.isascii()
            and len(url.split()) == 1
        ):
            return
    raise InputError("--webhook: expected a URL that starts http:// or https://, with no spaces")


class _NoRedirects(HTTPRedirectHandler):
    """urllib would follow a redirect with a GET and no body, and the alert would count as delivered."""

    def redirect_request(self, *_: object) -> None:
        return None


class _Webhook:
    def __init__(self, url: str, redis: Redis, keys: Keys, instance: str) -> None:
        self._url, self._redis, self._keys, self._instance = url, redis, keys, instance
        self._key = keys.webhook(sha256(url.encode()).hexdigest()[:16])
        self._queue: deque[tuple[str | None, Alert]] = deque()  # Alerts to post, each with its stream id, if any.
        self._beat: Heartbeat | None = None
        self._last_beat_s = time.monotonic()
        self._lost: Alert | None = None
        self._failures, self._next_post_s = 0, 0.0
        self.stopping = threading.Event()
        # A new webhook is not sent the alerts of the past.
        newest = redis.xrevrange(keys.alerts, count=1)
        self._delivered_id: str = newest[0][0].decode() if newest else "0-0"
        self._delivered_id = (
            redis.set(self._key, self._delivered_id, nx=True, get=True) or self._delivered_id.encode()
        ).decode()

    def run(self) -> None:
        while not self.stopping.is_set():
            try:
                self._read()
            except STORE_ERRORS:
                close_connections(self._redis)
                self.stopping.wait(POLL_MS / 1000)
            if not self._lost and time.monotonic() > self._last_beat_s + NO_LEADER_S:
                last = self._beat
                self._lost = monitor.no_leader(f"{last.epoch}-{last.beat}" if last else self._instance, time.time_ns())
                self._queue.append((None, self._lost))
            if self._queue and time.monotonic() >= self._next_post_s:
                self._post_first()
            elif self._queue:
                self.stopping.wait(min(POLL_MS / 1000, self._next_post_s - time.monotonic()))

    def _read(self) -> None:
        """Queue the next alert if this instance leads. A standby only tracks the id of the last alert delivered."""
        redis, data = self._redis, self._redis.get(self._keys.heartbeat)
        if data:
            self._beat, self._last_beat_s = decode_heartbeat(data), time.monotonic()
            if self._lost:
                self._queue.append((None, monitor.leader_again(self._lost, self._beat.leader, time.time_ns())))
                self._lost = None
        stored = (redis.get(self._key) or b"0-0").decode()
        self._delivered_id = max(self._delivered_id, stored, key=id_order)
        if self._delivered_id != stored:
            redis.set(self._key, self._delivered_id)
        if self._queue:
            return
        if not (data and self._beat and self._beat.leader == self._instance):
            self.stopping.wait(POLL_MS / 1000)
            return
        for entries in read_streams(
            redis.xread({self._keys.alerts: self._delivered_id}, count=1, block=POLL_MS)
        ).values():
            for entry_id, fields in entries:
                try:
                    self._queue.append((entry_id, _decode_alert(fields.get(b"data", b""))))
                except ValueError:
                    logger.error("an entry among the alerts is no alert, and is left out", extra={"entry": entry_id})
                    self._delivered_id = entry_id

    def _post_first(self) -> None:
        entry_id, alert = self._queue[0]
        try:
            # Skip an alert that a later leader has already sent.
            if entry_id is None or id_order(entry_id) > id_order(self._delivered_id):
                self._post(alert)
        except (OSError, HTTPException, ValueError) as error:
            status = error.code if isinstance(error, HTTPError) else None
            self._failures += 1
            if status not in REFUSALS or self._failures < TRIES_IF_REFUSED:
                self._wait_after(error)
                return
            logger.error("the webhook refuses an alert, which is left out", extra={"id": alert.id, "status": status})
        else:
            if self._failures:
                logger.info("the webhook takes alerts again", extra={"failures": self._failures})
        self._queue.popleft()
        self._failures, self._delivered_id = 0, max(self._delivered_id, entry_id or "0-0", key=id_order)
        with suppress(*STORE_ERRORS):  # If this fails, the next `_read` stores the id.
            self._redis.set(self._key, self._delivered_id)

    def _post(self, alert: Alert) -> None:
        """Slack reads `&`, `<` and `>` as markup, with which a halt's reason could page a whole channel."""
        prefix = "Drill or replay: " if self._beat and (self._beat.drill or self._beat.clock != "wall") else ""
        text = prefix + escape(printable(alert.text), quote=False)
        request = request_for(self._url)
        request.data = codec.encode(msgspec.structs.asdict(replace(alert, text=text)) | {"mrkdwn": False})
        request.add_header("Content-Type", "application/json")
        try:
            build_opener(_NoRedirects).open(request, timeout=TIMEOUT_S).close()
        finally:
            self._next_post_s = time.monotonic() + PACE_S

    def _wait_after(self, error: Exception) -> None:
        """Schedule a retry. Only the kind of failure is logged, since an error's text may quote the secret URL."""
        wait_s = min(FIRST_WAIT_S * 2 ** min(self._failures - 1, 10), LONGEST_WAIT_S)
        cause = type(getattr(error, "reason", error)).__name__
        if isinstance(error, HTTPError):
            asked_s = seconds_until(error.headers.get("Retry-After", ""))
            wait_s, cause = max(wait_s, min(asked_s, LONGEST_RETRY_AFTER_S)), f"HTTP status {error.code}"
        if self._failures == 1:
            logger.error("the webhook did not take an alert; trying again", extra={"cause": cause})
        self._next_post_s = time.monotonic() + wait_s


@contextmanager
def posting(url: str, redis: Redis, keys: Keys, instance: str) -> Iterator[None]:
    """Post alerts while the context is open. Enter it before the service runs, or the first alerts count as old."""
    webhook = _Webhook(url, redis, keys, instance)
    thread = threading.Thread(target=webhook.run, daemon=True)
    thread.start()
    try:
        yield
    finally:
        webhook.stopping.set()
        thread.join(2 * POLL_MS / 1000)  # An alert that is cut off is sent again by the next leader.
