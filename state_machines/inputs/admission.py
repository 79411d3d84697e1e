"""Checks that only a new event must pass.

An earlier release may have committed an event that fails them, and its journal and archive must still replay.
"""

from state_machines.events import CLASS_PREFIX, Event, Halt, RestrictExercise, StockEvent, is_security
from state_machines.symbols.names import check_single

CHECKED = (Halt, RestrictExercise, StockEvent)


def check_new(event: Event) -> None:
    """Raises Rejected. Ending a halt or restriction is always allowed, so that a stored one can be ended."""
    match event:
        case Halt() | StockEvent() if is_security(event.subject):
            check_single(event.subject)
        case RestrictExercise():
            check_single(CLASS_PREFIX + event.underlying)
