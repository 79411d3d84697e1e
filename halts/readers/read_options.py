"""Options that tell a reader what it cannot detect from the file."""

import re
from decimal import Decimal
from typing import Literal
from zoneinfo import ZoneInfo

from msgspec import Struct

from halts.errors import InputError
from halts.parsing import option
from state_machines.events import check_subject
from state_machines.subjects import STOCK_PREFIX
from state_machines.symbols.contracts import Symbols
from state_machines.symbols.names import check_single
from state_machines.symbols.spellings import readings
from state_machines.units import quoted


class ReadOptions(Struct, frozen=True, kw_only=True):
    symbol: str | None = None
    symbols: Symbols | None = None  # The rulebook's symbols, used to recognise instrument names in the file.
    zone: ZoneInfo | None = None
    stamped: Literal["open", "close"] = "open"
    bar_length_ns: int | None = None
    date_order: Literal["dmy", "mdy"] | None = None
    clock_hours: Literal["12", "24"] | None = None  # The clock of times that have no AM or PM.
    decimal: Literal["point", "comma"] | None = None
    columns: tuple[str, ...] | None = None  # Names for the columns, in order.
    encoding: str | None = None
    sheet: str | None = None
    ticker: str | None = None  # Which instrument's rows to take from a file that holds several.
    tier: Literal[0, 1, 2] | None = None  # The tier of the file's stocks in the Limit Up-Limit Down Plan.
    scale: Decimal | None = None  # Multiplies every price: 10 turns SPY into SPX.


def names_stock(name: str | None) -> bool:
    return bool(name and name.upper().startswith(STOCK_PREFIX))


def stock_subject(name: str) -> str:
    """The subject, in NYSE's spelling, for a ticker with or without the prefix. Raises ValueError for a bad name."""
    ticker = name[len(STOCK_PREFIX) :] if names_stock(name) else name
    if not re.search("[A-Za-z]", ticker):
        raise ValueError(f"expected a stock's symbol, got {quoted(name)}")
    check_subject(subject := STOCK_PREFIX + ticker.strip())
    check_single(subject)
    return readings(subject)[0]


def known_symbol(flag: str, name: str, symbols: Symbols) -> str:
    """The index, future or stock that a flag names."""
    if names_stock(name):
        return option(flag, stock_subject, name)
    try:
        return option(flag, symbols.known, name.upper())
    except InputError as error:
        raise InputError(f"{error}; write a stock like STOCK:IBM") from None
