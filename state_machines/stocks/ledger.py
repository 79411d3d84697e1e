"""Numbers the stock records, and keeps the latest of each stock."""

from collections.abc import Callable

from msgspec.structs import replace

from state_machines.stock_record import StockRecord
from state_machines.stocks import bands
from state_machines.stocks.latest import LatestStocks
from state_machines.stocks.stock import Stock
from state_machines.units import Instant


class StockLedger:
    def __init__(self, known_from_ns: Callable[[str | None], int]) -> None:
        """`known_from_ns(source)` is the time from which that source's bands hold. A source of None means estimates."""
        self._known_from_ns = known_from_ns
        self.now_ns = 0  # The time of the event or timer that is being applied.
        self.seq, self.latest = 0, LatestStocks()
        self.unpublished: list[StockRecord] = []

    def record(self, subject: str) -> StockRecord:
        return self.latest.get(subject) or StockRecord(seq=0, time=Instant(0), subject=subject)

    def has_band(self, record: StockRecord) -> bool:
        source = None if record.band_estimated else record.band_source or "bands"
        return record.band_time is not None and record.band_time >= self._known_from_ns(source)

    def with_current_band(self, record: StockRecord, stock: Stock, time_ns: int) -> StockRecord:
        return bands.with_current_band(record, stock, self.has_band(record), max(time_ns, stock.market_halt_ns))

    def write(self, record: StockRecord, before: StockRecord) -> None:
        if record is not before and record != before:
            self.seq += 1
            self.latest.put(record := replace(record, seq=self.seq, time=Instant(self.now_ns)))
            self.unpublished.append(record)
