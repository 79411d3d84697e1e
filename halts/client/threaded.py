"""The client for programs without asyncio. Two daemon threads keep its statuses up to date."""

import threading
from collections.abc import Callable, Iterator
from contextlib import suppress
from queue import Empty, SimpleQueue
from time import monotonic
from typing import Self

from halts.client.subscriber import MAX_UNREAD, POLL_S, RECONNECT_ERRORS, Subscriber
from halts.errors import HaltsError
from halts.store.connection import Redis, connector
from state_machines.status import Status


class Client(Subscriber):
    """Use the client in a `with` block, or call `start` and `close`.

    Callbacks run on the client's own threads, one at a time. In a forked child the client is unknown at once, and
    reconnects by itself.
    """

    _closed: threading.Event | None = None

    def start(self) -> Self:
        """Connect, and wait up to `timeout_s` for a heartbeat. Until one arrives, every answer is unknown."""
        if self._closed is None:
            closed = self._start_threads()
            deadline = monotonic() + self._timeout_s
            while self._notified_outage == "no_heartbeat" and monotonic() < deadline:
                closed.wait(0.002)
        return self

    def _start_threads(self) -> threading.Event:
        """Return the event that stops the threads."""
        connect = connector(self._url)
        self._closed = closed = threading.Event()
        self._update_lock = threading.RLock()
        self._watch_for_forks()
        threading.Thread(target=self._listen, args=(connect, closed), name="halts-listen", daemon=True).start()
        threading.Thread(target=self._run_watchdog, args=(closed,), name="halts-watch", daemon=True).start()
        return closed

    def _after_fork(self) -> None:
        super()._after_fork()
        if self._closed and not self._closed.is_set():
            self._start_threads()
        else:
            self._update_lock = threading.RLock()

    def close(self) -> None:
        if self._closed:
            self._closed.set()
            with self._update_lock:
                self._expire_trust()

    __enter__ = start

    def __exit__(self, *_: object) -> None:
        self.close()

    def changes(self) -> Iterator[Status]:
        """Yield each status that an `on_change` callback would get, from this call until the client is closed."""
        unread: SimpleQueue[Status] = SimpleQueue()

        def enqueue(status: Status) -> None:
            unread.put(status)
            if unread.qsize() > MAX_UNREAD:
                self._remove_callback(enqueue)

        def read() -> Iterator[Status]:
            try:
                while not (self._closed and self._closed.is_set() and unread.empty()):
                    if enqueue not in self._callbacks:
                        raise HaltsError(f"more than {MAX_UNREAD:,} changes were left unread")
                    try:
                        yield unread.get(timeout=POLL_S)
                    except Empty:
                        continue
            finally:
                self._remove_callback(enqueue)

        self.on_change(enqueue)
        return read()

    def wait_until_open(self, subject: str, timeout_s: float | None = None, *, extended: bool = False) -> bool:
        """Wait until `subject` may trade. Return False if the time runs out or the client is closed."""
        changed, deadline = threading.Event(), monotonic() + (float("inf") if timeout_s is None else timeout_s)
        callback = self.on_change(lambda _: changed.set())
        try:
            while not self.may_trade(subject, extended=extended):
                if monotonic() >= deadline or self._closed is None or self._closed.is_set():
                    return False
                changed.wait(max(0, min(POLL_S, deadline - monotonic())))
                changed.clear()
            return True
        finally:
            self._remove_callback(callback)

    def _listen(self, connect: Callable[[], Redis], closed: threading.Event) -> None:
        """Run the subscription's Redis commands, and reconnect whenever they end or fail."""
        while not closed.is_set():
            conversation, reply = self._subscription.conversation(), None
            try:
                with connect() as redis, suppress(StopIteration):
                    while True:
                        with self._update_lock:
                            if closed.is_set():
                                return
                            command = conversation.send(reply)
                        reply = command(redis)
            except RECONNECT_ERRORS as error:
                if not closed.is_set():
                    closed.wait(self._record_connection_loss(error))

    def _run_watchdog(self, closed: threading.Event) -> None:
        while not closed.wait(POLL_S):
            with self._update_lock:
                self._notify_trust_changes()
