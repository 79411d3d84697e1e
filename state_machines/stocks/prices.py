"""Applies a stock's trades, bars and quotes, and keeps the daily lows and closes behind its restriction."""

from collections.abc import Callable
from datetime import date

from state_machines.events import (
    Bar,
    Quote,
    Rejected,
    Tick,
)
from state_machines.facts.facts import Facts
from state_machines.rules.schedule import Schedule, TradingDay
from state_machines.stocks import bands
from state_machines.stocks.estimator import Estimator
from state_machines.stocks.ledger import StockLedger
from state_machines.stocks.restriction import DAYS_KEPT, Restrictions
from state_machines.stocks.runner import Runner
from state_machines.stocks.stock import DayPrices, Stock
from state_machines.units import HOUR_NS, MINUTE_NS, NEVER_NS

# A bar from the open counts as "all lows so far" if it ends at most this long before it arrives.
CATCH_UP_GAP_NS = 2 * MINUTE_NS


class StockPrices:
    day: TradingDay

    def __init__(
        self,
        facts: Facts,
        schedule: Schedule,
        trade_date: Callable[[], date],
        ledger: StockLedger,
        estimator: Estimator,
        restrictions: Restrictions,
        runner: Runner,
    ) -> None:
        self._facts, self._schedule, self._trade_date, self._ledger = facts, schedule, trade_date, ledger
        self._estimator, self._restrictions, self._runner = estimator, restrictions, runner

    def begin(self, day: TradingDay) -> None:
        self.day, self._trades = day, day.rules.stocks.trades
        self._ineligible = frozenset(self._trades.ineligible)

    def apply_trade(self, stock: Stock, event: Tick) -> None:
        now_ns, time_ns, price, conditions = self._ledger.now_ns, event.time, event.price, event.conditions
        stock.followed_ns = stock.followed_ns or now_ns
        if conditions and not self._ineligible.isdisjoint(conditions):
            return
        estimator = self._estimator
        if not estimator.open_ns <= time_ns < estimator.close_ns:
            if (day := self._day_of(time_ns)) and day.nyse.covers(time_ns):
                self._record_prices(stock, day, time_ns, price, price, event.source)
                self.review(stock)
            return
        if self._record_prices(stock, self.day, time_ns, price, price, event.source):
            self.review(stock)
        self._runner.count_trade(stock, time_ns, price, conditions is None or self._trades.opening in conditions)

    def apply_bar(self, stock: Stock, event: Bar) -> None:
        now_ns, estimator, day = self._ledger.now_ns, self._estimator, self._day_of(event.time)
        stock.followed_ns = stock.followed_ns or now_ns
        # A bar of more than one day does not show on which day its low fell.
        if day is None or event.end - event.time > 24 * HOUR_NS:
            return
        if event.end <= day.nyse.start_ns or event.time >= day.nyse.end_ns:
            return
        end_ns = min(event.end, day.nyse.end_ns)
        is_news = self._record_prices(stock, day, end_ns - 1, min(event.path()), event.close, event.source)
        if event.time <= day.nyse.start_ns and end_ns >= min(now_ns - CATCH_UP_GAP_NS, day.nyse.end_ns):
            stock.days[day.date].complete_ns, is_news = self._facts.lists.stamp_ns(now_ns), True
        if is_news or day.date != self.day.date:
            self.review(stock)
        is_short = estimator.has_bands and event.end - event.time <= estimator.rules.reference.longest_bar
        if is_short and day.date == self.day.date and event.end < estimator.close_ns:
            if event.end <= now_ns:
                self._runner.count_trade(stock, event.end, event.close, may_open=True)
            elif stock.paused or estimator.may_estimate(stock):
                stock.bar_closes = tuple(sorted([*stock.bar_closes, (event.end, event.close)], key=lambda bar: bar[0]))
                self._runner.set_due(stock, min(stock.due_ns, event.end))

    def apply_quote(self, stock: Stock, event: Quote) -> None:
        estimator = self._estimator
        if stock.paused or estimator.is_halted(stock) or event.time < estimator.resumed_ns(stock):
            return
        stock.bid, stock.ask = event.bid, event.ask
        record = self._ledger.latest.get(stock.subject)
        if record and record.band_time and not bands.shows_quote(record, stock) and self._ledger.has_band(record):
            self._runner.settle(stock)

    def review(self, stock: Stock) -> None:
        """Bring the restriction and the band into line with the stock's closes and lows."""
        record, prior_close = self._ledger.record(stock.subject), stock.prior_close
        self._ledger.write(after := self._restrictions.estimated(record, stock, self._trade_date()), record)
        self._restrictions.prepare(after, stock, self.day.date)
        if stock.prior_close != prior_close and stock.state != "no_bands":
            self._runner.settle(stock)

    def _day_of(self, time_ns: int) -> TradingDay | None:
        """The trade date of a price, or None if the price is too old or too early to matter."""
        if time_ns >= self.day.start_ns:
            return self.day
        if time_ns < self.day.start_ns - 14 * 24 * HOUR_NS:
            return None
        try:
            day = self._schedule.day_at(time_ns)
        except Rejected:  # The date is before the rulebooks' first.
            return None
        return day if day.date >= self._restrictions.shift(self.day.date, -DAYS_KEPT) else None

    def _record_prices(
        self, stock: Stock, day: TradingDay, time_ns: int, low: int, close: int, source: str | None
    ) -> bool:
        """Note a low and a last price in regular hours. Returns whether `review` has to follow."""
        prices = stock.days.get(day.date) or stock.days.setdefault(day.date, DayPrices())
        is_news, stock.source = prices.close is None, source
        if is_news and (stock.followed_ns or NEVER_NS) <= day.nyse.start_ns and day.nyse.covers(self._ledger.now_ns):
            prices.complete_ns = day.nyse.start_ns
        if time_ns >= prices.close_ns:
            prices.close, prices.close_ns = close, time_ns
        if prices.low is None or low < prices.low:
            record = self._ledger.latest.get(stock.subject)
            if not (record and record.unrestricted_time and time_ns + 1 < record.unrestricted_time):
                prices.low, is_news = low, is_news or low <= stock.trigger
        return is_news
