"""What is published about a stock apart from its halts: its listing, price band and short-sale restriction."""

from datetime import date
from typing import Literal

from msgspec import Struct

from state_machines.units import Instant, Price


class StockRecord(Struct, frozen=True, kw_only=True, omit_defaults=True, gc=False):
    """One stock's facts. docs/events.md says how they are published.

    A record is not rewritten when a fact merely expires, or the close would cost a record for every stock. So each
    fact carries its time or date, and a decision compares that with the market's `Context`.
    """

    seq: int  # Stock records are numbered apart from status records.
    time: Instant
    subject: str  # In NYSE's spelling.
    # What `listing` events have said
    listed: bool = False
    tier: int | None = None
    leverage: float | None = None
    # The price band. The stock has none if `band_time` is None.
    band_time: Instant | None = None
    band_source: str | None = None
    band_estimated: bool = False
    lower: Price | None = None
    upper: Price | None = None
    at_limit: Literal["offered", "bid"] | None = None
    straddle: bool = False  # The bid is below the band or the offer above it, and the stock is not at a limit.
    # The short-sale restriction
    restricted_through: date | None = None  # The restriction's last trade date.
    restriction_estimated: bool = False
    officially_through: date | None = None  # Up to this date the restriction is official, even if its end is estimated.
    # An official statement that the stock is not restricted on one trade date.
    unrestricted_on: date | None = None
    unrestricted_time: Instant | None = None
    unrestricted_source: str | None = None
    # The trade dates for which Halts has the prior close, and so can estimate the restriction.
    estimated_on: tuple[date, ...] = ()
    # The dates in `estimated_on` for which Halts has also seen every price that could trigger the restriction.
    verified_on: tuple[date, ...] = ()
    verified_at_open: tuple[date, ...] = ()  # The dates that count as verified until their regular hours begin.
    # The feed of those prices. If its `Context.lapses_ns` is after `verified_time`, a price may have been missed.
    verified_source: str | None = None
    verified_time: Instant | None = None

    @property
    def is_blank(self) -> bool:
        """Whether the record has nothing but its number, time and subject, which means "forget this stock"."""
        return not (self.listed or self.band_time) and self == StockRecord(
            seq=self.seq, time=self.time, subject=self.subject
        )
