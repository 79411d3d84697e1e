"""Keeps one stream connected. Every vendor's library can go quiet without telling its caller, so none is trusted to."""

import logging
import os
import re
import threading
import time
from collections.abc import Callable

from halts.errors import HaltsError
from halts.feeds.catalog import VENDORS, Choice
from halts.feeds.handler import FeedHandler, Stream, VendorError
from halts.feeds.normaliser import Normaliser
from halts.feeds.service_view import ServiceView
from halts.parsing import printable

FIRST_WAIT_S, LONGEST_WAIT_S = 0.25, 30
SOUND_S = 30  # A connection that has delivered for so long was a good one, and its end is news.
COUNT_EVERY_S = 60

logger = logging.getLogger("halts")


def start(stream: Stream, line: FeedHandler) -> None:
    """On a thread of its own, which is left behind if its library hangs."""

    def run() -> None:
        try:
            stream.run(line)
            line.end(VendorError("the vendor closed the connection"))
        except Exception as error:
            line.end(error)

    threading.Thread(target=run, name=f"halts-{line.choice.name}", daemon=True).start()


def in_words(failure: Exception | str, choice: Choice) -> str:
    """Without the key, which a library's error may quote."""
    text = str(failure) or type(failure).__name__
    if key := os.environ.get(VENDORS[choice.name].key or "", "").strip():
        text = text.replace(key, "[the key]")
    return printable(text[:300].rstrip(". "))


def sayer(choice: Choice, said: set[str]) -> Callable[[str], None]:
    """It logs each trouble once, whatever figures are in it."""

    def say(text: str) -> None:
        if (kind := re.sub(r"\d+", "", text)) not in said and len(said) < 100:
            said.add(kind)
            logger.warning("%s: %s", choice.name, in_words(text, choice), extra={"feed": choice.name})

    return say


class Reconnector:
    def __init__(self, stream: Stream, link: ServiceView, said: set[str]) -> None:
        """`said` is shared by a vendor's streams, which often have one trouble."""
        self._stream, self._link, self._said = stream, link, said
        self._say = sayer(link.choice, self._said)
        self._line: Normaliser | None = None
        self._wait_s = FIRST_WAIT_S
        self._next_try_s = self._began_s = self._owed_since_s = self._counted_s = 0.0

    def tend(self) -> None:
        line, now_s = self._line, time.monotonic()
        try:
            if line is None:
                if now_s >= self._next_try_s:
                    self._line, self._began_s, self._owed_since_s = (
                        Normaliser(self._link, self._stream, self._say),
                        now_s,
                        now_s,
                    )
                    start(self._stream, self._line)
            elif line.ended.is_set():
                self._after_failure(line, now_s)
            # Each trade date has its own references, and may have its own delivery month.
            elif line.now_ns() >= self._link.schedule.day(line.day.next_date).start_ns:
                self.stop()
            else:
                line.tend()
                self._mind_the_silence(line, now_s)
                if now_s >= self._counted_s + COUNT_EVERY_S:
                    self._report_skipped(line)
        except HaltsError as error:  # The sender's queue is full. What is dropped now is caught up with later.
            self._say(str(error))
            self.stop()

    def stop(self) -> None:
        if line := self._line:
            line.end()
            self._report_skipped(line)
            self._line = None

    def _mind_the_silence(self, line: Normaliser, now_s: float) -> None:
        owed = [seconds for symbol, seconds in self._stream.watches.items() if self._link.owes(symbol, line.day)]
        if not owed:
            self._owed_since_s = now_s
        elif now_s > max(line.heard_s or 0, self._owed_since_s) + min(owed):
            line.end(VendorError(f"nothing has come for {min(owed)} s"))

    def _after_failure(self, line: Normaliser, now_s: float) -> None:
        if line.heard_s and line.heard_s > self._began_s + SOUND_S:
            self._wait_s = FIRST_WAIT_S
            self._said.clear()
        failure = line.failure or VendorError("the connection ended")
        self._say(f"{in_words(failure, line.choice)}; trying again")
        self._next_try_s = now_s + max(self._wait_s, getattr(failure, "wait_s", 0))
        self._wait_s = min(2 * self._wait_s, LONGEST_WAIT_S)
        self.stop()

    def _report_skipped(self, line: FeedHandler) -> None:
        if line.skipped:
            name, self._counted_s = line.choice.name, time.monotonic()
            logger.warning("%s: skipped messages that held no price", name, extra={"feed": name, "count": line.skipped})
            line.skipped = 0
