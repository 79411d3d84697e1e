"""The calls with which a vendor's connector reports what arrives on one connection. A connector decides nothing.

Times are in nanoseconds and prices in billionths. A price of None is one that made no sense.
"""

import math
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from datetime import date
from typing import NamedTuple

from halts.errors import HaltsError
from halts.feeds.catalog import Choice
from state_machines.rules.schedule import Schedule
from state_machines.units import PRICE_CEILING, PRICE_SCALE


class VendorError(HaltsError):
    """The connection is of no more use. `wait_s` is the least time to leave before the next."""

    def __init__(self, cause: str, wait_s: float = 0) -> None:
        super().__init__(cause)
        self.wait_s = wait_s


class Stream(NamedTuple):
    """Something to keep connected. A vendor may have several, which fail and recover apart."""

    watches: dict[str, int]  # For each of its symbols, the seconds of silence that mean trouble.
    run: Callable[["FeedHandler"], None]  # It connects, catches up, and listens until that fails or the line ends.


def scaled(number: object, places: int = 2) -> int | None:
    """A vendor's float as a price. Zero, NaN and -1 all mean that there is none."""
    if isinstance(number, bool) or not isinstance(number, int | float) or not math.isfinite(number):
        return None
    price: int = round(number * 10**places) * (PRICE_SCALE // 10**places)
    return price if 0 < price < PRICE_CEILING else None


class FeedHandler(ABC):
    has_gap = False  # The service has missed more of today's index than a watch allows.

    def __init__(
        self, choice: Choice, schedule: Schedule, now_ns: Callable[[], int], say: Callable[[str], None]
    ) -> None:
        self.choice, self.schedule, self.now_ns, self.say = choice, schedule, now_ns, say
        self.connected_ns = now_ns()
        self.day = schedule.day_at(self.connected_ns)
        self.ended = threading.Event()
        self.failure: Exception | None = None
        self.heard_s: float | None = None  # When anything last came, in `monotonic` time.
        self.alive_ns = 0  # The vendor's own time then.
        self.skipped = 0

    def end(self, failure: Exception | None = None) -> None:
        if not self.ended.is_set():
            self.failure = failure
            self.ended.set()

    def alive(self, time_ns: int) -> None:
        """Something has come, which proves that an unchanged quote still stands."""
        self.heard_s, self.alive_ns = time.monotonic(), time_ns

    def close(self, symbol: str, day: date, price: int | None) -> None:
        """A day's close, which is the next trade date's reference. The bar of a day that has not ended is none."""
        if price and day >= self.schedule.before(self.day.date).date and self.schedule.calendar.is_trading_day(day):
            closed = self.schedule.day(day)
            if self.now_ns() >= closed.nyse.end_ns:
                self.reference(symbol, closed.next_date, price)

    @abstractmethod
    def value(self, symbol: str, time_ns: int, price: int | None) -> None:
        """Of an index."""

    @abstractmethod
    def bar(self, symbol: str, start_ns: int, low: int | None) -> None:
        """One minute of an index's history. They come in order, and before any value."""

    @abstractmethod
    def quote(self, symbol: str, time_ns: int, bid: int | None, ask: int | None) -> None: ...

    @abstractmethod
    def trade(self, symbol: str, time_ns: int, price: int | None, size: int) -> None: ...

    @abstractmethod
    def reference(self, symbol: str, day: date, price: int) -> None: ...

    @abstractmethod
    def month(self, symbol: str, instrument: str) -> None:
        """The future's delivery month, before anything else about it."""

    @abstractmethod
    def status(self, symbol: str, time_ns: int, halted_for: str | None) -> None:
        """The exchange has stopped a future for this reason, or with None says that it trades."""

    @abstractmethod
    def breaker(self, level: int, time_ns: int) -> None:
        """The exchange's word of a market-wide halt."""

    def tend(self) -> None:  # noqa: B027
        """Called many times a second, from another thread."""
