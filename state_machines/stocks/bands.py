"""Puts a stock's band, limit state and straddle into its record."""

from msgspec.structs import replace

from state_machines.stock_record import StockRecord
from state_machines.stocks.stock import Stock
from state_machines.units import Instant, Price


def with_band(
    record: StockRecord, stock: Stock, lower: int | None, upper: int | None, time_ns: int, source: str | None = None
) -> StockRecord:
    """The record with a new band. The band is estimated if the stock has an estimate, and official otherwise."""
    estimated = stock.upper is not None
    at_limit = (None if estimated else stock.official_at_limit) or stock.limit_side_in(lower, upper)
    return replace(
        record,
        band_time=Instant(time_ns),
        band_source=source,
        band_estimated=estimated,
        lower=Price(lower) if lower else None,
        upper=Price(upper) if upper else None,
        at_limit=at_limit,
        straddle=at_limit is None and stock.is_quoted_outside(lower, upper),
    )


def without_band(record: StockRecord) -> StockRecord:
    nothing = dict.fromkeys(("band_time", "band_source", "lower", "upper", "at_limit"))
    return replace(record, **nothing, band_estimated=False, straddle=False)


def shows_quote(record: StockRecord, stock: Stock) -> bool:
    """Whether the record's limit state and straddle agree with the stock's quote."""
    lower, upper = record.lower, record.upper
    at_limit = (None if record.band_estimated else stock.official_at_limit) or stock.limit_side_in(lower, upper)
    return at_limit == record.at_limit and record.straddle == (not at_limit and stock.is_quoted_outside(lower, upper))


def with_current_band(record: StockRecord, stock: Stock, in_force: bool, time_ns: int) -> StockRecord:
    """The record, updated for the stock's estimate and quote. `in_force` is whether the record's band still holds."""
    if stock.upper:
        is_same = in_force and record.band_estimated and (record.lower, record.upper) == (stock.lower, stock.upper)
        if is_same and shows_quote(record, stock):
            return record
        return with_band(record, stock, stock.lower, stock.upper, time_ns)
    if in_force and record.band_estimated:
        return without_band(record)
    if in_force and not shows_quote(record, stock):
        return with_band(record, stock, record.lower, record.upper, record.band_time or 0, record.band_source)
    return record
