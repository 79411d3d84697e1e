"""`--prior-close`: the references that a user gives, and the error that asks for them."""

from collections.abc import Callable, Mapping, Sequence
from datetime import date
from decimal import Decimal
from typing import TYPE_CHECKING

from halts.engine.view import EngineView
from halts.errors import InputError
from halts.parsing import option
from halts.readers.read_options import known_symbol
from halts.replay.cursor import Cursor
from state_machines.events import Bar, Reference, Tick
from state_machines.rules.schedule import TradingDay
from state_machines.symbols.contracts import Symbols
from state_machines.units import NEVER_NS, Instant, Price

if TYPE_CHECKING:
    from halts.replay.prices.cursor import PriceCursor

FLAG = "--prior-close"
UNNAMED = ""  # The key of a close that names no symbol, and so is for the price files' only symbol.

PriceLike = str | int | float | Decimal
PriorCloses = PriceLike | Mapping[str, PriceLike] | None


class OtherIndexError(InputError):
    """No rule in force follows these prices. An empty result would read as a day with no halt."""


def parse(given: PriorCloses, symbols: Symbols) -> dict[str, Price]:
    closes = given if isinstance(given, Mapping) else {} if given is None else {UNNAMED: given}
    return {
        symbol and known_symbol(FLAG, symbol, symbols): option(FLAG, Price.parse, price)
        for symbol, price in closes.items()
    }


def references(
    closes: Mapping[str, Price],
    prices: "Sequence[PriceCursor]",
    open_others: Callable[[], list[Cursor]],
    first_ns: int,
    view: EngineView,
) -> list[Reference]:
    """The `--prior-close` values as reference events, each for the first full day of its symbol's prices.

    An index with no prices serves only the futures' limits, so its close is for the first day on which a future has a
    reference too.
    """
    if not closes or first_ns == NEVER_NS:
        return []
    schedule, dates = view.schedule, dict[str, date]()
    for cursor in sorted(prices, key=lambda each: each.next_ns()):
        dates.setdefault(cursor.symbol, cursor.first_full_date())
    if UNNAMED in closes and len(dates) != 1:
        raise InputError(f"{FLAG}: say which symbol it is for, as in {FLAG} SPX=2972.37")
    default = min(dates.values(), default=schedule.reference_day(first_ns).date)
    named = {symbol or next(iter(dates)): price for symbol, price in closes.items()}
    future = min((each for each in prices if each.file.is_future), key=lambda each: each.next_ns(), default=None)
    if future and (indexes := (named.keys() - dates.keys()) & view.symbols.indexes.keys()):
        day = schedule.day_at(future.next_ns())
        in_events = _symbols_in_events(day, open_others(), view)
        has_reference = future.symbol in in_events | named.keys() or dates[future.symbol] > day.date
        dates |= dict.fromkeys(indexes - in_events, dates[future.symbol] if has_reference else day.next_date)
    return [
        Reference(time=Instant(first_ns), symbol=symbol, price=price, date=dates.get(symbol, default))
        for symbol, price in named.items()
    ]


def _symbols_in_events(day: TradingDay, cursors: list[Cursor], view: EngineView) -> set[str]:
    """The symbols for which the event sources give a price or a reference on this day."""
    symbols = set()
    for cursor in cursors:
        while cursor.next_ns() < day.nyse.end_ns:
            _, event = cursor.take()
            if isinstance(event, Tick | Bar) or (isinstance(event, Reference) and event.date in (None, day.date)):
                symbols.add(view.symbols.by_name.get(event.symbol, event.symbol))
    return symbols


def require_a_judged_day(prices: "Sequence[PriceCursor]", usual: Sequence[str], given: Sequence[Reference]) -> None:
    if any(cursor.judged for cursor in prices):
        return
    if all(cursor.other_index for cursor in prices):
        first = prices[0]
        advice = "apply another era with --rules" if first.symbol in usual else "replay it beside its future's prices"
        raise OtherIndexError(
            f"{first.file.name}: on its days NYSE's triggers follow the {first.other_index}, not the {first.symbol}, "
            f"so none can be judged; {advice}"
        )
    if not (lacking := [cursor for cursor in prices if cursor.lacks and not cursor.other_index]):
        return
    dates = {reference.symbol: reference.date for reference in given}
    if not (lacks := [symbol for symbol in lacking[0].lacks if symbol not in dates]):
        symbol = lacking[0].lacks[0]
        raise InputError(
            f"{lacking[0].file.name}: no day in it has all its references, since {FLAG} gives {symbol}'s only for "
            f"{dates[symbol]}; give the others as reference events with dates"
        )
    alone = {*lacks, *(cursor.symbol for cursor in prices)} == {lacking[0].symbol}
    flags = f"{FLAG} PRICE" if alone else " ".join(f"{FLAG} {symbol}=PRICE" for symbol in lacks)
    advice = f"{'give one with' if len(lacks) == 1 else 'give'} {flags}"
    raise InputError(f"{lacking[0].file.name}: no day in it has a prior close for {' and '.join(lacks)}; {advice}")
