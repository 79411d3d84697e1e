"""The order that a question is about, with its arguments checked."""

from decimal import Decimal
from typing import NamedTuple, SupportsFloat, get_args

from state_machines.events import Rejected, Side
from state_machines.units import quoted

Number = float | Decimal
SIDES = (*get_args(Side), None)
_FLAG_WORDS = dict.fromkeys(("true", "yes", "on", "1"), True) | dict.fromkeys(("false", "no", "off", "0", ""), False)


class Order(NamedTuple):
    side: Side | None = None
    price: Decimal | None = None
    bid: Decimal | None = None  # The national best bid, which a restricted short sale must be priced above.
    market: bool = False


def checked_order(side: Side | None, price: object, bid: object, market: object) -> Order:
    """Raises Rejected, with the argument's name."""
    if not (side is None or isinstance(side, str)) or side not in SIDES:
        raise Rejected(f"expected 'buy', 'sell', 'sell_short' or 'sell_short_exempt' as the side, got {quoted(side)}")
    best_bid = _exact("bid", bid)
    if best_bid is not None and not (best_bid.is_finite() and best_bid > 0):
        raise Rejected(f"expected a number above 0 as the bid, got {quoted(bid)}")
    return Order(side, _exact("price", price), best_bid, checked_flag("market", market))


def checked_flag(argument: str, value: object) -> bool:
    """Text is read for its meaning, since Python takes a setting's "false" as true. Raises Rejected for other text."""
    if not isinstance(value, str):
        return bool(value)
    if value.lower() not in _FLAG_WORDS:
        raise Rejected(f"expected True or False as {argument}, got {quoted(value)}")
    return _FLAG_WORDS[value.lower()]


def _exact(argument: str, number: object) -> Decimal | None:
    """A float is read as it prints, so that 2819.1 is not taken to be just under 2819.10."""
    if number is None or isinstance(number, Decimal):
        return number
    try:
        return Decimal(str(number))
    except ArithmeticError:
        if isinstance(number, SupportsFloat) and getattr(number, "denominator", 1) != 1:  # A Fraction.
            return Decimal(str(float(number)))
    raise Rejected(f"expected a number as the {argument}, got {quoted(number)}")
