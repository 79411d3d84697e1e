"""Judges an order against its subject's conditions. `_objection` lists the rules in their order of precedence."""

from collections.abc import Callable
from decimal import Decimal
from typing import NamedTuple

from state_machines.decisions.conditions import Conditions, Limits, Restriction
from state_machines.decisions.decision import Decision, Unchecked, Verdict
from state_machines.decisions.next_open import next_open
from state_machines.decisions.order import Order
from state_machines.rules.schedule import Schedule

_UNCHECKED_WORDS: dict[Unchecked, str] = {
    "band": "its price limits are not known",
    "short_restriction": "a short-sale restriction could have been missed",
    "halts": "no source covers stock halts",
    "listing": "no source covers listings",
}


class _Objection(NamedTuple):
    verdict: Verdict
    text: str
    rule: str


def decide(
    conditions: Conditions,
    order: Order,
    *,
    strict: bool = False,
    extended: bool = False,
    schedule: Callable[[], Schedule] | None = None,
) -> Decision:
    """With `strict`, anything unchecked turns yes into unknown. Without `schedule`, `next_open` is left out."""
    subject, status = conditions.subject, conditions.status
    limits, restriction = conditions.limits, conditions.restriction
    short_sale = restriction if order.side == "sell_short" else None
    unchecked = conditions.unchecked
    if short_sale and short_sale.unchecked:
        unchecked = ("short_restriction", *unchecked)
    if limits.unchecked and (order.price is not None or restriction is None):
        unchecked = ("band", *unchecked)
    objection = _objection(conditions, order, short_sale)
    if objection is None and strict and unchecked:
        causes = ", and ".join(_UNCHECKED_WORDS[each] for each in unchecked)
        objection = _Objection(Verdict.UNKNOWN, f"{subject} is open, but {causes}.", status.rule)
    verdict, text, rule = objection or (Verdict.YES, f"{subject} may trade.", status.rule)
    if limits.lacks and "band" in unchecked and verdict in (Verdict.YES, Verdict.UNKNOWN) and status.state == "open":
        text += f" No band is estimated, because Halts has no {limits.lacks} for it."
    is_closed = verdict is Verdict.CLOSED
    return Decision(
        verdict=verdict,
        subject=subject,
        text=text,
        reason=status.reason,
        kind=status.kind,
        rule=rule,
        until=status.until,
        by=status.by,
        next_open=next_open(status, schedule(), extended=extended) if schedule and is_closed else None,
        lower=limits.lower,
        upper=limits.upper,
        at_limit=limits.at_limit,
        short_restricted=restriction.on if restriction else None,
        estimated=bool(
            status.estimated
            or limits.estimated
            or (order.market and conditions.underlying.estimated)
            or (restriction and restriction.estimated and (restriction.on or short_sale))
        ),
        unchecked=unchecked,
    )


def _objection(conditions: Conditions, order: Order, short_sale: Restriction | None) -> _Objection | None:
    """The first rule that the order fails."""
    subject, status = conditions.subject, conditions.status
    limits, underlying = conditions.limits, conditions.underlying
    price = order.price
    if status.state != "open":
        text = f"{subject} is closed." if status.state == "closed" else status.text
        return _Objection(Verdict(status.state), text, status.rule)
    if price is not None and (excess := _excess(price, limits)):
        return _Objection(Verdict.BEYOND_LIMIT, f"{subject} cannot trade at {price}, which is {excess}.", limits.rule)
    if short_sale and short_sale.on is None:
        text = f"It is not known whether short sales of {subject} are restricted."
        return _Objection(Verdict.UNKNOWN, text, short_sale.rule)
    if short_sale and short_sale.on and not (price and order.bid and price > order.bid):
        text = f"Short sales of {subject} are restricted, and must be priced above the national best bid."
        return _Objection(Verdict.SHORT_RESTRICTED, text, short_sale.rule)
    if _joins_queue(order, limits):
        limit, waiting = (limits.lower, "sellers") if limits.at_limit == "offered" else (limits.upper, "buyers")
        text = f"{subject} is limit {limits.at_limit} at {limit}, where {waiting} are already waiting."
        return _Objection(Verdict.LOCKED, text, limits.rule)
    if order.market and (underlying.at_limit or underlying.straddle):
        state = "a limit state" if underlying.at_limit else "a straddle"
        text = f"Market orders for {subject} are refused while its stock is in {state}."
        return _Objection(Verdict.LOCKED, text, underlying.rule)
    return None


def _excess(price: Decimal, limits: Limits) -> str | None:
    if not price.is_finite() or price <= 0:
        return "not a price"
    if limits.lower and price < limits.lower:
        return f"below its lower limit of {limits.lower}"
    return f"above its upper limit of {limits.upper}" if limits.upper and price > limits.upper else None


def _joins_queue(order: Order, limits: Limits) -> bool:
    """Whether the order would wait behind others at the limit. An order with no side may be on either."""
    if limits.at_limit == "offered":
        return order.side != "buy" and (order.market or (order.price is not None and order.price == limits.lower))
    if limits.at_limit == "bid":
        is_at_limit = order.market or (order.price is not None and order.price == limits.upper)
        return order.side in ("buy", None) and is_at_limit
    return False
