"""All that the option books read of the market. They never change it."""

from typing import Protocol

from state_machines.decisions.published import Published
from state_machines.records.latest import LatestRecords
from state_machines.rules.schedule import TradingDay


class PublishedRecords(Protocol):
    seq: int  # The sequence number of the latest record.
    latest: LatestRecords


class MarketStatus(Protocol):
    now_ns: int
    day: TradingDay

    @property
    def ledger(self) -> PublishedRecords: ...

    def published(self) -> Published: ...

    @property
    def has_stock_records(self) -> bool: ...

    def published_for(self, subject: str) -> Published:
        """Like `published`, but with the subject's stock up to date even while other stocks' timers are pending."""

    def stale_lists(self) -> tuple[str, ...]:
        """The halt lists that are out of date, so that a halt of any class may have been missed."""
