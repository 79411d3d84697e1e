"""Reads the daily bars of `--stocks`, for the prior closes and for the lows that the stream has missed."""

import threading
from collections.abc import Callable, Iterable, Sequence
from datetime import date
from typing import NamedTuple

from halts.errors import HaltsError
from halts.feeds.handler import FeedHandler, VendorError, scaled
from state_machines.events import Bar, Reference
from state_machines.subjects import STOCK_PREFIX
from state_machines.units import MINUTE_NS, NEW_YORK, SECOND_NS, Instant, Price

FIRST_WAIT_S, LONGEST_WAIT_S = 1, 30
MISSING_BAR_WAIT_S = 60
BEFORE_OPEN_NS = 15 * MINUTE_NS  # The bars are reread this long before the open, for overnight splits.


class DailyBar(NamedTuple):
    symbol: str
    time_ns: int  # Any time in the bar's day.
    open: float
    high: float
    low: float
    close: float


# Given symbols and a first date, yields each symbol's bars in order. Raises VendorError.
Fetch = Callable[[Sequence[str], date], Iterable[DailyBar]]


class CatchUp:
    """Runs on its own thread until the connection ends, so that no request holds up the stream."""

    def __init__(self, handler: FeedHandler, fetch: Fetch, delay_ns: int) -> None:
        """`delay_ns` is how far the bars are behind the market."""
        self._handler, self._fetch, self._delay_ns = handler, fetch, delay_ns
        yesterday = handler.schedule.before(handler.day.date)
        self._days = {day.date: day for day in (handler.schedule.before(yesterday.date), yesterday, handler.day)}
        self._yesterday = yesterday.date
        self._must_repeat = threading.Event()
        threading.Thread(target=self._run, name="halts-daily-bars", daemon=True).start()

    def repeat(self) -> None:
        """Read every stock's bars again, because the stream may have lost a trade."""
        self._must_repeat.set()

    def _run(self) -> None:
        handler, wait_s = self._handler, FIRST_WAIT_S
        lacking, due_ns = dict.fromkeys(handler.choice.stocks), 0
        morning_ns = handler.day.nyse.start_ns - BEFORE_OPEN_NS
        has_morning_bars = handler.now_ns() >= morning_ns
        while not handler.ended.is_set():
            if self._must_repeat.is_set() or (not has_morning_bars and handler.now_ns() >= morning_ns):
                self._must_repeat.clear()
                lacking, has_morning_bars = dict.fromkeys(handler.choice.stocks), handler.now_ns() >= morning_ns
                due_ns = due_ns if wait_s > FIRST_WAIT_S else 0  # A gap does not cut short the wait after a failure.
            if lacking and handler.now_ns() >= due_ns:
                try:
                    self._read(lacking)
                    wait_s, due_ns = FIRST_WAIT_S, handler.now_ns() + MISSING_BAR_WAIT_S * SECOND_NS
                except (VendorError, ValueError, OverflowError) as error:  # The last two come from a bar's bad time.
                    handler.report(f"{error}, so short sales in --stocks are unchecked; trying again")
                    due_ns = handler.now_ns() + int(max(wait_s, getattr(error, "wait_s", 0)) * SECOND_NS)
                    wait_s = min(2 * wait_s, LONGEST_WAIT_S)
                except HaltsError as error:  # The sender's queue is full.
                    handler.end(error)
            handler.ended.wait(FIRST_WAIT_S)

    def _read(self, lacking: dict[str, None]) -> None:
        """Send the bars of these stocks, and remove each stock whose latest bar has come."""
        handler = self._handler
        latest = handler.day.date if handler.now_ns() - self._delay_ns > handler.day.nyse.start_ns else self._yesterday
        without_close = set(lacking)
        for bar in self._fetch([*lacking], min(self._days)):
            day = Instant(bar.time_ns).to_datetime(NEW_YORK).date()
            if bar.symbol in lacking and day in self._days and day <= latest and self._send(bar, day):
                without_close -= {bar.symbol} if day == self._yesterday else set()
                if day == latest:
                    del lacking[bar.symbol]
        if without_close:
            handler.report(f"it has no close for {self._yesterday} of {', '.join(sorted(without_close)[:20])}")
        handler.caught_up()

    def _send(self, bar: DailyBar, bar_date: date) -> bool:
        handler, day, now = self._handler, self._days[bar_date], Instant(self._handler.now_ns())
        prices = [Price(price) for number in bar[2:] if (price := scaled(number, 6))]
        if len(prices) < 4 or prices[1] < prices[2]:
            handler.skipped += 1
            return False
        (first, high, low, close), symbol, source = prices, STOCK_PREFIX + bar.symbol, handler.choice.name
        if bar_date < handler.day.date:
            handler.send(Reference(time=now, symbol=symbol, price=close, date=day.next_date, source=source))
        # Today's bar stands for the whole day so far, because the stream has sent every trade since the request.
        if bar_date >= self._yesterday and not self._must_repeat.is_set():
            start, end = Instant(day.nyse.start_ns), Instant(min(day.nyse.end_ns, now - self._delay_ns))
            handler.send(
                Bar(time=start, end=end, symbol=symbol, open=first, high=high, low=low, close=close, source=source)
            )
        return True
