"""Circular RG97-113: what a floor broker may, must and must not do."""

from msgspec import Struct

from halts.allocation.events import SIGN, Cross, FloorOrder, Side
from halts.allocation.rules.parameters import AllocationRules, Ticks
from state_machines.rules.base import Rule

BETTERS = {"buy": "above the best bid", "sell": "below the best offer"}


class Refusal(Struct, frozen=True):
    reason: str
    rule: Rule
    why: str


def is_marketable(side: Side, limit: int | None, near: int | None) -> bool:
    """Return whether an order is marketable as RG97-113 defines the word.

    A buy need only match the displayed bid, and a sell the displayed offer. `near` is that price.
    """
    return limit is None or near is None or SIGN[side] * limit >= SIGN[side] * near


def book_or_protect(rules: AllocationRules) -> Refusal:
    return Refusal("book_or_protect", rules.book_or_protect, "a floor broker cannot protect an agency order")


def not_general(rules: AllocationRules) -> Refusal:
    return Refusal("not_general", rules.general_bids, "a bid or offer may not be meant for particular members")


def cross_rule(cross: Cross, rules: AllocationRules) -> Rule:
    return rules.regular_cross if cross.kind == "regular" else rules.facilitation_cross


def refuse_cross(cross: Cross, rules: AllocationRules, ticks: Ticks) -> Refusal | None:
    """Return why the broker may not cross two orders (trade them with each other), or None if the cross is allowed."""
    rule, sign, price = cross_rule(cross, rules), SIGN[cross.side], cross.price
    if not cross.market_requested:
        return Refusal("no_market_requested", rule, "the broker did not first request a market")
    if cross.for_members:
        return not_general(rules)
    if cross.kind == "facilitation" and not cross.terms_disclosed:
        return Refusal("terms_not_disclosed", rule, "it was not identified as a facilitation with its terms disclosed")
    if cross.near and sign * price <= sign * cross.near:
        return Refusal("no_improvement", rule, f"{price} is not {BETTERS[cross.side]}, {cross.near}")
    if cross.far and sign * price > sign * cross.far:
        return Refusal("trades_through", rule, f"{price} trades through the market's other side, {cross.far}")
    allowed = (price, ticks.below(price), ticks.above(price)) if cross.kind == "regular" else (price,)
    if cross.matching_price and cross.matching_price not in allowed:
        return Refusal("prices_apart", rule, f"the matching price {cross.matching_price} is too far from {price}")
    return None


def firm_contracts(order: FloorOrder, rules: AllocationRules) -> int:
    """Return how many contracts the order is guaranteed at the quote displayed when it was announced.

    A broker who first tries a better price keeps the guarantee by then asking promptly for the quote.
    """
    sign = SIGN[order.side]
    if not order.far or (order.price and sign * order.price < sign * order.far) or (order.tried and not order.prompt):
        return 0
    return min(order.size - order.taken, rules.firm_quote.contracts)
