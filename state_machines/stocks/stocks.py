"""Applies the events about single stocks, and numbers the records that they change.

An event touches only the stock that it names. A new trade date or a market-wide halt touches none: each stock catches
up when it is next named or due. `records/backlog.py` paces the timers that many stocks share.
"""

from collections.abc import Callable, Iterable
from copy import deepcopy
from datetime import date

from msgspec import Struct, field
from msgspec.structs import replace

from state_machines.events import (
    STOCK_PREFIX,
    Band,
    Bar,
    Event,
    Halt,
    Listing,
    Quote,
    Reference,
    Rejected,
    ShortRestriction,
    Tick,
    check_subject,
)
from state_machines.facts.declared_halts import DeclaredHalt
from state_machines.facts.facts import Facts
from state_machines.rules.schedule import Schedule, TradingDay
from state_machines.stock_record import StockRecord
from state_machines.stocks import bands
from state_machines.stocks.estimator import PAUSED, Estimator
from state_machines.stocks.latest import LatestStocks
from state_machines.stocks.restriction import DAYS_KEPT, Restrictions
from state_machines.stocks.stock import DayPrices, Stock
from state_machines.stocks.timers import Timers
from state_machines.symbols.names import check_single
from state_machines.symbols.spellings import readings
from state_machines.units import HOUR_NS, MINUTE_NS, NEVER_NS, Instant

MAX_STOCKS = 100_000
MAX_BARS_AHEAD = 64  # The bars of one stock that may be waiting for their ends.
PAUSE_KEY = "estimated pause"
# A bar from the open counts as "all lows so far" if it ends at most this long before it arrives.
CATCH_UP_GAP_NS = 2 * MINUTE_NS


class StocksMemory(Struct):
    """The stocks' part of a snapshot, apart from their records."""

    by_subject: dict[str, Stock] = {}
    urgent: Timers = field(default_factory=Timers)  # The stocks whose timers may start or end a pause.
    routine: Timers = field(default_factory=Timers)
    unpublished: list[StockRecord] = []
    market_is_halted: bool = False
    market_resumed_ns: int = 0


