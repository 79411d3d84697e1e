"""The short-sale restriction of Rule 201: official statements, and the estimate from a stock's daily lows."""

from datetime import date
from functools import lru_cache

from msgspec.structs import replace

from state_machines.rules.schedule import Schedule
from state_machines.rules.sessions import add_trading_days
from state_machines.stock_record import StockRecord
from state_machines.stocks.stock import DayPrices, Stock
from state_machines.units import Instant

DAYS_KEPT = 4  # Trading days of prices before today. The longest restriction that a rulebook allows needs this many.
NO_PRICES = DayPrices()


class Restrictions:
    """Each method that takes a record returns it with its fields about the restriction brought up to date."""

    def __init__(self, schedule: Schedule) -> None:
        self._rules = lru_cache(maxsize=64)(lambda day: schedule.rulebook.rules(day).stocks.restriction)
        self.shift = lru_cache(maxsize=256)(lambda day, count: add_trading_days(schedule.calendar, day, count))

    def prior_close(self, stock: Stock, day: date) -> int | None:
        return stock.days.get(day, NO_PRICES).reference or stock.days.get(self.shift(day, -1), NO_PRICES).close

    def triggered(self, record: StockRecord, day: date, today: date, *, estimated: bool) -> StockRecord:
        """An older trigger never shortens a newer one, and an official trigger outranks an estimate."""
        rule = self._rules(today)
        through: date = self.shift(day, rule.further_days if rule else 0)
        if through < today:
            return record
        if not estimated and through > (record.officially_through or date.min):
            record = replace(record, officially_through=through)
        through = max(through, record.restricted_through or through)
        return replace(record, restricted_through=through, restriction_estimated=through != record.officially_through)

    def lifted(self, record: StockRecord, stock: Stock, today: date, time_ns: int, source: str | None) -> StockRecord:
        for prices in stock.days.values():
            prices.low = None  # Only a later price may trigger the restriction again.
        return replace(
            record,
            restricted_through=None,
            officially_through=None,
            restriction_estimated=False,
            unrestricted_on=today,
            unrestricted_time=Instant(time_ns),
            unrestricted_source=source,
        )

    def estimated(self, record: StockRecord, stock: Stock, today: date) -> StockRecord:
        """Apply every trigger that the stock's lows show, and say for which dates the estimate can be made."""
        for day, prices in stock.days.items():
            if prices.low and prices.low <= self._trigger(stock, day):
                record = self.triggered(record, day, today, estimated=True)
        tomorrow = self.shift(today, 1)
        later = sorted(day for day in stock.days if day > tomorrow)
        known = tuple(day for day in (today, tomorrow, *later) if self.prior_close(stock, day))
        # A restriction on a date can come from that date's lows or from those of the trading day before.
        complete = {
            day: complete_ns
            for day in (self.shift(today, -1), today)
            if (complete_ns := stock.days.get(day, NO_PRICES).complete_ns) and self.prior_close(stock, day)
        }
        at_open = tuple(day for day in known if self.shift(day, -1) in complete)
        return replace(
            record,
            estimated_on=known,
            verified_on=tuple(day for day in at_open if day in complete),
            verified_at_open=at_open,
            verified_time=Instant(min(complete.values())) if at_open and stock.source else None,
            verified_source=stock.source if at_open else None,
        )

    def prepare(self, record: StockRecord | None, stock: Stock, today: date) -> None:
        """Work out the figures that each of today's trades is compared with."""
        oldest = self.shift(today, -DAYS_KEPT)
        stock.days = {day: prices for day, prices in stock.days.items() if day >= oldest}
        stock.prior_close, stock.trigger = self.prior_close(stock, today), self._trigger(stock, today)
        if record and record.restricted_through and (rule := self._rules(today)):
            stock.trigger *= record.restricted_through < self.shift(today, rule.further_days)

    def _trigger(self, stock: Stock, day: date) -> int:
        prior_close, rule = self.prior_close(stock, day), self._rules(day)
        return rule.trigger(prior_close) if prior_close and rule else 0
