"""`--prior-close`: the references that a user gives, and the error that asks for them."""

from collections.abc import Mapping, Sequence
from datetime import date
from decimal import Decimal
from typing import TYPE_CHECKING

from halts.errors import InputError
from halts.parsing import option
from state_machines.events import Reference
from state_machines.rules.schedule import Schedule
from state_machines.rules.symbols import Symbols
from state_machines.units import NEVER_NS, Instant, Price

if TYPE_CHECKING:
    from halts.replay.price_cursor import PriceCursor

FLAG = "--prior-close"
UNNAMED = ""  # Stands for the one symbol that the price files have.

PriceLike = str | int | float | Decimal
PriorCloses = PriceLike | Mapping[str, PriceLike] | None


class OtherIndexError(InputError):
    """No rule in force follows these prices. An empty result would read as a day with no halt."""


def parse(given: PriorCloses, symbols: Symbols) -> dict[str, Price]:
    closes = given if isinstance(given, Mapping) else {} if given is None else {UNNAMED: given}
    return {
        symbol and option(FLAG, symbols.known, symbol.upper()): option(FLAG, Price.parse, price)
        for symbol, price in closes.items()
    }


def references(
    closes: Mapping[str, Price], prices: "Sequence[PriceCursor]", first_ns: int, schedule: Schedule
) -> list[Reference]:
    """Each is for the first full day of its symbol's prices."""
    if not closes or first_ns == NEVER_NS:
        return []
    dates: dict[str, date] = {}
    for cursor in sorted(prices, key=lambda each: each.next_ns()):
        dates.setdefault(cursor.symbol, cursor.first_full_date())
    if UNNAMED in closes and len(dates) != 1:
        raise InputError(f"{FLAG}: say which symbol it is for, as in {FLAG} SPX=2972.37")
    default = min(dates.values(), default=schedule.reference_day(first_ns).date)
    named = {symbol or next(iter(dates)): price for symbol, price in closes.items()}
    return [
        Reference(time=Instant(first_ns), symbol=symbol, price=price, date=dates.get(symbol, default))
        for symbol, price in named.items()
    ]


def require_a_judged_day(prices: "Sequence[PriceCursor]", usual: Sequence[str]) -> None:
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
    lacks = lacking[0].lacks
    alone = {*lacks, *(cursor.symbol for cursor in prices)} == {lacking[0].symbol}
    flags = f"{FLAG} PRICE" if alone else " ".join(f"{FLAG} {symbol}=PRICE" for symbol in lacks)
    advice = f"{'give one with' if len(lacks) == 1 else 'give'} {flags}"
    raise InputError(f"{lacking[0].file.name}: no day in it has a prior close for {' and '.join(lacks)}; {advice}")
