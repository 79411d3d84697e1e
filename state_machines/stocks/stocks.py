"""Applies the events about single stocks, and numbers the records that they change."""

from collections.abc import Iterable
from datetime import date

from msgspec.structs import replace

from state_machines.events import Band, Listing, Rejected, ShortRestriction, StockEvent
from state_machines.rules.sessions import Calendar, add_trading_days
from state_machines.stock_record import StockRecord
from state_machines.stocks.latest import LatestStocks
from state_machines.symbols.spellings import readings
from state_machines.units import Instant

MAX_STOCKS = 100_000


class Stocks:
    def __init__(self, seq: int = 0, records: Iterable[StockRecord] = ()) -> None:
        self.seq, self.latest = seq, LatestStocks(records)
        self.unpublished: list[StockRecord] = []  # The engine takes these after each event.

    def check_room(self, subject: str) -> None:
        if len(self.latest) >= MAX_STOCKS and readings(subject)[0] not in self.latest:
            raise Rejected(f"{subject} would pass the limit of {MAX_STOCKS:,} stocks")

    def apply(self, event: StockEvent, now_ns: int, today: date, calendar: Calendar) -> None:
        subject = readings(event.subject)[0]
        before = self.latest.get(subject) or StockRecord(seq=0, time=Instant(0), subject=subject)
        after, now = before, Instant(now_ns)
        match event:
            case Listing():
                tier = before.tier if event.tier is None else event.tier
                after = replace(before, listed=True, tier=tier, leverage=event.leverage or before.leverage)
            case Band():
                after = replace(before, band_time=now, band_source=event.source, at_limit=event.at_limit)
                after = replace(after, lower=event.lower, upper=event.upper)
            case ShortRestriction(on=True):
                through = add_trading_days(calendar, event.triggered or today, 1)
                after = replace(before, restricted_through=max(through, before.restricted_through or through))
            case ShortRestriction():
                after = replace(before, restricted_through=None, unrestricted_on=today, unrestricted_time=now)
                after = replace(after, unrestricted_source=event.source)
        if after != before:
            self.seq += 1
            self.latest.put(record := replace(after, seq=self.seq, time=Instant(now_ns)))
            self.unpublished.append(record)
