"""Applies the halts, resumptions and corrections that an operator, a halt list or an exchange declares."""

from collections.abc import Callable

from msgspec.structs import replace

from state_machines.events import (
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
from state_machines.records.latest import LatestRecords
from state_machines.records.ledger import Provenance
from state_machines.subjects import CLASS_PREFIX
from state_machines.symbols.spellings import readings
from state_machines.units import SECOND_NS
from state_machines.venues.machine import Venue
from state_machines.venues.securities import spellings_to_end
from state_machines.venues.venues import Venues


def provenance_of(event: OperatorEvent, venues: Venues, latest: LatestRecords) -> Provenance:
    """Who ordered the changes that the event causes, and whether they rest on an override or an assumption."""
    if isinstance(event, Reopened) and event.assumed and (nyse := latest.get("NYSE")):
        return Provenance(assumed=True, inexact_ns=round((nyse.uncertainty_s or 0) * SECOND_NS))
    is_override = isinstance(event, Resume) and _overridden(event, venues)
    return Provenance(by=event.by, override=event.reason or "" if is_override else None)


def _overridden(event: OperatorEvent, venues: Venues) -> list[Venue]:
    return [
        venue
        for venue in venues
        if isinstance(event, Resume) and event.override and event.subject in venue.halt_subjects
    ]


def apply(event: OperatorEvent, facts: Facts, venues: Venues, latest: LatestRecords, now_ns: int) -> list[str]:
    """Apply the event, and return the subjects whose declared halts or restrictions may have changed."""
    subjects = []
    match event:
        case Reopened():
            for futures in venues.futures.values():
                futures.report_reopening(event.weight, event.time, now_ns)
        case OfficialBreaker():
            venues.nyse.triggers.declare(event, now_ns)
        case Void():
            venues.nyse.triggers.void(event.level, now_ns)
        case Halt() if facts.declared_halts.reports_ended_halt(event):
            pass
        case Halt():
            # A halt revises the running halt with the same key and sender, under whichever spelling that was declared.
            names = _spellings(event.subject, latest)
            subjects = [event.subject, *(name for name in names[1:] if facts.declared_halts.revised_by(event, name))]
            for subject in subjects:
                facts.declared_halts.halt(replace(event, subject=subject), now_ns)
            if event.via == "list":
                subjects += facts.declared_halts.apply_listed_end(names, event, now_ns)
        case Resume(via="stream"):
            subjects = facts.declared_halts.apply_streamed_resumption(_spellings(event.subject, latest), event.time)
        case Resume():
            subjects = _subjects_to_end(
                event.subject, lambda name: bool(facts.declared_halts.slots(name, event.key)), venues, latest
            )
            for subject in subjects:
                facts.declared_halts.resume(subject, event.key)
            for venue in _overridden(event, venues):
                venue.override(now_ns)
        case RestrictExercise():
            subjects = [CLASS_PREFIX + event.underlying]
            facts.restricted_classes.update(subjects)
        case AllowExercise():
            subjects = _subjects_to_end(
                CLASS_PREFIX + event.underlying, facts.restricted_classes.__contains__, venues, latest
            )
            facts.restricted_classes.difference_update(subjects)
    return list(dict.fromkeys(subjects))


def _spellings(subject: str, latest: LatestRecords) -> list[str]:
    """The subject, and then the other published spellings that can only mean the same security."""
    others = (name for name in latest.spellings.of(subject) if name != subject)
    return [subject, *(name for name in others if readings(name) == readings(subject))]


def _subjects_to_end(subject: str, in_force: Callable[[str], bool], venues: Venues, latest: LatestRecords) -> list[str]:
    """The names under which to end a halt or restriction.

    A new spelling of a known security is left out, so that the spelling gets no record of its own.
    """
    names = venues.aliases_of(subject)
    known = (name for name in names if name in latest or not any(map(latest.get, latest.spellings.of(name))))
    return list(
        dict.fromkeys(
            [*known, *(other for name in names for other in spellings_to_end(name, in_force, latest.spellings))]
        )
    )
