"""Options that tell a reader what it cannot detect from the file."""

from decimal import Decimal
from typing import Literal
from zoneinfo import ZoneInfo

from msgspec import Struct

from state_machines.symbols.contracts import Symbols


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
    scale: Decimal | None = None  # Multiplies every price: 10 turns SPY into SPX.
