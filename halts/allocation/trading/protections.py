"""Optional checks that cancel part or all of an order: price protection and self-trade prevention."""

from typing import NamedTuple

from halts.allocation.book.resting import Entry
from halts.allocation.book.series import Book
from halts.allocation.events import OPPOSITE, SIGN, Side
from halts.allocation.explain import Message
from halts.allocation.rules import raes
from halts.allocation.rules.parameters import AllocationRules, PriceProtection
from state_machines.units import price_text


class Stop(NamedTuple):
    """The point at which a protection stops an order from trading, and the explanation."""

    price: int  # The worst price at which the order may trade. Any remainder is cancelled.
    name: str
    text: str

    def flag(self) -> Message:
        return {"flag": self.name, "rule": self.name.replace("_", " ").capitalize(), "text": self.text}


def stop_of(book: Book, order: Entry, rules: AllocationRules) -> Stop | None:
    """Return the stop, if any, for an order that trades on arrival."""
    away, sign = raes.best_away(order.side, book.away.values()), SIGN[order.side]
    prices = filter(None, (book.ladders[OPPOSITE[order.side]].best_price(), away and away[0]))
    best = min(prices, key=lambda price: sign * price, default=None)
    stop = price_stop(order.side, order.price, best, rules.price_protection)
    own = rules.prevent_self_trades and _own_in_reach(book, order, stop.price if stop else order.price)
    return _self_trade(own) if own else stop


def price_stop(side: Side, limit: int, best: int | None, protection: PriceProtection | None) -> Stop | None:
    """Return a stop if `limit` is too far beyond `best`, the best price on the opposite side."""
    if not (best and protection):
        return None
    worst = max(1, best + SIGN[side] * protection.allowance(best))
    if limit and SIGN[side] * limit <= SIGN[side] * worst:
        return None
    text = f"It may not {side} beyond {price_text(worst)}, with the market at {price_text(best)}."
    return Stop(worst, "price_protection", text)


def stop_in_queue(book: Book, order: Entry, rules: AllocationRules) -> Stop | None:
    """Return a stop if queuing the order could make its member trade with itself in the auction."""
    if rules.prevent_self_trades and order.owner is not None:
        for each in (*book.queue, *book.ladders[OPPOSITE[order.side]].entries()):
            if each.side != order.side and each.owner == order.owner and _reaches(order.side, order.price, each):
                return _self_trade(each)
    return None


def _own_in_reach(book: Book, order: Entry, limit: int) -> Entry | None:
    """Return the first entry of the order's own member that the order could trade with.

    Customers fill one after another, but anyone in the crowd at a price that the order reaches may get a share.
    """
    left = order.size
    for level in book.ladders[OPPOSITE[order.side]] if order.owner is not None else ():
        for each in (*level.customers, *level.crowd):
            if left <= 0 or not _reaches(order.side, limit, each):
                return None
            if each.owner == order.owner:
                return each
            left -= each.size * (each.role == "customer")
        left -= sum(each.size for each in level.crowd)
    return None


def _reaches(side: Side, limit: int, other: Entry) -> bool:
    return not (limit and other.price) or SIGN[side] * limit >= SIGN[side] * other.price


def _self_trade(own: Entry) -> Stop:
    where = f" at {price_text(own.price)}" if own.price else ""
    text = f"It could trade with {own.owner}'s own {'quote' if own.is_quote else 'order'}{where}."
    return Stop(own.price + SIGN[own.side], "self_trade_prevention", text)
