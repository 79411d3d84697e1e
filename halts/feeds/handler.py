"""The interface through which a vendor's connector reports what arrives on one connection.

Times are in nanoseconds and prices in billionths. A price is None if the vendor's figure was missing or invalid.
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
from state_machines.events import Event
from state_machines.rules.schedule import Schedule
from state_machines.units import MINUTE_NS, PRICE_CEILING, PRICE_SCALE

LONGEST_QUIET_NS = 2 * MINUTE_NS  # A future without a message of its own for this long is taken to be lost.


class VendorError(HaltsError):
    """The connection has failed. `wait_s` is the shortest wait before connecting again."""

    def __init__(self, cause: str, wait_s: float = 0) -> None:
        super().__init__(cause)
        self.wait_s = wait_s


class Stream(NamedTuple):
    """One connection to keep open. A vendor may need several, which fail and recover independently."""

    watches: dict[str, int]  # The seconds of silence after which each symbol is stale.
    run: Callable[["FeedHandler"], None]  # Connects, catches up, and listens until a failure or `FeedHandler.end`.
    has_stocks: bool = False  # The stream carries single stocks, which have no watches.


def scaled(number: object, places: int = 2) -> int | None:
    """Convert a vendor's float to a price. Vendors write a missing price as zero, NaN or -1, which all give None."""
    if isinstance(number, bool) or not isinstance(number, int | float) or not math.isfinite(number):
        return None
    price: int = round(number * 10**places) * (PRICE_SCALE // 10**places)
    return price if 0 < price < PRICE_CEILING else None


class FeedHandler(ABC):
    has_gap = False  # Whether the service has missed today's index values for longer than their watch allows.
    monotonic: Callable[[], float] = staticmethod(time.monotonic)

    def __init__(
        self, choice: Choice, schedule: Schedule, now_ns: Callable[[], int], report: Callable[[str], None]
    ) -> None:
        self.choice, self.schedule, self.now_ns, self.report = choice, schedule, now_ns, report
        self.connected_ns = now_ns()
        self.day = schedule.day_at(self.connected_ns)
        self.ended = threading.Event()
        self.failure: Exception | None = None
        self.received_s: float | None = None  # The `monotonic` time of the last message.
        self._activity_ns: dict[str, int] = {}  # The time stamp of each symbol's last message.
        self._heartbeat_ns = 0
        self.skipped = 0

    def end(self, failure: Exception | None = None) -> None:
        if not self.ended.is_set():
            self.failure = failure
            self.ended.set()

    def record_activity(self, symbol: str, time_ns: int) -> None:
        """Record a live message about this symbol. It shows that the symbol's source works, and no other's."""
        self.received_s, self._activity_ns[symbol] = self.monotonic(), time_ns

    def record_heartbeat(self, time_ns: int) -> None:
        """Record that the vendor has sent everything that it has up to this time, for all the connection's symbols."""
        self.received_s, self._heartbeat_ns = self.monotonic(), time_ns

    def quote_valid_until_ns(self, symbol: str) -> int:
        """Return the latest time at which the future's last quote is known to have been current.

        A heartbeat counts only for LONGEST_QUIET_NS, because it goes on if the vendor loses the exchange's feed.
        """
        activity_ns = self._activity_ns.get(symbol, 0)
        return max(activity_ns, min(self._heartbeat_ns, activity_ns + LONGEST_QUIET_NS))

    def close(self, symbol: str, day: date, price: int | None, *, derived: bool = False) -> None:
        """Report a day's close as the next trade date's reference. The close of an unfinished day is ignored."""
        if price and day >= self.schedule.before(self.day.date).date and self.schedule.calendar.is_trading_day(day):
            closed = self.schedule.day(day)
            if self.now_ns() >= closed.nyse.end_ns:
                self.reference(symbol, closed.next_date, price, derived=derived)

    def read_bars(self, index: str, fetch_lows: Callable[[], list[tuple[int, int | None]]]) -> None:
        """Report today's one-minute bars of NYSE's index. Failing to get them matters only after a gap."""
        if index not in self.choice.indexes or self.connected_ns <= self.day.nyse.start_ns:
            return
        try:
            bars = fetch_lows()
            if self.has_gap and not any(low and self.day.nyse.covers(time_ns) for time_ns, low in bars):
                raise VendorError(f"it has no bars of {index} for today, so a halt may have been missed")
        except VendorError as error:
            if self.has_gap:
                raise
            self.report(str(error))
        else:
            for time_ns, low in bars:
                self.bar(index, time_ns, low)

    def is_market_trading(self) -> bool:
        """Whether stocks are trading in regular hours, so that silence is a fault."""
        return self.day.nyse.covers(self.now_ns())

    @abstractmethod
    def send(self, event: Event) -> None:
        """Report an event about single stocks, or about their source."""

    @abstractmethod
    def value(self, symbol: str, time_ns: int, price: int | None) -> None:
        """Report an index's value."""

    @abstractmethod
    def bar(self, symbol: str, start_ns: int, low: int | None) -> None:
        """Report one minute of an index's history. Report the bars in order, and before any value."""

    @abstractmethod
    def quote(self, symbol: str, time_ns: int, bid: int | None, ask: int | None) -> None: ...

    @abstractmethod
    def trade(self, symbol: str, time_ns: int, price: int | None, size: int) -> None: ...

    @abstractmethod
    def reference(self, symbol: str, day: date, price: int, *, derived: bool = False) -> None:
        """Report a trade date's reference. A `derived` one is an estimate, made because the official one is missing."""

    @abstractmethod
    def month(self, symbol: str, instrument: str) -> None:
        """Report a future's delivery month, before any of its prices."""

    @abstractmethod
    def status(self, symbol: str, time_ns: int, halted_for: str | None) -> None:
        """Report the exchange's reason for halting a future, or None if the future is trading."""

    @abstractmethod
    def breaker(self, level: int, time_ns: int) -> None:
        """Report a market-wide halt that the exchange has declared."""

    def caught_up(self) -> None:  # noqa: B027
        """Report that all history has been read, including any official halts. No price counts as fresh before this."""

    def poll(self) -> None:  # noqa: B027
        """Do periodic work. The feed's main thread calls this many times a second."""
