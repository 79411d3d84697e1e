"""The client for ordinary programs. Two daemon threads keep it up to date."""

import threading
from collections.abc import Callable, Iterator
from contextlib import suppress
from queue import Empty, SimpleQueue
from time import monotonic
from typing import Self

from halts.client.subscriber import LOST, MAX_UNREAD, WATCH_S, Subscriber
from halts.errors import HaltsError
from halts.store.connection import Redis, connector
from state_machines.status import Status


class Client(Subscriber):
    """Use it in a `with` block, or call `start` and `close`. Callbacks run on its threads, one at a time."""

    _closed: threading.Event | None = None

    def start(self) -> Self:
        """Waits up to `timeout_s` for the first heartbeat. Without one it still returns, and answers unknown."""
        if self._closed is None:
            connect = connector(self._url)
            self._closed, self._telling = threading.Event(), threading.RLock()
            threading.Thread(
                target=self._listen, args=(connect, self._closed), name="halts-listen", daemon=True
            ).start()
            threading.Thread(target=self._keep_watch, args=(self._closed,), name="halts-watch", daemon=True).start()
            deadline = monotonic() + self._timeout_s
            while self._told_blindness == "no_heartbeat" and monotonic() < deadline:
                self._closed.wait(0.002)
        return self

    def close(self) -> None:
        if self._closed:
            self._closed.set()
            with self._telling:
                self._distrust()

    __enter__ = start

    def __exit__(self, *_: object) -> None:
        self.close()

    def changes(self) -> Iterator[Status]:
        """What `on_change` hears, from this call until the client is closed."""
        unread: SimpleQueue[Status] = SimpleQueue()

        def hear(status: Status) -> None:
            unread.put(status)
            if unread.qsize() > MAX_UNREAD:
                self._forget(hear)

        def read() -> Iterator[Status]:
            try:
                while not (self._closed and self._closed.is_set() and unread.empty()):
                    if hear not in self._callbacks:
                        raise HaltsError(f"more than {MAX_UNREAD:,} changes were left unread")
                    try:
                        yield unread.get(timeout=WATCH_S)
                    except Empty:
                        continue
            finally:
                self._forget(hear)

        self.on_change(hear)
        return read()

    def wait_until_open(self, subject: str, timeout_s: float | None = None, *, extended: bool = False) -> bool:
        """False if the time ran out, or the client was closed."""
        stirred, deadline = threading.Event(), monotonic() + (float("inf") if timeout_s is None else timeout_s)
        callback = self.on_change(lambda _: stirred.set())
        try:
            while not self.may_trade(subject, extended=extended):
                if monotonic() >= deadline or self._closed is None or self._closed.is_set():
                    return False
                stirred.wait(max(0, min(WATCH_S, deadline - monotonic())))
                stirred.clear()
            return True
        finally:
            self._forget(callback)

    def _listen(self, connect: Callable[[], Redis], closed: threading.Event) -> None:
        while not closed.is_set():
            conversation, reply = self._subscription.conversation(), None
            try:
                with connect() as redis, suppress(StopIteration):
                    while True:
                        with self._telling:
                            if closed.is_set():
                                return
                            command = conversation.send(reply)
                        reply = command(redis)
            except LOST as error:
                if not closed.is_set():
                    closed.wait(self._lose(error))

    def _keep_watch(self, closed: threading.Event) -> None:
        while not closed.wait(WATCH_S):
            with self._telling:
                self._watch()
