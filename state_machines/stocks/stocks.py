"""Applies the events about single stocks, and numbers the records that they change."""

from collections.abc import Iterable

from msgspec.structs import replace

from state_machines.events import Listing, Rejected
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

    def apply_listing(self, event: Listing, now_ns: int) -> None:
        subject = readings(event.subject)[0]
        before = self.latest.get(subject) or StockRecord(seq=0, time=Instant(0), subject=subject)
        tier = before.tier if event.tier is None else event.tier
        after = replace(before, listed=True, tier=tier, leverage=event.leverage or before.leverage)
        if after != before:
            self.seq += 1
            self.latest.put(record := replace(after, seq=self.seq, time=Instant(now_ns)))
            self.unpublished.append(record)
