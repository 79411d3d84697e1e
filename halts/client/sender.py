"""Sends your own feed to a running service, without ever making its caller wait on the network."""

import datetime
import logging
import threading
from collections import deque
from collections.abc import Callable, Mapping
from decimal import Decimal
from itertools import islice
from time import monotonic
from typing import Any, Literal, Self

from halts.client.forks import ForkAware
from halts.engine import codec
from halts.errors import HaltsError, InputError
from halts.store.connection import STORE_ERRORS, connector, describe, redacted, redis_client
from halts.store.discovery import find_redis
from halts.store.keys import DEFAULT_NAMESPACE, Keys
from halts.store.sending import LINES_AN_ENTRY, PATIENCE_S, Delivery
from state_machines.events import Event, Feed, Rejected, stock_of
from state_machines.units import Instant, to_ns

CHECK_S = 0.1
MAX_UNAPPLIED_ENTRIES = 5000  # Sending pauses at this backlog, so that Redis does not fill while the service is down.

Number = float | Decimal | str
Time = datetime.datetime | int | None

logger = logging.getLogger("halts.client")


class Sender(ForkAware):
    """Queues events, and sends them to the service from a background thread.

    Use the sender in a `with` block, or call `start` and `close`. Any thread may send, and so may a forked child.
    """

    def __init__(
        self,
        redis: str | None = None,
        *,
        namespace: str = DEFAULT_NAMESPACE,
        source: str | None = None,
        max_queued: int = 100_000,
        on_rejected: Callable[[str], object] | None = None,
    ) -> None:
        """`source` names this feed, which matters if another feed sends the same symbols.

        `on_rejected` is called on the sender's thread with the cause of each event that the service rejects. By default
        the cause is logged.
        """
        self._url, self._keys, self._source = find_redis(redis, patient=True), Keys(namespace), source
        self._max_queued = max_queued
        self._on_rejected = on_rejected or (lambda cause: logger.warning("the service rejected an event: %s", cause))
        self._queue: deque[bytes] = deque()
        self._stock_queue: deque[bytes] = deque()  # Events that the others may overtake.
        self._lock = threading.Lock()
        self._wake, self._applied, self._closed = threading.Event(), threading.Event(), threading.Event()
        self._thread: threading.Thread | None = None
        self.rejected = 0

    def start(self) -> Self:
        """Start the background thread. Raise HaltsError if no service is running."""
        if self._thread is None:
            with redis_client(self._url) as redis:
                self._beat = Delivery(redis, self._keys).heartbeat()
            self._start_thread()
        return self

    def _start_thread(self) -> None:
        self._watch_for_forks()
        self._thread = threading.Thread(target=self._run, name="halts-send", daemon=True)
        self._thread.start()

    def _after_fork(self) -> None:
        """Begin with an empty queue, because the parent sends the events that were waiting."""
        was_closed = self._closed.is_set()
        self._queue, self._stock_queue, self._lock = deque(), deque(), threading.Lock()
        self._wake, self._applied, self._closed = threading.Event(), threading.Event(), threading.Event()
        if was_closed:
            self._closed.set()
        else:
            self._start_thread()

    def close(self) -> None:
        """Flush and stop. Raise HaltsError if the service has not applied every event within 10 s."""
        applied = self._thread is None or self._closed.is_set() or self.flush()
        self._closed.set()
        if not applied:
            raise HaltsError(f"the service has not applied all the events, and {self._queued:,} were never sent")

    __enter__ = start

    def __exit__(self, *_: object) -> None:
        self.close()

    # `time` is when the price occurred: an aware datetime, or nanoseconds since 1970. It defaults to the service's
    # current time.

    def price(
        self, symbol: str, price: Number, *, time: Time = None, size: int | None = None, conditions: str | None = None
    ) -> None:
        """Send an index value, or a trade in a future or a stock. `conditions` are the tape's letters."""
        self._send_at(time, "price", symbol=symbol, price=price, size=size, conditions=conditions)

    def quote(self, symbol: str, bid: Number | None, ask: Number | None, *, time: Time = None) -> None:
        """Send a future's best bid and offer, or a stock's national best."""
        self._send_at(time, "quote", symbol=symbol, bid=bid, ask=ask)

    def reference(self, symbol: str, price: Number, *, date: datetime.date | None = None, force: bool = False) -> None:
        """Send the reference price, such as the prior close, from which the symbol's limits are computed."""
        self._send_at(None, "reference", symbol=symbol, price=price, date=date, force=force)

    def watch(self, symbol: str, stale_after_s: float | None) -> None:
        """Have the service treat the symbol's feed as stale after `stale_after_s` without a price."""
        self._send_at(None, "watch", symbol=symbol, stale_after_s=stale_after_s)

    def band(
        self,
        subject: str,
        lower: Number | None,
        upper: Number | None,
        at_limit: Literal["offered", "bid"] | None = None,
        *,
        time: Time = None,
    ) -> None:
        """Send a stock's official price band. A side that is None has no limit."""
        self._send_at(time, "band", subject=subject, lower=lower, upper=upper, at_limit=at_limit)

    def short_restriction(
        self, subject: str, on: bool = True, *, triggered: datetime.date | None = None, time: Time = None
    ) -> None:
        """Say that a stock's short sales are restricted, or with `on=False` that they are not restricted today."""
        self._send_at(time, "short_restriction", subject=subject, on=on, triggered=triggered)

    def listing(self, subject: str, *, tier: Literal[0, 1, 2] | None = None, leverage: float | None = None) -> None:
        """Say that a stock exists. A figure that is left out keeps its value."""
        self._send_at(None, "listing", subject=subject, tier=tier, leverage=leverage)

    def _send_at(self, time: Time, kind: str, **fields: object) -> None:
        if isinstance(time, datetime.datetime) and time.utcoffset() is None:
            raise InputError(f"time: {time} has no zone")
        stamp = to_ns(time) if isinstance(time, datetime.datetime) else time
        if not (stamp is None or (isinstance(stamp, int) and 10**17 < stamp < 4 * 10**18)):
            raise InputError("time: expected an aware datetime, or an integer of nanoseconds since 1970")
        fields |= {"time": str(Instant(stamp))} if stamp else {}
        self.send({"type": kind, "source": self._source, **fields})

    def send(self, event: Mapping[str, Any] | Event) -> None:
        """Queue an event of any type. Raise InputError if it is malformed, and HaltsError if the queue is full."""
        if self._thread is None or self._closed.is_set():
            raise HaltsError("the sender has not been started, or is closed")
        if not isinstance(event, Event):
            try:
                event = codec.convert_event({"time": str(self._beat.now()), **event}, strict=False)
            except Rejected as error:
                raise InputError(str(error)) from None
        line = codec.encode(event)
        with self._lock:
            if self._queued >= self._max_queued:
                raise HaltsError(f"{self._max_queued:,} events are waiting for the service, which is the limit")
            (self._stock_queue if self._may_be_overtaken(event) else self._queue).append(line)
            self._applied.clear()
        self._wake.set()

    @property
    def _queued(self) -> int:
        return len(self._queue) + len(self._stock_queue)

    def _may_be_overtaken(self, event: Event) -> bool:
        """A `feed` event stays in order with stocks' events, because a lapse voids only the facts sent before it.

        A service on the events' clock needs every event in order, and one with no context has no stream for stocks.
        """
        beat = self._beat
        return beat.clock == "wall" and beat.context is not None and bool(type(event) is Feed or stock_of(event))

    def flush(self, timeout_s: float = PATIENCE_S) -> bool:
        """Wait until the service has applied or rejected every event sent. Return False if the time runs out."""
        self._wake.set()
        return self._applied.wait(timeout_s)

    def _run(self) -> None:
        connect, logged_error = connector(self._url), None
        while not self._closed.is_set():
            try:
                with connect() as redis:
                    deliveries = Delivery(redis, self._keys), Delivery(redis, self._keys, for_stocks=True)
                    checked_s = 0.0
                    while not self._closed.is_set():
                        self._wake.clear()
                        self._write(*deliveries)
                        if monotonic() >= checked_s + CHECK_S:
                            checked_s, logged_error = monotonic(), None
                            self._check_deliveries(deliveries)
                        self._wake.wait(CHECK_S)
            except STORE_ERRORS as error:
                if logged_error != (logged_error := describe(error)):
                    logger.warning("lost Redis at %s (%s); trying again", redacted(self._url), logged_error)
                self._closed.wait(CHECK_S)

    def _write(self, urgent: Delivery, for_stocks: Delivery) -> None:
        """Send the queued events in batches. An event leaves its queue only once Redis has stored it."""
        while self._queued:
            with self._lock:
                queue, delivery = (self._queue, urgent) if self._queue else (self._stock_queue, for_stocks)
                lines = list(islice(queue, LINES_AN_ENTRY))
            if delivery.unconfirmed >= MAX_UNAPPLIED_ENTRIES:
                return
            delivery.send(lines)
            with self._lock:
                for _ in lines:
                    queue.popleft()

    def _check_deliveries(self, deliveries: tuple[Delivery, Delivery]) -> None:
        """Report rejected events, and release `flush` if nothing is outstanding."""
        for delivery in deliveries:
            self._report_rejections(delivery)
            self._beat = delivery.latest_heartbeat() or self._beat
        with self._lock:
            if not (self._queued or any(delivery.unconfirmed for delivery in deliveries)):
                self._applied.set()

    def _report_rejections(self, delivery: Delivery) -> None:
        try:
            causes = delivery.rejections()
        except HaltsError as error:
            causes = [str(error)]
        for cause in causes:
            self.rejected += 1
            try:
                self._on_rejected(cause)
            except Exception:
                logger.exception("a callback failed")
