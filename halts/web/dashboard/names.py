"""The page of one stock, class or contract: what a typed name leads to, and the decision on it."""

from typing import Any

from halts.engine import codec
from halts.web.dashboard.glance import restricted_through
from halts.web.question import Question
from state_machines.decisions.conditions import conditions_of
from state_machines.decisions.decide import decide
from state_machines.decisions.order import checked_order
from state_machines.decisions.published import Published
from state_machines.rules.schedule import Schedule
from state_machines.subjects import CLASS_PREFIX, EXCHANGES, STOCK_PREFIX, VENUES, is_security
from state_machines.symbols.contracts import Symbols
from state_machines.symbols.names import is_bare, resolve
from state_machines.symbols.spellings import options_on, readings
from state_machines.units import price_decimal


def meanings(typed: str, symbols: Symbols) -> list[str]:
    """The names that typed text may stand for, likeliest first: ES is a future, and also a stock's ticker.

    Raises Rejected for text that is no name.
    """
    name, contracts = typed.strip(), symbols.subjects()
    name = name.upper() if name.islower() else name  # In mixed case, as in BRKb, the case has a meaning.
    prefix, colon, rest = name.partition(":")
    if colon and is_security(f"{prefix.upper()}:"):
        name = f"{prefix.upper()}:{rest.strip()}"
    if not is_bare(name):
        subject = resolve(name, contracts).subject
        return [name, *(_related(subject) if is_security(subject) else ())]
    upper = name.upper()
    markets = [upper] if upper in VENUES else [each for venue in EXCHANGES if (each := f"{venue}:{upper}") in contracts]
    stock = resolve(STOCK_PREFIX + name, contracts).subject
    both = [stock, *_related(stock)]
    return [*markets, *(reversed(both) if upper in symbols.indexes else both)]


def _related(security: str) -> list[str]:
    """A stock's options, or a class's stock."""
    name = readings(security)[0]
    return [STOCK_PREFIX + name.removeprefix(CLASS_PREFIX) if name.startswith(CLASS_PREFIX) else options_on(name)]


def answer(published: Published, question: Question, schedule: Schedule) -> dict[str, Any]:
    """The decision that `check` gives, with the conditions behind it. Raises Rejected for a malformed question."""
    order = checked_order(question.side, price_decimal(question.price), price_decimal(question.bid), question.market)
    found = conditions_of(published, question.subject, extended=question.extended)
    decision = decide(found, order, extended=question.extended, schedule=lambda: schedule)
    is_restricted = found.restriction and found.restriction.on
    return {
        "decision": codec.decision_fields(decision),
        "status": codec.fields_of(found.status),
        "limits": found.limits,
        "restriction": found.restriction,
        "restricted_through": restricted_through(published, found.subject) if is_restricted else None,
    }
