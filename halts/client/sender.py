"""Sends your own feed to a running service, without ever making its caller wait on the network."""

import datetime
import logging
import threading
from collections import deque
from collections.abc import Callable, Mapping
from decimal import Decimal
from itertools import islice
from time import monotonic
from typing import Any, Self

from halts.engine import codec
from halts.errors import HaltsError, InputError
from halts.store.connection import STORE_ERRORS, connector, describe, reaching, redacted
from halts.store.discovery import find_redis
from halts.store.keys import DEFAULT_NAMESPACE, Keys
from halts.store.sending import LINES_AN_ENTRY, PATIENCE_S, Delivery
from state_machines.events import Event, Rejected
from state_machines.units import Instant, to_ns

CHECK_S = 0.1
MAX_UNAPPLIED_ENTRIES = 5000  # Past this the service is away, and Redis must not be filled meanwhile.

Number = float | Decimal | str
Time = datetime.datetime | int | None

logger = logging.getLogger("halts.client")


class Sender:
    """Use it in a `with` block, or call `start` and `close`. Any thread may send."""

    def __init__(
        self,
        redis: str | None = None,
        *,
        namespace: str = DEFAULT_NAMESPACE,
        source: str | None = None,
        max_queued: int = 100_000,
        on_rejected: Callable[[str], object] | None = None,
    ) -> None:
        """`source` names this feed, if another sends the same symbols. `on_rejected` hears the cause of each event
        that the service rejects, on the sender's own thread. By default the cause is logged."""
        self._url, self._keys, self._source = find_redis(redis, patient=True), Keys(namespace), source
        self._max_queued = max_queued
        self._on_rejected = on_rejected or (lambda cause: logger.warning("the service rejected an event: %s", cause))
        self._queue: deque[bytes] = deque()
        self._lock = threading.Lock()
        self._stirred, self._applied, self._closed = threading.Event(), threading.Event(), threading.Event()
        self._thread: threading.Thread | None = None
        self.rejected = 0

    def start(self) -> Self:
        """Raises HaltsError if no service is running."""
        if self._thread is None:
            with reaching(self._url) as redis:
                self._beat = Delivery(redis, self._keys).heartbeat()
            self._thread = threading.Thread(target=self._run, name="halts-send", daemon=True)
            self._thread.start()
        return self

    def close(self) -> None:
        """Raises HaltsError if the service has not applied everything in 10 s."""
        applied = self._thread is None or self._closed.is_set() or self.flush()
        self._closed.set()
        if not applied:
            raise HaltsError(f"the service has not applied all the events, and {len(self._queue):,} were never sent")

    __enter__ = start

    def __exit__(self, *_: object) -> None:
        self.close()

    # `time` is the value's own stamp: an aware datetime, or nanoseconds since 1970. The default is the service's now.

    def price(self, symbol: str, price: Number, *, time: Time = None, size: int | None = None) -> None:
        """An index value, or a trade in a future."""
        self._about(symbol, "price", time, price=price, size=size)

    def quote(self, symbol: str, bid: Number | None, ask: Number | None, *, time: Time = None) -> None:
        self._about(symbol, "quote", time, bid=bid, ask=ask)

    def reference(self, symbol: str, price: Number, *, date: datetime.date | None = None, force: bool = False) -> None:
        self._about(symbol, "reference", None, price=price, date=date, force=force)

    def watch(self, symbol: str, stale_after_s: float | None) -> None:
        self._about(symbol, "watch", None, stale_after_s=stale_after_s)

    def _about(self, symbol: str, kind: str, time: Time, **fields: object) -> None:
        if isinstance(time, datetime.datetime) and time.utcoffset() is None:
            raise InputError(f"time: {time} has no zone")
        stamp = to_ns(time) if isinstance(time, datetime.datetime) else time
        if not (stamp is None or (isinstance(stamp, int) and 10**17 < stamp < 4 * 10**18)):
            raise InputError("time: expected an aware datetime, or an integer of nanoseconds since 1970")
        fields |= {"time": str(Instant(stamp))} if stamp else {}
        self.send({"type": kind, "symbol": symbol, "source": self._source, **fields})

    def send(self, event: Mapping[str, Any] | Event) -> None:
        """Any event. Raises InputError if it is malformed, and HaltsError if the queue is full."""
        if self._thread is None or self._closed.is_set():
            raise HaltsError("the sender has not been started, or is closed")
        if not isinstance(event, Event):
            try:
                event = codec.convert_event({"time": str(self._beat.now()), **event}, strict=False)
            except Rejected as error:
                raise InputError(str(error)) from None
        line = codec.encode(event)
        with self._lock:
            if len(self._queue) >= self._max_queued:
                raise HaltsError(f"{self._max_queued:,} events are waiting for the service, which is the limit")
            self._queue.append(line)
            self._applied.clear()
        self._stirred.set()

    def flush(self, timeout_s: float = PATIENCE_S) -> bool:
        """True once the service has applied or rejected all that was sent. False if the time ran out."""
        self._stirred.set()
        return self._applied.wait(timeout_s)

    def _run(self) -> None:
        connect, said = connector(self._url), None
        while not self._closed.is_set():
            try:
                with connect() as redis:
                    delivery, checked_s = Delivery(redis, self._keys), 0.0
                    while not self._closed.is_set():
                        self._stirred.clear()
                        self._write(delivery)
                        if monotonic() >= checked_s + CHECK_S:
                            checked_s, said = monotonic(), None
                            self._check(delivery)
                        self._stirred.wait(CHECK_S)
            except STORE_ERRORS as error:
                if said != (said := describe(error)):
                    logger.warning("lost Redis at %s (%s); trying again", redacted(self._url), said)
                self._closed.wait(CHECK_S)

    def _write(self, delivery: Delivery) -> None:
        """Whatever has queued up goes as one batch. It leaves the queue only once Redis has it."""
        while self._queue and delivery.unconfirmed < MAX_UNAPPLIED_ENTRIES:
            with self._lock:
                lines = list(islice(self._queue, LINES_AN_ENTRY))
            delivery.send(lines)
            with self._lock:
                for _ in lines:
                    self._queue.popleft()

    def _check(self, delivery: Delivery) -> None:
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
        self._beat = delivery.latest_heartbeat() or self._beat
        with self._lock:
            if not (self._queue or delivery.unconfirmed):
                self._applied.set()
