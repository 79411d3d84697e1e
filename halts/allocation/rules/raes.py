"""Circular RG98-60: whether RAES, CBOE's automatic execution system, fills an order, and at what price."""

from collections.abc import Iterable
from typing import Literal

from msgspec import Struct

from halts.allocation.events import SIGN, Away, Side
from halts.allocation.rules.parameters import AllocationRules, StepUp, Ticks
from state_machines.rules.base import Rule
from state_machines.units import price_text

QUOTE_HIT = {"buy": "offer", "sell": "bid"}


class Routing(Struct, frozen=True):
    """Where a RAES order goes: executed at `price`, to manual handling, or to PAR (a floor broker's workstation)."""

    outcome: Literal["executed", "manual", "par"]
    reason: str
    rule: Rule
    text: str
    price: int | None = None

    def fields(self) -> dict[str, object]:
        price = price_text(self.price) if self.price else None
        return {"reason": self.reason, "price": price, "stepped_up": self.reason == "step_up"}


def best_away(side: Side, quotes: Iterable[Away], excluded: Iterable[str] = ()) -> tuple[int, str] | None:
    """Return the best price that another exchange shows to an order on `side`, and that exchange's name."""
    ignored = set(excluded)
    prices = [(quote.ask if side == "buy" else quote.bid, quote.exchange) for quote in quotes]
    usable = [(int(price), exchange) for price, exchange in prices if price and exchange not in ignored]
    return min(usable, key=lambda each: SIGN[side] * each[0], default=None)


def to_par(side: Side, rules: AllocationRules) -> Routing:
    text = f"Redirected to PAR, since an order in the book is at CBOE's best {QUOTE_HIT[side]}."
    return Routing("par", "book_touches_market", rules.book_touch, text)


def to_manual(reason: str, rule: Rule, why: str) -> Routing:
    return Routing("manual", reason, rule, f"Rejected for manual handling, since {why}.")


def unquoted(rules: AllocationRules) -> Routing:
    return to_manual("no_quote", rules.raes, "CBOE has no quote for it")


def price_order(
    side: Side, quote: int, away: tuple[int, str] | None, rules: AllocationRules, ticks: Ticks, step_up: StepUp | None
) -> Routing:
    """Execute at CBOE's `quote`, step up to a better `away` price, or send the order to manual handling."""
    sign, ours = SIGN[side], f"CBOE's {QUOTE_HIT[side]} of {price_text(quote)}"
    if away is None or sign * away[0] >= sign * quote:
        return Routing("executed", "cboe_best", rules.raes, f"Executed at {ours}, which no exchange betters.", quote)
    price, theirs = away[0], f"{away[1]}'s {price_text(away[0])}"
    if step_up is None:
        return to_manual("no_step_up", rules.raes, f"{theirs} betters {ours} and no step-up applies")
    reach = quote
    for _ in range(step_up.ticks):
        reach = ticks.below(reach) if side == "buy" else ticks.above(reach)
    if sign * price < sign * reach:
        return to_manual("beyond_step_up", step_up, f"{theirs} betters {ours} by more than the step-up")
    return Routing("executed", "step_up", step_up, f"Executed at {theirs}, stepped up from {ours}.", price)
