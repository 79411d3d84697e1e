"""From any name that a user gives, such as an option's OCC symbol or ESH0, to the subject that it stands for."""

import re
from collections.abc import Mapping
from datetime import date, timedelta
from functools import lru_cache
from typing import NamedTuple

from state_machines.events import Rejected, check_subject
from state_machines.subjects import CLASS_PREFIX, EXCHANGES, FUTURE, OPTION_SERIES, VENUES, is_instrument, is_security
from state_machines.symbols.spellings import plain_name, readings
from state_machines.units import quoted

MONTH_CODES = "FGHJKMNQUVXZ"
# Trading moves to the next quarter's contract within this time of the lead month's expiry.
ROLL_PERIOD = timedelta(days=8)
# A root, then NYSE's suffixes: a class, preferred series, warrant, right or unit, and then when-issued or called.
_SYMBOL = re.compile(r"[A-Z][A-Z0-9]{0,9}( ((PR|WS)?[A-Z]?|RT|CVR)(WI|WD|CL|CV){0,2})?")
_SEVERAL = re.compile(r"[,;*?|]|\b(STOCK|CBOE):", re.IGNORECASE)


class DeliveryMonth(NamedTuple):
    month: int
    year_digit: int  # Most names give only the year's last digit.


class Named(NamedTuple):
    subject: str  # For a future, its exchange and symbol, such as CME:MES.
    month: DeliveryMonth | None = None


def resolve(name: object, contracts: Mapping[str, object]) -> Named:
    """The subject for a name. `contracts` has a key such as CME:MES for each future, or is empty if they are unknown.

    Raises Rejected for a name that is of no known kind. A stock or class keeps the spelling that it was given.
    """
    if not isinstance(name, str):
        raise Rejected(f"expected a subject such as 'STOCK:IBM', got {quoted(name)}")
    check_subject(name)
    if name in VENUES or name in contracts or is_security(name):
        return Named(name)
    if series := OPTION_SERIES.fullmatch(name):
        return Named(CLASS_PREFIX + series["root"].upper())
    if future := FUTURE.fullmatch(name.rpartition(":")[2]):
        root = (future["root"] or future["root_after_slash"] or future["root_before_equals"]).upper()
        for exchange in EXCHANGES:
            if f"{exchange}:{root}" in contracts:
                return Named(f"{exchange}:{root}", delivery_month(future[0]))
    if contracts:
        raise Rejected(f"expected a contract out of {', '.join(contracts)}, got {quoted(name)}")
    return Named(name)


def is_bare(name: str) -> bool:
    """Whether the name could be a plain ticker: it has no prefix, and names neither an option series nor a future."""
    has_prefix = is_security(name) or (":" in name and name.partition(":")[0] in EXCHANGES)
    return bool(name) and not has_prefix and not is_instrument(name)


def delivery_month(instrument: str) -> DeliveryMonth | None:
    future = FUTURE.fullmatch(instrument)
    if future is None or not future["month"]:
        return None
    return DeliveryMonth(MONTH_CODES.index(future["month"].upper()) + 1, int(future["year"]) % 10)


def lead_months(today: date) -> set[DeliveryMonth]:
    """The nearest quarterly month, which expires on its third Friday, and during the roll the next one too."""
    expiries = [_third_friday(year, month) for year in (today.year, today.year + 1) for month in (3, 6, 9, 12)]
    leads = (next(expiry for expiry in expiries if expiry >= day) for day in (today, today + ROLL_PERIOD))
    return {DeliveryMonth(expiry.month, expiry.year % 10) for expiry in leads}


def _third_friday(year: int, month: int) -> date:
    return date(year, month, 15 + (4 - date(year, month, 15).weekday()) % 7)


@lru_cache(maxsize=2**16)
def is_readable(security: str) -> bool:
    """Whether Halts knows this stock's or class's other spellings. If not, it could miss a halt under one of them."""
    return _SYMBOL.fullmatch(readings(security)[0].partition(":")[2]) is not None


def check_single(security: str) -> None:
    """Reject a list, a wildcard or a repeated prefix, which would match no stock or class and so protect none."""
    if _SEVERAL.search(plain_name(security).partition(":")[2]):
        raise Rejected(
            f"expected the name of one stock or class, with no list, wildcard or second prefix, got {quoted(security)}"
        )
