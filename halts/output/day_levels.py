"""Every trigger and limit of one trade date, worked out from its references."""

from collections.abc import Iterator
from decimal import Decimal

from msgspec import Struct

from state_machines.facts.levels import FuturesLevels, triggers
from state_machines.facts.references import References
from state_machines.rules.schedule import TradingDay
from state_machines.symbols.contracts import Symbols
from state_machines.units import price_decimal


class DayLevel(Struct, frozen=True):
    subject: str
    symbol: str
    name: str
    down: Decimal | None
    up: Decimal | None
    rule: str


def day_levels(day: TradingDay, references: References, symbols: Symbols) -> Iterator[DayLevel]:
    nyse = day.rules.nyse
    if close := references.get(day.date, nyse.index):
        if collar := nyse.collar:
            for name, move in (("collar begins", collar.on), ("collar ends", collar.off)):
                down, up = price_decimal(close.price - move), price_decimal(close.price + move)
                yield DayLevel("NYSE", nyse.index, name, down, up, collar.citation)
        for level, price in zip(nyse.levels, triggers(nyse, close), strict=True):
            yield DayLevel("NYSE", nyse.index, f"level {level.name}", price_decimal(price), None, level.citation)
    for symbol, rules in day.rules.contracts.items():
        venue, found = symbols.contracts[symbol].subject, FuturesLevels.of(day, symbol, references)
        if rules.overnight and found.overnight:
            down, up = map(price_decimal, found.overnight)
            yield DayLevel(venue, symbol, f"overnight {rules.overnight.percent}%", down, up, rules.overnight.citation)
        for limit, price in zip(rules.limits, found.ladder, strict=False):
            yield DayLevel(venue, symbol, f"{limit.name}% limit", price_decimal(price), None, limit.citation)