class Stocks:
    day: TradingDay

    def __init__(
        self,
        facts: Facts,
        schedule: Schedule,
        trade_date: Callable[[], date],
        known_from_ns: Callable[[str | None], int],
        halts_on: Callable[[str], list[DeclaredHalt]],
    ) -> None:
        """`known_from_ns` gives the time of the oldest band from a source, or for None an estimate, that holds."""
        self._facts, self._schedule = facts, schedule
        self._trade_date, self._known_from_ns, self._halts_on = trade_date, known_from_ns, halts_on
        self.estimator, self._restrictions = Estimator(), Restrictions(schedule)
        self._now_ns = 0
        self._paused_or_reopened: list[str] = []
        self.restore(0, (), StocksMemory())

    def restore(self, seq: int, records: Iterable[StockRecord], memory: StocksMemory) -> None:
        self.seq, self.latest, self.by_subject = seq, LatestStocks(records), memory.by_subject
        self.urgent, self.routine = memory.urgent, memory.routine
        self.unpublished = memory.unpublished  # The engine takes these after each event.
        estimator = self.estimator
        estimator.market_is_halted, estimator.market_resumed_ns = memory.market_is_halted, memory.market_resumed_ns
        estimator.market_halt_ns = self._facts.lists.bands_from_ns

    def memory(self) -> StocksMemory:
        market = self.estimator.market_is_halted, self.estimator.market_resumed_ns
        return StocksMemory(self.by_subject, self.urgent, self.routine, self.unpublished, *market)

    def take_unpublished(self) -> list[StockRecord]:
        records, self.unpublished = self.unpublished, []
        return records

    def begin(self, day: TradingDay) -> None:
        self.day, self._trades = day, day.rules.stocks.trades
        self._ineligible = frozenset(self._trades.ineligible)
        self.estimator.begin(day)

    # Events. The methods that return subjects return the stocks whose estimated pauses have changed.

    def check(self, event: Event, name: str) -> None:
        if name not in self.by_subject:
            check_subject(name)
            check_single(name)
            subject = readings(name)[0]
            if any(len(known) >= MAX_STOCKS and subject not in known for known in (self.latest, self.by_subject)):
                raise Rejected(f"{name} would pass the limit of {MAX_STOCKS:,} stocks")
        if type(event) is Bar and len(self.by_subject.get(readings(name)[0], _NEW).bar_closes) >= MAX_BARS_AHEAD:
            raise Rejected(f"{name} has {MAX_BARS_AHEAD} bars that have not ended yet, which is the limit")

    def apply(self, event: Event, name: str, now_ns: int) -> list[str]:
        self._now_ns = now_ns
        if type(event) is Listing:
            self._apply_listing(event, readings(name)[0])
            return self._take_pause_changes()
        stock = self.by_subject.get(name) or self._find_or_add(readings(name)[0])
        self.catch_up(stock, now_ns)
        stock.active_ns = now_ns
        match event:
            case Tick():
                self._apply_trade(stock, event)
            case Quote():
                self._apply_quote(stock, event)
            case Band():
                self._apply_band(stock, event)
            case Bar():
                self._apply_bar(stock, event)
            case Reference():
                day = event.date or self._schedule.reference_day(event.time).date
                stock.followed_ns = stock.followed_ns or now_ns
                stock.days.setdefault(day, DayPrices()).reference = int(event.price)
                self._review_prices(stock)
            case ShortRestriction():
                self._apply_restriction(stock, event)
        return self._take_pause_changes() if self._paused_or_reopened else []

    def on_halts_changed(self, subjects: Iterable[str], now_ns: int) -> list[str]:
        """Apply the start or the end of these subjects' declared halts."""
        self._now_ns = now_ns
        for name in (name for subject in subjects if subject.startswith(STOCK_PREFIX) for name in readings(subject)):
            if stock := self.by_subject.get(name):
                self._apply_halts(stock)
        return self._take_pause_changes()

    def on_market_status(self, is_halted: bool, now_ns: int) -> None:
        estimator = self.estimator
        if is_halted and not estimator.market_is_halted:
            estimator.market_halt_ns = self._facts.lists.end_bands(now_ns)
        elif estimator.market_is_halted and not is_halted:
            estimator.market_resumed_ns = now_ns
        estimator.market_is_halted = is_halted

    def fire(self, timers: Timers, now_ns: int) -> list[str]:
        """Act on the first of these timers."""
        self._now_ns = now_ns
        self._wake(self.by_subject[timers.pop()])
        return self._take_pause_changes()

    def catch_up(self, stock: Stock, now_ns: int) -> None:
        """Apply the stock's overdue timers, the trade date and the latest market-wide halt."""
        while stock.due_ns <= now_ns:
            self._wake(stock)
        if not self.estimator.is_current(stock):
            self._forget_trading(stock)
            self._settle(stock)

    def preview(self, record: StockRecord, now_ns: int) -> StockRecord:
        """The record as it will be once the stock's overdue timers have fired. Changes nothing."""
        stock = self.by_subject.get(record.subject)
        if stock is None or stock.due_ns > now_ns or not self.estimator.is_current(stock):
            return record
        stock = deepcopy(stock)
        while (time_ns := stock.due_ns) <= now_ns:
            stock.due_ns = self.estimator.wake(stock, time_ns)
            record = self._with_current_band(record, stock, time_ns)
        return record

    def forget(self, subject: str, now_ns: int) -> None:
        """Drop everything about the stock but its listing."""
        self._now_ns, record = now_ns, self._record(subject)
        if stock := self.by_subject.pop(subject, None):
            self.set_due(stock, NEVER_NS)
        listing = StockRecord(seq=record.seq, time=record.time, subject=subject, listed=record.listed)
        self._write(replace(listing, tier=record.tier, leverage=record.leverage), record)

    # Official facts

    def _apply_listing(self, event: Listing, subject: str) -> None:
        if stock := self.by_subject.get(subject):
            self.catch_up(stock, self._now_ns)
        record = self._record(subject)
        tier, leverage = record.tier if event.tier is None else event.tier, event.leverage or record.leverage
        self._write(replace(record, listed=event.listed, tier=tier, leverage=leverage), record)
        if stock and (stock.tier, stock.leverage) != (tier, leverage):
            stock.tier, stock.leverage = tier, leverage
            self._settle(stock)

    def _apply_band(self, stock: Stock, event: Band) -> None:
        now_ns, estimator = self._now_ns, self.estimator
        if stock.official_on != estimator.date and estimator.open_ns <= now_ns < estimator.close_ns:
            stock.official_on = estimator.date
            if stock.state != "no_bands":
                self.set_due(stock, estimator.settle(stock, now_ns))
        record, stock.official_at_limit = self._record(stock.subject), event.at_limit
        is_same = (record.lower, record.upper, record.band_source) == (event.lower, event.upper, event.source)
        if not (is_same and not record.band_estimated and self._has_band(record) and bands.shows_quote(record, stock)):
            stock.lower = stock.upper = None
            time_ns = self._facts.lists.stamp_ns(now_ns)
            self._write(bands.with_band(record, stock, event.lower, event.upper, time_ns, event.source), record)

    def _apply_restriction(self, stock: Stock, event: ShortRestriction) -> None:
        record, today, restrictions = self._record(stock.subject), self._trade_date(), self._restrictions
        if event.on:
            after = restrictions.triggered(record, event.triggered or today, today, estimated=False)
        else:
            after = restrictions.lifted(record, stock, today, self._facts.lists.stamp_ns(self._now_ns), event.source)
        self._write(after, record)
        restrictions.prepare(after, stock, self.day.date)

    # Prices

    def _apply_trade(self, stock: Stock, event: Tick) -> None:
        now_ns, time_ns, price, conditions = self._now_ns, event.time, event.price, event.conditions
        stock.followed_ns = stock.followed_ns or now_ns
        if conditions and not self._ineligible.isdisjoint(conditions):
            return
        estimator = self.estimator
        if not estimator.open_ns <= time_ns < estimator.close_ns:
            if (day := self._day_of(time_ns)) and day.nyse.covers(time_ns):
                self._record_prices(stock, day, time_ns, price, price, event.source)
                self._review_prices(stock)
            return
        if self._record_prices(stock, self.day, time_ns, price, price, event.source):
            self._review_prices(stock)
        self._count_trade(stock, time_ns, price, conditions is None or self._trades.opening in conditions)

    def _apply_bar(self, stock: Stock, event: Bar) -> None:
        now_ns, estimator, day = self._now_ns, self.estimator, self._day_of(event.time)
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
            self._review_prices(stock)
        is_short = estimator.has_bands and event.end - event.time <= estimator.rules.reference.longest_bar
        if is_short and day.date == self.day.date and event.end < estimator.close_ns:
            if event.end <= now_ns:
                self._count_trade(stock, event.end, event.close, may_open=True)
            elif stock.paused or estimator.may_estimate(stock):
                stock.bar_closes = tuple(sorted([*stock.bar_closes, (event.end, event.close)], key=lambda bar: bar[0]))
                self.set_due(stock, min(stock.due_ns, event.end))

    def _apply_quote(self, stock: Stock, event: Quote) -> None:
        estimator = self.estimator
        if stock.paused or estimator.is_halted(stock) or event.time < estimator.resumed_ns(stock):
            return
        stock.bid, stock.ask = event.bid, event.ask
        record = self.latest.get(stock.subject)
        if record and record.band_time and not bands.shows_quote(record, stock) and self._has_band(record):
            self._settle(stock)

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
        """Note a low and a last price in regular hours. Returns whether `_review_prices` has to follow."""
        prices = stock.days.get(day.date) or stock.days.setdefault(day.date, DayPrices())
        is_news, stock.source = prices.close is None, source
        if is_news and (stock.followed_ns or NEVER_NS) <= day.nyse.start_ns and day.nyse.covers(self._now_ns):
            prices.complete_ns = day.nyse.start_ns
        if time_ns >= prices.close_ns:
            prices.close, prices.close_ns = close, time_ns
        if prices.low is None or low < prices.low:
            record = self.latest.get(stock.subject)
            if not (record and record.unrestricted_time and time_ns + 1 < record.unrestricted_time):
                prices.low, is_news = low, is_news or low <= stock.trigger
        return is_news

    def _review_prices(self, stock: Stock) -> None:
        """Bring the restriction and the band into line with the stock's closes and lows."""
        record, prior_close = self._record(stock.subject), stock.prior_close
        self._write(after := self._restrictions.estimated(record, stock, self._trade_date()), record)
        self._restrictions.prepare(after, stock, self.day.date)
        if stock.prior_close != prior_close and stock.state != "no_bands":
            self._settle(stock)

    def _count_trade(self, stock: Stock, time_ns: int, price: int, may_open: bool) -> None:
        """Give an eligible trade to the estimator. A late trade counts from its arrival, unless it is too old."""
        now_ns, estimator = self._now_ns, self.estimator
        if not (estimator.has_bands and estimator.open_ns <= now_ns < estimator.close_ns) or estimator.is_halted(stock):
            return
        if time_ns < now_ns and (
            time_ns < estimator.resumed_ns(stock) or time_ns + estimator.rules.reference.mean_of <= now_ns
        ):
            return
        due_ns = estimator.add_trade(stock, now_ns, price, may_open)
        if due_ns <= now_ns:
            self._settle(stock)
        elif due_ns != stock.due_ns:
            self.set_due(stock, due_ns)

    # Running the estimator

    def _find_or_add(self, subject: str) -> Stock:
        if subject not in self.by_subject:
            record, halted = self._record(subject), bool(self._halts_on(subject))
            self.by_subject[subject] = Stock(subject, record.tier, record.leverage, halted=halted)
        return self.by_subject[subject]

    def _forget_trading(self, stock: Stock) -> None:
        if stock.trade_date != self.day.date:
            self._restrictions.prepare(self.latest.get(stock.subject), stock, self.day.date)
        self.estimator.forget_trading(stock)

    def _apply_halts(self, stock: Stock) -> None:
        self.catch_up(stock, self._now_ns)
        halts = self._halts_on(stock.subject)
        halted, paused = any(not halt.estimated for halt in halts), any(halt.estimated for halt in halts)
        if (halted, paused) != (stock.halted, stock.paused):
            if halted and not stock.halted:
                self.estimator.forget_trading(stock)
                self._write(bands.without_band(record := self._record(stock.subject)), record)
            if not (halted or paused):
                stock.resumed_ns = self._now_ns
            stock.halted, stock.paused, stock.active_ns = halted, paused, self._now_ns
            self._settle(stock)

    def _wake(self, stock: Stock) -> None:
        time_ns, before = stock.due_ns, stock.state
        if not self.estimator.is_current(stock):
            self._forget_trading(stock)
        self.set_due(stock, NEVER_NS)
        due_ns, stock.due_ns = self.estimator.wake(stock, time_ns), NEVER_NS
        self._publish(stock, before, time_ns, due_ns)

    def _settle(self, stock: Stock) -> None:
        before = stock.state
        is_idle = before == "no_bands" and not stock.bar_closes  # Only a trade can start an estimate.
        self._publish(stock, before, self._now_ns, NEVER_NS if is_idle else self.estimator.settle(stock, self._now_ns))

    def _publish(self, stock: Stock, state_before: str, time_ns: int, due_ns: int) -> None:
        """Set the stock's timer, write its band, and declare or end its pause."""
        self.set_due(stock, due_ns)
        if record := self.latest.get(stock.subject):
            self._write(self._with_current_band(record, stock, time_ns), record)
        if stock.state == state_before:
            return
        if stock.state in PAUSED:
            self._declare_pause(stock)
        elif state_before in PAUSED:
            self._facts.declared_halts.resume(stock.subject, PAUSE_KEY)
        else:
            return
        self._paused_or_reopened.append(stock.subject)

    def _declare_pause(self, stock: Stock) -> None:
        now, until = Instant(self._now_ns), Instant(self.estimator.close_ns)
        pause = Halt(time=now, subject=stock.subject, key=PAUSE_KEY, reason="estimated volatility pause", kind="luld")
        pause.until = until if stock.state == "paused_to_close" else None
        self._facts.declared_halts.halt(pause, now, estimated=True)

    def _take_pause_changes(self) -> list[str]:
        subjects, self._paused_or_reopened = self._paused_or_reopened, []
        return subjects

    def set_due(self, stock: Stock, due_ns: int) -> None:
        if stock.due_ns != NEVER_NS:
            self.urgent.discard(stock.due_ns, stock.subject)
            self.routine.discard(stock.due_ns, stock.subject)
        stock.due_ns = due_ns = int(due_ns)
        (self.urgent if stock.paused or stock.state == "limit_state" else self.routine).add(due_ns, stock.subject)

    # Records

    def _record(self, subject: str) -> StockRecord:
        return self.latest.get(subject) or StockRecord(seq=0, time=Instant(0), subject=subject)

    def _has_band(self, record: StockRecord) -> bool:
        source = None if record.band_estimated else record.band_source or "bands"
        return record.band_time is not None and record.band_time >= self._known_from_ns(source)

    def _with_current_band(self, record: StockRecord, stock: Stock, time_ns: int) -> StockRecord:
        return bands.with_current_band(record, stock, self._has_band(record), max(time_ns, stock.market_halt_ns))

    def _write(self, record: StockRecord, before: StockRecord) -> None:
        if record is not before and record != before:
            self.seq += 1
            self.latest.put(record := replace(record, seq=self.seq, time=Instant(self._now_ns)))
            self.unpublished.append(record)


_NEW = Stock("")
