"""What an operator's event about one stock can change, and the sentences that describe the change."""

from collections.abc import Iterator
from datetime import date
from typing import NamedTuple

from state_machines.events import Band, Event, Listing, Reference, ShortRestriction, stock_of
from state_machines.market import Market
from state_machines.stock_record import StockRecord
from state_machines.symbols.spellings import readings
from state_machines.units import Instant, price_text


class StockFact(NamedTuple):
    """The one fact about a stock that an event sets. The stock's other facts may change with time alone."""

    topic: str
    text: str | None  # None if Halts has no such fact.
    since: Instant | None = None  # The band's time, so that sending an expired band again counts as a change.


def stock_fact(market: Market, event: Event) -> StockFact | None:
    """None unless the event is a stock's listing, band, restriction or reference."""
    if (name := stock_of(event)) is None:
        return None
    subject = readings(name)[0]
    record = market.stocks.latest.get(subject) or StockRecord(seq=0, time=Instant(0), subject=subject)
    match event:
        case Listing():
            return StockFact(f"The listing of {subject}", _listing(record))
        case Band():
            return StockFact(f"The official band of {subject}", _band(record), record.band_time)
        case ShortRestriction():
            return StockFact(f"The short-sale restriction of {subject}", _restriction(record))
        case Reference():
            day = market.schedule.date_of_reference(event)
            return StockFact(f"The prior close of {subject} for {day}", _reference(market, subject, day))
    return None


def describe(before: StockFact, after: StockFact) -> Iterator[str]:
    yield f"{after.topic} is {after.text or 'unknown'}."
    if before.text and before.text != after.text:
        yield f"Before this, it was {before.text}."


def _listing(record: StockRecord) -> str | None:
    tier = {None: "with no tier", 0: "with no bands"}.get(record.tier, f"in tier {record.tier}")
    return (
        f"on record {tier}" + (f", at leverage {record.leverage:g}" if record.leverage else "")
        if record.listed
        else None
    )


def _band(record: StockRecord) -> str | None:
    if record.band_time is None or record.band_estimated:
        return None
    at_limit = f", limit {record.at_limit}" if record.at_limit else ""
    return f"from {record.lower or 'no lower limit'} to {record.upper or 'no upper limit'}{at_limit}"


def _restriction(record: StockRecord) -> str | None:
    if record.restricted_through:
        return f"on through {record.restricted_through}" + ", by estimate" * record.restriction_estimated
    return f"off on {record.unrestricted_on}" if record.unrestricted_on else None


def _reference(market: Market, subject: str, day: date) -> str | None:
    stock = market.stocks.by_subject.get(subject)
    prices = stock.days.get(day) if stock else None
    return price_text(prices.reference) if prices and prices.reference else None
