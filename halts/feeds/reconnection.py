"""Keeps one stream connected. Any vendor's library can go silent without an error, so silence is a failure too."""

import logging
import os
import re
import threading
from collections.abc import Callable

from halts.errors import HaltsError
from halts.feeds.catalog import VENDORS, Choice
from halts.feeds.handler import FeedHandler, Stream, VendorError
from halts.feeds.normaliser import Normaliser
from halts.feeds.service_view import ServiceView
from halts.parsing import printable

FIRST_WAIT_S, LONGEST_WAIT_S = 0.25, 30
STABLE_AFTER_S = 30  # A connection that delivers for this long resets the back-off and the logged warnings.
COUNT_EVERY_S = 60

logger = logging.getLogger("halts")


def start(stream: Stream, handler: FeedHandler) -> None:
    """Run the stream on a daemon thread, which can be abandoned if the vendor's library hangs."""

    def run() -> None:
        try:
            stream.run(handler)
            handler.end(VendorError("the vendor closed the connection"))
        except Exception as error:
            handler.end(error)

    threading.Thread(target=run, name=f"halts-{handler.choice.name}", daemon=True).start()


def describe_failure(failure: Exception | str, choice: Choice) -> str:
    """Return the failure as printable text, without the API key that a library's error may quote."""
    text = str(failure) or type(failure).__name__
    keys = (os.environ.get(variable, "").strip() for variable in VENDORS[choice.name].keys)
    for key in sorted(filter(None, keys), key=len, reverse=True):
        text = text.replace(key, "[the key]")
    return printable(text[:300].rstrip(". "))


def warning_logger(choice: Choice, logged: set[str]) -> Callable[[str], None]:
    """Return a function that logs each message once. Messages that differ only in their numbers count as one."""

    def report(text: str) -> None:
        if (kind := re.sub(r"\d+", "", text)) not in logged and len(logged) < 100:
            logged.add(kind)
            logger.warning("%s: %s", choice.name, describe_failure(text, choice), extra={"feed": choice.name})

    return report


class Reconnector:
    def __init__(
        self,
        stream: Stream,
        service: ServiceView,
        logged: set[str],
        start: Callable[[Stream, FeedHandler], None] = start,
    ) -> None:
        """A vendor's streams share `logged`, the messages logged so far, because they often fail for one cause."""
        self._stream, self._service, self._logged = stream, service, logged
        self._start = start
        self._report = warning_logger(service.choice, self._logged)
        self._handler: Normaliser | None = None
        self._wait_s = FIRST_WAIT_S
        self._next_try_s = self._began_s = self._expected_since_s = self._counted_s = 0.0

    def poll(self) -> None:
        handler, now_s = self._handler, self._service.monotonic()
        try:
            if handler is None:
                if now_s >= self._next_try_s:
                    self._handler, self._began_s, self._expected_since_s = (
                        Normaliser(self._service, self._stream, self._report),
                        now_s,
                        now_s,
                    )
                    self._start(self._stream, self._handler)
            elif handler.ended.is_set():
                self._after_failure(handler, now_s)
            # Each trade date has its own references, and may have its own delivery month.
            elif handler.now_ns() >= self._service.schedule.day(handler.day.next_date).start_ns:
                self.stop()
            else:
                handler.poll()
                self._end_if_silent(handler, now_s)
                if now_s >= self._counted_s + COUNT_EVERY_S:
                    self._report_skipped(handler)
        except HaltsError as error:  # The sender's queue is full. The next connection reads what was dropped.
            self._report(str(error))
            self.stop()

    def stop(self) -> None:
        if handler := self._handler:
            handler.end()
            self._report_skipped(handler)
            self._handler = None

    def _end_if_silent(self, handler: Normaliser, now_s: float) -> None:
        watches_s = [
            seconds
            for symbol, seconds in self._stream.watches.items()
            if self._service.expects_prices(symbol, handler.day)
        ]
        if not watches_s:
            self._expected_since_s = now_s
        elif now_s > max(handler.received_s or 0, self._expected_since_s) + min(watches_s):
            handler.end(VendorError(f"nothing has come for {min(watches_s)} s"))

    def _after_failure(self, handler: Normaliser, now_s: float) -> None:
        if handler.received_s and handler.received_s > self._began_s + STABLE_AFTER_S:
            self._wait_s = FIRST_WAIT_S
            self._logged.clear()
        failure = handler.failure or VendorError("the connection ended")
        self._report(f"{describe_failure(failure, handler.choice)}; trying again")
        self._next_try_s = now_s + max(self._wait_s, getattr(failure, "wait_s", 0))
        self._wait_s = min(2 * self._wait_s, LONGEST_WAIT_S)
        self.stop()

    def _report_skipped(self, handler: FeedHandler) -> None:
        if count := handler.skipped:
            name, self._counted_s = handler.choice.name, self._service.monotonic()
            logger.warning("%s: skipped messages that held no price", name, extra={"feed": name, "count": count})
            handler.skipped -= count  # The connector's thread may have counted more meanwhile.
