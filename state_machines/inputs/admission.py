"""Checks that only a new event must pass.

An earlier release may have committed an event that fails them, and its journal and archive must still replay.
"""

from state_machines.events import (
    Event,
    Halt,
    OperatorEvent,
    Reference,
    Rejected,
    RestrictExercise,
    StockEvent,
    Watch,
    stock_of,
)
from state_machines.facts.facts import Facts
from state_machines.facts.references import within
from state_machines.inputs.references import FROM_PRICE_PERCENT, needs_force
from state_machines.rules.cboe import CboeRules
from state_machines.rules.schedule import Schedule
from state_machines.subjects import CLASS_PREFIX, is_security
from state_machines.symbols.names import check_single
from state_machines.symbols.spellings import readings
from state_machines.units import price_text, quoted

CHECKED = (OperatorEvent, Reference, Watch)


def check_new(event: Event, facts: Facts, schedule: Schedule) -> None:
    """Raises Rejected. A halt or restriction may be ended under any name, so that a stored one can be ended."""
    if isinstance(event, CHECKED) and event.by is not None and not any(map(_is_visible, event.by)):
        raise Rejected(f"expected the sender's name in by, got {quoted(event.by)}")
    match event:
        case Halt() | StockEvent() if is_security(event.subject):
            check_single(event.subject)
        case RestrictExercise():
            _check_equity_class(event.underlying, schedule.day_at(event.time).rules.cboe)
        case Reference() if not (event.force or stock_of(event)):  # A stock's price has no sanity bound.
            _check_against_last_reference(event, facts, schedule)


def _is_visible(character: str) -> bool:
    return character.isprintable() and not character.isspace()


def _check_equity_class(underlying: str, rules: CboeRules) -> None:
    if is_security(underlying):
        raise Rejected(f"expected the underlying's symbol with no prefix, such as IBM, got {quoted(underlying)}")
    check_single(CLASS_PREFIX + underlying)
    if readings(CLASS_PREFIX + underlying)[0].removeprefix(CLASS_PREFIX) in rules.index_classes:
        raise Rejected(
            f"restrict_exercise binds only equity options, and {quoted(underlying)} is an index class; "
            "only a halt restricts the exercise of index options"
        )


def _check_against_last_reference(event: Reference, facts: Facts, schedule: Schedule) -> None:
    """Until a symbol has a price to compare with, the best guide is the reference that is replaced, or the last one."""
    symbol = facts.symbols.known(event.symbol)
    if not facts.is_watched(symbol) or facts.latest_price(symbol):
        return
    replaced = facts.references.price(schedule.date_of_reference(event), symbol)
    if (known := replaced or facts.health[symbol].last_reference) and not within(
        event.price, known, FROM_PRICE_PERCENT
    ):
        which = "the one that it replaces" if replaced else "the last one"
        raise needs_force(event, f"is more than {FROM_PRICE_PERCENT}% from {which}, {price_text(known)}")
