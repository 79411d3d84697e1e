"""Describes in words what an operator's event did or would do, so that an event with no effect is noticed."""

from collections.abc import Iterator, Mapping, Sequence

from halts.engine.codec import Output
from halts.engine.engine import Engine
from state_machines.events import (
    CLASS_PREFIX,
    VENUES,
    Event,
    Halt,
    LevelEvent,
    Reference,
    Resume,
    SubjectEvent,
    UnderlyingEvent,
    Void,
    Watch,
    is_security,
)
from state_machines.facts import checks
from state_machines.market import Market
from state_machines.status import State, Status
from state_machines.units import NEW_YORK

MAX_NAMED = 8
# For each new state, the wording of a preview and the wording once the event is applied.
VERBS: dict[State, tuple[str, str]] = {
    "halted": ("halts {}", "halted {}"),
    "open": ("opens {}", "opened {}"),
    "unknown": ("leaves {} unknown", "left {} unknown"),
    "closed": ("leaves {} closed", "left {} closed"),
}


def apply_and_describe(engine: Engine, event: Event, *, done: bool = True) -> tuple[Sequence[Output], str]:
    """Apply the event, and return its outputs with a description of them. Unless `done`, the text is a preview."""
    market = engine._market
    event = checks.named(event, market.symbols)
    subjects = [*market.venues.by_name, *_subjects_of(event)]
    before = {subject: record for subject in subjects if (record := market.ledger.latest.get(subject))}
    state_before, earlier_alerts = _unpublished_state(event, market), len(market.facts.alerts)
    outputs = engine.apply(event)
    records = [output for output in outputs if isinstance(output, Status)]
    before |= {record.subject: record for record in records if record.time < market.now_ns}  # Caused by timers.
    after = {record.subject: record for record in records if record.time == market.now_ns}
    changed = bool(after) or _unpublished_state(event, market) != state_before
    sentences = [*_changes(before, after, done), *_outcome(event, engine, changed=changed)]
    sentences += _replacement_warning(event, state_before)
    sentences += (alert.text for alert in list(market.facts.alerts)[earlier_alerts:])
    if not changed:
        sentences.insert(0, ("Nothing changed" if done else "This changes nothing") + (":" if sentences else "."))
    return outputs, " ".join(sentences)


def _subjects_of(event: Event) -> list[str]:
    if isinstance(event, UnderlyingEvent):
        return [CLASS_PREFIX + event.underlying]
    return [event.subject] if isinstance(event, SubjectEvent) else []


def _unpublished_state(event: Event, market: Market) -> object:
    """The part of the market's state that the event may change without causing a record."""
    facts = market.facts
    match event:
        case Reference():
            return {day: closes.get(event.symbol) for day, closes in facts.references.by_date.items() if closes}
        case Watch():
            return facts.health[event.symbol].stale_after_ns if event.symbol in facts.health else 0
        case LevelEvent() if market.now_ns:
            return repr(market.venues.nyse.triggers.breaches)
        case SubjectEvent():
            names = market.ledger.latest.spellings.of(event.subject)
            return {
                (name, key): halt
                for name in names
                for key, halt in facts.declared_halts.by_subject.get(name, {}).items()
            }
    return None


def _replacement_warning(event: Event, state_before: object) -> list[str]:
    """Warn if a halt with an end time replaced an open-ended halt, since the subject may then reopen too soon."""
    if isinstance(event, Halt) and event.until and isinstance(state_before, dict):
        old = state_before.get((event.subject, event.key or ""))
        if old and old.until_ns is None:
            return [
                "It replaces a halt that had no end. To keep both, send that one again with a key, such as key=news."
            ]
    return []


def _changes(before: Mapping[str, Status], after: Mapping[str, Status], done: bool) -> Iterator[str]:
    moved = {name: record for name, record in after.items() if _state_of(before, name) != record.state}
    if not before:  # A service's first event brings every venue's first record.
        moved = {name: record for name, record in moved.items() if record.state == "halted"}
        after = moved
    for state, verbs in VERBS.items():
        if group := [record for record in moved.values() if record.state == state]:
            end = end_of(group[0])
            if end and any(end_of(record) != end for record in group):
                end = f", {group[0].subject}{end}"
            yield f"This {verbs[done].format(_names([record.subject for record in group]))}{end}."
    for name in [name for name in after if name not in moved][:MAX_NAMED]:
        yield f"{name}: {after[name].text}"


def _state_of(records: Mapping[str, Status], subject: str) -> State | None:
    return records[subject].state if subject in records else None


def end_of(record: Status) -> str:
    if record.until:
        return f" until {record.until.to_datetime(NEW_YORK):%H:%M:%S} New York time"
    return " for the rest of the day" if record.rest_of_day else ""


def _names(subjects: list[str]) -> str:
    if set(VENUES) <= set(subjects):
        subjects = ["all four venues", *(subject for subject in subjects if subject not in VENUES)]
    if len(subjects) > MAX_NAMED:
        subjects = [*subjects[:MAX_NAMED], f"{len(subjects) - MAX_NAMED} more"]
    return " and ".join(filter(None, (", ".join(subjects[:-1]), subjects[-1])))


def _outcome(event: Event, engine: Engine, *, changed: bool) -> Iterator[str]:
    """Sentences on the present state of the subject, level, feed or reference that the event named."""
    market = engine._market
    breaches = market.venues.nyse.triggers.breaches
    match event:
        case Halt() | Resume():
            yield from _subject_status(event, engine.status(event.subject), len(breaches))
        case Void():
            yield f"Level {event.level} " + ("can halt the market again." if changed else "has not been reached today.")
            if breaches:
                yield f"Level {len(breaches)} stays spent. If it was false too, void it: void 1 takes back every level."
        case LevelEvent() if event.level <= len(breaches):
            breach, nyse = breaches[event.level - 1], market.ledger.latest["NYSE"]
            halt = f"runs{end_of(nyse)}" if breach.runs_at(market.now_ns) else "is over"
            yield f"Level {event.level} is spent for today, and its halt {halt}."
        case Watch():
            silence = f"stale after {event.stale_after_s or 0:g} s of silence"
            yield f"The {event.symbol} feed is {silence if event.stale_after_s else 'not watched'}."
        case Reference():
            day = event.date or market.schedule.reference_day(event.time).date
            if market.facts.references.price(day, event.symbol) == event.price:
                yield f"The {event.symbol} reference for {day} is {event.price}."


def _subject_status(event: Halt | Resume, status: Status | None, levels_spent: int) -> Iterator[str]:
    if status is None:
        yield f"{event.subject} was not halted."
    elif isinstance(event, Resume) and status.state == "halted":
        by_rule = status.reason not in ("regulatory", "discretionary")
        remedy = ", by rule; override=true ends that. If the level was false, send void instead."
        yield f"{event.subject} is still halted" + (remedy if by_rule else f": {status.text}")
    else:
        yield f"{event.subject} is {status.state}."
    if isinstance(event, Resume) and event.override and levels_spent and not is_security(event.subject):
        yield f"Level {levels_spent} stays spent, so it cannot halt the market again today; void would arm it again."
