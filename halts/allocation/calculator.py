"""Answers the requests that carry their own quotes and participants, and so need no order book."""

from collections.abc import Sequence

from halts.allocation.events import SIGN, Allocate, AnyQuestion, Cross, FloorOrder, RaesOrder
from halts.allocation.explain import Message, Reply, awards, counted, refused
from halts.allocation.rates import rate_of
from halts.allocation.rules import floor, raes
from halts.allocation.rules.entitlements import Terms
from halts.allocation.rules.parameters import AllocationRules, Ticks
from halts.allocation.rules.steps import allocate
from state_machines.events import Rejected
from state_machines.units import Price


def answer(question: AnyQuestion, rules: AllocationRules) -> Reply:
    """Answer the question under `rules`, which must be its class's rules. Raise Rejected for bad input."""
    rules.capacity.check_size(question.size)
    match question:
        case Allocate():
            return _allocate(question, rules)
        case RaesOrder():
            return _raes(question, rules)
        case Cross():
            return _cross(question, rules)
        case FloorOrder():
            return _floor_order(question, rules)


def is_market_order(question: AnyQuestion) -> bool:
    """Whether the question is about an order with no limit. A `raes` request cannot give one."""
    return isinstance(question, RaesOrder) or (isinstance(question, FloorOrder) and question.price is None)


def untraded(question: AnyQuestion) -> Message:
    """Return the fields that the question's answer has when nothing may trade."""
    match question:
        case Allocate():
            return {"fills": {}, "entitlements": {}, "unfilled": question.size, "steps": []}
        case RaesOrder():
            return {"price": None}
        case Cross():
            return {"crossed": 0, "crowd": 0}
        case FloorOrder():
            return {"firm_size": 0, "firm_price": None}


def _allocate(order: Allocate, rules: AllocationRules) -> Reply:
    if len(order.interest) > rules.capacity.crowd:
        raise Rejected(f"the interest has more than the limit of {rules.capacity.crowd:,} entries")
    for each in order.interest:
        rules.capacity.check_size(each.size)
    terms = Terms(
        preferred=str(order.preferred) if order.at_nbbo and order.preferred is not None else None,
        dpm_knew_first=order.dpm_agent and not (order.resting or order.against_book),
        against_book=order.against_book,
        lower_rate=None if order.rate is None else rate_of(order.rate),
    )
    customers = [each for each in order.interest if each.role == "customer"]
    crowd = [each for each in order.interest if each.role != "customer"]
    given = list(awards(allocate(order.size, customers, crowd, rules, terms)))
    fills = {str(award.to.id): award.contracts for award in given if award.contracts}
    filled = sum(fills.values())
    fields = {
        "regime": rules.regime,
        "fills": fills,
        "entitlements": {str(award.to.id): award.entitlement for award in given if award.entitlement},
        "unfilled": order.size - filled,
        "steps": [
            {
                "step": award.step,
                "rule": award.rule,
                "id": award.to.id,
                "role": award.to.role,
                "size": award.contracts,
                "text": f"{award.to.id}{f' gets {award.contracts:,}' * bool(award.contracts)}: {award.why}.",
            }
            for award in given
        ],
    }
    text = f"Allocated {filled:,} of {counted(order.size)} to {counted(len(fills), 'participant')}."
    return Reply("allocated", rules.regime, text, fields)


def _tick_table(rules: AllocationRules, *prices: Price | None, away: Sequence[Price | None] = ()) -> Ticks:
    """Return the class's tick table, or the circulars' fractional table if the request's prices are fractions.

    Raise Rejected if `prices` fit neither table. Other exchanges' prices (`away`) guide the choice but need not fit.
    """
    only_fractions = not rules.ticks.fit(*prices) or (rules.fractions.fit(*away) and not rules.ticks.fit(*away))
    if only_fractions and rules.fractions.fit(*prices):
        return rules.fractions
    rules.ticks.check(*prices)
    return rules.ticks


def _raes(order: RaesOrder, rules: AllocationRules) -> Reply:
    excluded = {*order.excluded_exchanges, *rules.raes.excluded_exchanges}
    away = [quote for quote in order.away if quote.exchange not in excluded]
    elsewhere = [price for quote in away for price in (quote.bid, quote.ask)]
    ticks = _tick_table(rules, order.bid, order.ask, order.book_bid, order.book_ask, away=elsewhere)
    booked, sign = order.book_ask if order.side == "buy" else order.book_bid, SIGN[order.side]
    if booked and (order.far is None or sign * booked <= sign * order.far):
        routing = raes.to_par(order.side, rules)
    elif order.far is None:
        routing = raes.unquoted(rules)
    else:
        step_up = None if order.class_relief else rules.step_up
        routing = raes.price_order(order.side, order.far, raes.best_away(order.side, away), rules, ticks, step_up)
    return Reply(routing.outcome, routing.rule.citation, routing.text, routing.fields())


def _cross(cross: Cross, rules: AllocationRules) -> Reply:
    ticks = _tick_table(rules, cross.price, cross.bid, cross.ask, cross.matching_price)
    if refusal := floor.refuse_cross(cross, rules, ticks):
        return refused(refusal, **untraded(cross))
    crossed = cross.size - cross.taken
    text = f"Crossed {counted(crossed)} at {cross.price}, after the crowd took {cross.taken:,}."
    fields = {"reason": None, "crossed": crossed, "crowd": cross.taken, "price": str(cross.price)}
    return Reply("crossed", floor.cross_rule(cross, rules).citation, text, fields)


def _floor_order(order: FloorOrder, rules: AllocationRules) -> Reply:
    _tick_table(rules, order.bid, order.ask, order.price, order.tried)
    if order.protect or order.for_members:
        return refused((floor.book_or_protect if order.protect else floor.not_general)(rules), **untraded(order))
    marketable = floor.is_marketable(order.side, order.price, order.near)
    firm = floor.firm_contracts(order, rules)
    text = "Marketable, so it must be represented at the station continuously" if marketable else "Not marketable"
    if firm:
        text += f"; it is {'still ' * bool(order.tried)}entitled to {counted(firm)} at {order.far}"
    elif order.tried and not order.prompt:
        text += "; the firm quote has lapsed, since the broker did not ask for it promptly"
    fields = {"marketable": marketable, "firm_size": firm, "firm_price": str(order.far) if firm else None}
    return Reply("accepted", (rules.firm_quote if firm else rules.due_diligence).citation, f"{text}.", fields)
