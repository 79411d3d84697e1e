"""Stocks' bands and short-sale restrictions as they are in force, for outputs whose readers have no `Context`.

A stock record is not rewritten when a fact in it expires. So these outputs work out what is in force, and write a
line whenever that changes, including by an expiry.
"""

from collections.abc import Iterable, Iterator
from decimal import Decimal
from typing import Literal

from msgspec import Struct
from msgspec.structs import replace

from state_machines.decisions.conditions import Limits, Restriction, band_of, restriction_of
from state_machines.decisions.published import Context
from state_machines.stock_record import StockRecord
from state_machines.stocks.latest import LatestStocks
from state_machines.subjects import STOCK_PREFIX
from state_machines.symbols.spellings import readings
from state_machines.units import Instant


class StockChange(Struct, frozen=True, kw_only=True, tag_field="type", gc=False):
    """docs/stocks.md describes the fields of both kinds of change."""

    time: Instant
    subject: str
    estimated: bool = False
    rule: str = ""
    text: str = ""


class BandStatus(StockChange, frozen=True, kw_only=True, tag="band_status"):
    lower: Decimal | None = None
    upper: Decimal | None = None
    at_limit: Literal["offered", "bid"] | None = None
    straddle: bool = False


class RestrictionStatus(StockChange, frozen=True, kw_only=True, tag="restriction_status"):
    short_restricted: bool | None = None


def band_status(subject: str, band: Limits, time: Instant) -> BandStatus:
    if band.lower or band.upper:
        ends = f"{band.lower or 'no lower limit'} to {band.upper or 'no upper limit'}"
        quote = f" Limit {band.at_limit}." if band.at_limit else " Its quote straddles the band." * band.straddle
        text = f"{'Estimated' if band.estimated else 'Official'} band: {ends}.{quote}"
    else:
        text = "No band is known to be in force."
        text += f" Halts has no {band.lacks} from which to estimate one." * bool(band.lacks)
    return BandStatus(
        time=time,
        subject=subject,
        estimated=band.estimated,
        rule=band.rule,
        text=text,
        lower=band.lower,
        upper=band.upper,
        at_limit=band.at_limit,
        straddle=band.straddle,
    )


def restriction_status(subject: str, restriction: Restriction, time: Instant) -> RestrictionStatus:
    on, estimated = restriction.on, restriction.estimated
    if on is None:
        text = "It is not known whether short sales are restricted."
    else:
        doubt = ", and a trigger could have been missed" * restriction.unchecked
        text = f"Short sales are {'not ' * (not on)}restricted{f' (estimated{doubt})' * estimated}."
    return RestrictionStatus(
        time=time, subject=subject, estimated=estimated, rule=restriction.rule, text=text, short_restricted=on
    )


def bands_in_force(stocks: LatestStocks, context: Context) -> dict[str, Limits]:
    return {subject: band for subject, stock in stocks.items() if (band := band_of(stock, context))}


def restrictions_in_force(stocks: LatestStocks, context: Context) -> dict[str, Restriction]:
    triggered = (stock for stock in stocks.values() if stock.restricted_through)
    return {stock.subject: found for stock in triggered if (found := restriction_of([stock], context)).on}


class StockChanges:
    """Remembers what has been reported of each stock, and yields what differs.

    A stock that is not named is first reported once it has a band or is restricted. Otherwise a source that covers
    restrictions would cost a line for every listed stock.
    """

    def __init__(self, *, bands: bool, restrictions: bool, names: Iterable[str] = ()) -> None:
        """With `names`, only the stocks among those subjects are followed."""
        self._follows_bands, self._follows_restrictions = bands, restrictions
        subjects = [each for name in names for each in readings(name)]
        self._named = dict.fromkeys(each for each in subjects if each.startswith(STOCK_PREFIX)) if subjects else None
        self._context: Context | None = None
        self._bands: dict[str, Limits] = {}
        self._restrictions: dict[str, Restriction] = {}

    def judge_all_next(self) -> None:
        """Make the next call to `after` check every stock. Use this when the changed records are not known."""
        self._context = None

    def after(
        self, records: Iterable[StockRecord], stocks: LatestStocks, context: Context, now: Instant
    ) -> Iterator[StockChange]:
        """The changes made by `records`, which `stocks` already holds, and by any change of `context`."""
        times = {record.subject: record.time for record in records}
        if context != self._context:
            self._context = context
            followed = (*stocks, *self._bands, *self._restrictions) if self._named is None else self._named
            times = dict.fromkeys(sorted(followed), now) | times
        for subject, time in times.items():
            if self._named is None or subject in self._named:
                stock = stocks.get(subject)
                if self._follows_bands:
                    yield from self._band_change(subject, band_of(stock, context) if stock else None, time)
                if self._follows_restrictions:
                    yield from self._restriction_change(
                        subject, restriction_of([stock] if stock else [], context), time
                    )

    def _band_change(self, subject: str, band: Limits | None, time: Instant) -> Iterator[BandStatus]:
        if band != self._bands.pop(subject, None):
            yield band_status(subject, band or Limits(), time)
        if band:
            self._bands[subject] = band

    def _restriction_change(self, subject: str, found: Restriction, time: Instant) -> Iterator[RestrictionStatus]:
        before = self._restrictions.pop(subject, None)
        if before or found.on or (self._named and found.on is not None):
            if before is None or replace(before, rule=found.rule) != found:
                yield restriction_status(subject, found, time)
            if found.on is not None:
                self._restrictions[subject] = found
