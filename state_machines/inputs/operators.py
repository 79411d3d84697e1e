"""What an operator, a halt list or an exchange declares."""

from state_machines.events import (
    CLASS_PREFIX,
    AllowExercise,
    Halt,
    OfficialBreaker,
    OperatorEvent,
    Reopened,
    RestrictExercise,
    Resume,
    Void,
)
from state_machines.facts.facts import Facts
from state_machines.venues.machine import Venue
from state_machines.venues.venues import Venues


def overridden(event: OperatorEvent, venues: Venues) -> list[Venue]:
    return [
        venue for venue in venues if isinstance(event, Resume) and event.override and event.subject in venue.held_by
    ]


def take(event: OperatorEvent, facts: Facts, venues: Venues, now_ns: int) -> list[str]:
    """Returns the subjects whose declared halts or restrictions may have changed."""
    subjects = []
    match event:
        case Reopened():
            for futures in venues.futures.values():
                futures.report_reopening(event.weight, event.time, now_ns)
        case OfficialBreaker():
            venues.nyse.triggers.declare(event, now_ns)
        case Void():
            venues.nyse.triggers.void(event.level, now_ns)
        case Halt():
            facts.holds.halt(event, now_ns)
            subjects = [event.subject]
        case Resume():
            subjects = venues.one_subject(event.subject)
            for subject in subjects:
                facts.holds.resume(subject, event.key)
            for venue in overridden(event, venues):
                venue.override(now_ns)
        case RestrictExercise():
            subjects = [CLASS_PREFIX + event.underlying]
            facts.restricted_classes.update(subjects)
        case AllowExercise():
            subjects = venues.one_subject(CLASS_PREFIX + event.underlying)
            facts.restricted_classes.difference_update(subjects)
    return subjects
