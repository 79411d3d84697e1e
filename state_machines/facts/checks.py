"""Checks that may reject a well-formed event. No check changes any state."""

from datetime import date, timedelta
from itertools import pairwise
from math import floor

from msgspec.structs import replace

from state_machines.events import (
    Bar,
    Check,
    Event,
    LevelEvent,
    OfficialBreaker,
    Quote,
    Reference,
    Rejected,
    ShortRestriction,
    SubjectEvent,
    SymbolEvent,
    Tick,
    stock_of,
)
from state_machines.facts.levels import share
from state_machines.facts.references import References
from state_machines.rules.schedule import Schedule, TradingDay
from state_machines.symbols.contracts import Symbols
from state_machines.symbols.names import resolve
from state_machines.units import PRICE_CEILING, price_text

MAX_REFERENCE_AHEAD = timedelta(days=370)
MAX_STOCK_REFERENCE_BEHIND = timedelta(days=7)


def named(event: Event, symbols: Symbols) -> Event:
    """Return the event with its symbol or contract under the canonical name. Rejects names not in the rulebook."""
    if stock_of(event):
        return event
    if isinstance(event, SymbolEvent):
        symbol = symbols.known(event.symbol)
        if isinstance(event, Quote) and symbol in symbols.indexes:
            raise Rejected(f"{symbol} is an index and has no quotes: send its values as price events")
        return event if symbol == event.symbol else replace(event, symbol=symbol)
    if isinstance(event, SubjectEvent):
        subject = resolve(event.subject, symbols.by_subject).subject
        subject = contract.own_subject if (contract := symbols.by_subject.get(subject)) else subject
        return event if subject == event.subject else replace(event, subject=subject)
    if isinstance(event, Check):
        resolve(event.subject, symbols.by_subject)
    return event


def accepted_range(symbol: str, day: TradingDay, references: References) -> tuple[int, int]:
    """The lowest and highest prices accepted for the symbol on this day."""
    reference = None if symbol in day.rules.contracts else references.price(day.date, symbol)
    if reference is None:
        return 1, PRICE_CEILING - 1
    move = floor(share(reference, day.rules.nyse.max_move_percent))
    return reference - move, reference + move


def check_prices(event: Tick | Bar, day: TradingDay, references: References) -> None:
    # A price from an earlier trade date is dropped later, so today's range does not apply.
    if event.time < day.start_ns:
        return
    low, high = accepted_range(event.symbol, day, references)
    for price in (event.price,) if isinstance(event, Tick) else event.path():
        if not low <= price <= high:
            reference = price_text(references.price(day.date, event.symbol) or 0)
            raise Rejected(
                f"{event.symbol} at {price_text(price)} is more than {day.rules.nyse.max_move_percent}% "
                f"from its reference of {reference}"
            )


def check_level(event: LevelEvent, day: TradingDay, now_ns: int) -> None:
    if event.level > (count := len(day.rules.nyse.levels)):
        raise Rejected(f"there is no level {event.level} on {day.date}, whose rules have {count or 'none'}")
    began = (isinstance(event, OfficialBreaker) and event.began) or event.time
    if began > max(event.time, now_ns):
        raise Rejected(f"the breaker cannot have begun at {began}, which is in the future")
    if isinstance(event, OfficialBreaker) and event.earliest and event.earliest > began:
        raise Rejected(f"the breaker's earliest, {event.earliest}, is after it began, at {began}")
    if began < day.start_ns:
        raise Rejected(f"{began} belongs to a trade date before {day.date}")
    if isinstance(event, OfficialBreaker) and event.until and event.until <= began:
        raise Rejected(f"the breaker's until {event.until} is not after it began, at {began}")


def check_stock_dates(event: Reference | ShortRestriction, today: date, schedule: Schedule) -> None:
    if isinstance(event, ShortRestriction):
        if event.triggered and event.triggered > today:
            raise Rejected(f"the restriction cannot have been triggered on {event.triggered}, which is after {today}")
    elif event.levels:
        raise Rejected("a stock's reference has no levels")
    else:  # Yesterday's prior close shows whether yesterday's low restricts the stock today.
        for_date = schedule.date_of_reference(event)
        check_reference(event, for_date, today - MAX_STOCK_REFERENCE_BEHIND, schedule)


def check_reference(event: Reference, for_date: date, today: date, schedule: Schedule) -> None:
    if not today <= for_date <= today + MAX_REFERENCE_AHEAD:
        raise Rejected(
            f"expected a reference for {today} or up to {MAX_REFERENCE_AHEAD.days} days later, got {for_date}"
        )
    if not schedule.calendar.is_trading_day(for_date):
        raise Rejected(f"the reference is for {for_date}, which is not a trading day")
    if event.levels:
        rules = schedule.day(for_date).rules
        steps = len(futures.limits if (futures := rules.contracts.get(event.symbol)) else rules.nyse.levels)
        if len(event.levels) != steps:
            raise Rejected(f"expected {steps} levels for {event.symbol} on {for_date}, got {len(event.levels)}")
        if not all(above > below for above, below in pairwise((event.price, *event.levels))):
            raise Rejected("the levels must be prices below the reference, shallowest first")
