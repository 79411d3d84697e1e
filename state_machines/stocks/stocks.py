"""Applies the events about single stocks.

An event touches only the stock that it names. A new trade date or a market-wide halt touches none: each stock catches
up when it is next named or due. `records/backlog.py` paces the timers that many stocks share.
"""

from collections.abc import Callable, Iterable
from copy import deepcopy
from datetime import date

from msgspec import Struct, field
from msgspec.structs import replace

from state_machines.events import (
    Band,
    Bar,
    Event,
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
from state_machines.stocks.estimator import Estimator
from state_machines.stocks.latest import LatestStocks
from state_machines.stocks.ledger import StockLedger
from state_machines.stocks.prices import StockPrices
from state_machines.stocks.restriction import Restrictions
from state_machines.stocks.runner import Runner
from state_machines.stocks.stock import DayPrices, Stock
from state_machines.stocks.timers import Timers
from state_machines.subjects import STOCK_PREFIX
from state_machines.symbols.names import check_single
from state_machines.symbols.spellings import readings
from state_machines.units import NEVER_NS

MAX_STOCKS = 100_000
MAX_BARS_AHEAD = 64  # The bars of one stock that may be waiting for their ends.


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
        self._facts, self._schedule, self._trade_date, self._halts_on = facts, schedule, trade_date, halts_on
        self._ledger, self.estimator, self._restrictions = (
            StockLedger(known_from_ns),
            Estimator(),
            Restrictions(schedule),
        )
        parts = self._ledger, self.estimator, self._restrictions
        self._runner = Runner(facts, *parts)
        self._prices = StockPrices(facts, schedule, trade_date, *parts, self._runner)
        self.set_due = self._runner.set_due
        self.restore(0, (), StocksMemory())

    def restore(self, seq: int, records: Iterable[StockRecord], memory: StocksMemory) -> None:
        ledger, runner, estimator = self._ledger, self._runner, self.estimator
        ledger.seq, self.by_subject = seq, memory.by_subject
        # The market and the engine read these on every event, so they are shared attributes and not properties.
        self.latest = ledger.latest = LatestStocks(records)
        self.unpublished = ledger.unpublished = memory.unpublished
        self.urgent, self.routine = runner.urgent, runner.routine = memory.urgent, memory.routine
        estimator.market_is_halted, estimator.market_resumed_ns = memory.market_is_halted, memory.market_resumed_ns
        estimator.market_halt_ns = self._facts.lists.bands_from_ns

    def memory(self) -> StocksMemory:
        market = self.estimator.market_is_halted, self.estimator.market_resumed_ns
        return StocksMemory(self.by_subject, self.urgent, self.routine, self.unpublished, *market)

    @property
    def seq(self) -> int:
        return self._ledger.seq

    def take_unpublished(self) -> list[StockRecord]:
        records = self.unpublished.copy()
        self.unpublished.clear()
        return records

    def begin(self, day: TradingDay) -> None:
        self.day = self._runner.day = day
        self._prices.begin(day)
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
        self._ledger.now_ns = now_ns
        if type(event) is Listing:
            self._apply_listing(event, readings(name)[0])
            return self._runner.take_pause_changes()
        stock = self.by_subject.get(name) or self._find_or_add(readings(name)[0])
        self._runner.catch_up(stock, now_ns)
        stock.active_ns = now_ns
        match event:
            case Tick():
                self._prices.apply_trade(stock, event)
            case Quote():
                self._prices.apply_quote(stock, event)
            case Band():
                self._apply_band(stock, event)
            case Bar():
                self._prices.apply_bar(stock, event)
            case Reference():
                day = self._schedule.date_of_reference(event)
                stock.followed_ns = stock.followed_ns or now_ns
                stock.days.setdefault(day, DayPrices()).reference = int(event.price)
                self._prices.review(stock)
            case ShortRestriction():
                self._apply_restriction(stock, event)
        return self._runner.take_pause_changes() if self._runner.paused_or_reopened else []

    def on_halts_changed(self, subjects: Iterable[str], now_ns: int) -> list[str]:
        """Apply the start or the end of these subjects' declared halts."""
        self._ledger.now_ns = now_ns
        for name in (name for subject in subjects if subject.startswith(STOCK_PREFIX) for name in readings(subject)):
            if stock := self.by_subject.get(name):
                self._runner.catch_up(stock, now_ns)
                self._runner.apply_halts(stock, self._halts_on(stock.subject))
        return self._runner.take_pause_changes()

    def on_market_status(self, is_halted: bool, now_ns: int) -> None:
        estimator = self.estimator
        if is_halted and not estimator.market_is_halted:
            estimator.market_halt_ns = self._facts.lists.end_bands(now_ns)
        elif estimator.market_is_halted and not is_halted:
            estimator.market_resumed_ns = now_ns
        estimator.market_is_halted = is_halted

    def fire(self, timers: Timers, now_ns: int) -> list[str]:
        """Act on the first of these timers."""
        self._ledger.now_ns = now_ns
        self._runner.wake(self.by_subject[timers.pop()])
        return self._runner.take_pause_changes()

    def preview(self, record: StockRecord, now_ns: int) -> StockRecord:
        """The record as it will be once the stock's overdue timers have fired. Changes nothing."""
        stock = self.by_subject.get(record.subject)
        if stock is None or stock.due_ns > now_ns or not self.estimator.is_current(stock):
            return record
        stock = deepcopy(stock)
        while (time_ns := stock.due_ns) <= now_ns:
            stock.due_ns = self.estimator.wake(stock, time_ns)
            record = self._ledger.with_current_band(record, stock, time_ns)
        return record

    def forget(self, subject: str, now_ns: int) -> None:
        """Drop everything about the stock but its listing."""
        self._ledger.now_ns, record = now_ns, self._ledger.record(subject)
        if stock := self.by_subject.pop(subject, None):
            self._runner.set_due(stock, NEVER_NS)
        listing = StockRecord(seq=record.seq, time=record.time, subject=subject, listed=record.listed)
        self._ledger.write(replace(listing, tier=record.tier, leverage=record.leverage), record)

    # Official facts

    def _apply_listing(self, event: Listing, subject: str) -> None:
        if stock := self.by_subject.get(subject):
            self._runner.catch_up(stock, self._ledger.now_ns)
        record = self._ledger.record(subject)
        tier, leverage = record.tier if event.tier is None else event.tier, event.leverage or record.leverage
        self._ledger.write(replace(record, listed=event.listed, tier=tier, leverage=leverage), record)
        if stock and (stock.tier, stock.leverage) != (tier, leverage):
            stock.tier, stock.leverage = tier, leverage
            self._runner.settle(stock)

    def _apply_band(self, stock: Stock, event: Band) -> None:
        now_ns, estimator = self._ledger.now_ns, self.estimator
        if event.time < now_ns and self._halt_began_after(event.time, stock):
            return
        if stock.official_on != estimator.date and estimator.open_ns <= now_ns < estimator.close_ns:
            stock.official_on = estimator.date
            if stock.state != "no_bands":
                self._runner.set_due(stock, estimator.settle(stock, now_ns))
        record, stock.official_at_limit = self._ledger.record(stock.subject), event.at_limit
        is_same = (record.lower, record.upper, record.band_source) == (event.lower, event.upper, event.source)
        if not (
            is_same and not record.band_estimated and self._ledger.has_band(record) and bands.shows_quote(record, stock)
        ):
            stock.lower = stock.upper = None
            time_ns = self._facts.lists.stamp_ns(now_ns)
            self._ledger.write(bands.with_band(record, stock, event.lower, event.upper, time_ns, event.source), record)

    def _halt_began_after(self, time_ns: int, stock: Stock) -> bool:
        """A halt ends every earlier band, including a band whose event arrives after the halt's."""
        market_halt_ns = self.estimator.market_halt_ns - 1  # The stored time is the first at which bands hold again.
        return time_ns < market_halt_ns or (
            stock.halted and any(time_ns < (halt.start_ns or 0) for halt in self._halts_on(stock.subject))
        )

    def _apply_restriction(self, stock: Stock, event: ShortRestriction) -> None:
        record, today, restrictions = self._ledger.record(stock.subject), self._trade_date(), self._restrictions
        if event.on:
            after = restrictions.triggered(record, event.triggered or today, today, estimated=False)
        else:
            after = restrictions.lifted(
                record, stock, today, self._facts.lists.stamp_ns(self._ledger.now_ns), event.source
            )
        self._ledger.write(after, record)
        restrictions.prepare(after, stock, self.day.date)

    def _find_or_add(self, subject: str) -> Stock:
        if subject not in self.by_subject:
            record, halted = self._ledger.record(subject), bool(self._halts_on(subject))
            self.by_subject[subject] = Stock(subject, record.tier, record.leverage, halted=halted)
        return self.by_subject[subject]


_NEW = Stock("")
