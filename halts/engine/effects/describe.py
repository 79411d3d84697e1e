"""Describes in words what an operator's event did or would do, from the difference between before and after."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import msgspec

from halts.engine import codec
from halts.engine.codec import Output
from halts.engine.effects import stocks
from halts.engine.effects.in_force import HaltId, InForce, in_force, subject_of
from halts.engine.engine import Engine
from state_machines.events import Event, Halt, LevelEvent, Reference, Resume, SubjectEvent, UnderlyingEvent, Void, Watch
from state_machines.facts import checks
from state_machines.facts.declared_halts import DeclaredHalt, slot_of
from state_machines.market import Market
from state_machines.status import State, Status
from state_machines.subjects import VENUES, is_security
from state_machines.symbols.names import is_readable
from state_machines.units import NEW_YORK, SECOND_NS, Instant, price_text

MAX_NAMED = 8
# Each verb's form in a preview, and its form once the event is applied.
PAST = {"halts": "halted", "opens": "opened", "leaves": "left", "adds": "added", "ends": "ended"}
PAST |= {"revises": "revised", "restricts": "restricted", "lifts": "lifted"}
MOVES: dict[State, str] = {
    "halted": "halts {}",
    "open": "opens {}",
    "unknown": "leaves {} unknown",
    "closed": "leaves {} closed",
}


class Outcome(NamedTuple):
    outputs: Sequence[Output]
    text: str
    changed: bool
    is_repeat: bool = False  # The event's id had been applied before, so the event was ignored.


def apply_and_describe(engine: Engine, event: Event, *, done: bool = True) -> Outcome:
    """Apply the event, and say what it changed and what is still in force. Unless `done`, the text is a preview."""
    market, nothing = engine._market, "Nothing changed" if done else "This changes nothing"
    event = checks.named(event, market.symbols)
    if event.id in engine._deduplicator.by_id:
        text = f"{nothing}: the event with this id was applied before."
        return Outcome(engine.apply(event), text, changed=False, is_repeat=True)
    before, earlier_alerts = in_force(market, event), len(market.facts.alerts)
    outputs = engine.apply(event)
    after, written = in_force(market, event), dict[str, Status]()
    for record in (output for output in outputs if isinstance(output, Status)):
        # A record with an earlier time was caused by a timer, and so belongs to the state before the event.
        (before.published.records if record.time < market.now_ns else written)[record.subject] = record
    changed = bool(written) or not before.has_same_facts(after)
    difference = _Difference(before, after, market, done=done)
    sentences = [*difference.of_statuses(written), *difference.of_named(event)]
    sentences += (alert.text for alert in list(market.facts.alerts)[earlier_alerts:])
    if not changed:
        sentences.insert(0, f"{nothing}.")
    return Outcome(outputs, " ".join(sentences), changed)


def audit_row(event: Event, outcome: Outcome) -> bytes:
    """The event as it was sent, with its outcome."""
    return codec.encode(
        msgspec.json.decode(codec.encode(event)) | {"outcome": outcome.text, "changed": outcome.changed}
    )


class _Difference:
    """Sentences on how the state after an event differs from the state before it."""

    def __init__(self, before: InForce, after: InForce, market: Market, *, done: bool) -> None:
        self._before, self._after, self._market, self._done = before, after, market, done

    def _this(self, change: str) -> str:
        verb, _, rest = change.partition(" ")
        return f"This {PAST[verb] if self._done else verb} {rest}."

    def _until(self, status: Status) -> str:
        return end_of(status, self._market.now_ns)

    def of_statuses(self, written: dict[str, Status]) -> Iterator[str]:
        """The subjects whose effective state has changed, and then the venues that changed in some other way."""
        moved: dict[str, Status] = {}
        for name in written:
            old, new = self._before.status(name), self._after.status(name)
            if new and (old.state != new.state if old else new.state == "halted" or self._before.published.records):
                moved[name] = new
        for state, wording in MOVES.items():
            if group := [name for name, status in moved.items() if status.state == state]:
                end = self._until(moved[group[0]])
                if end and any(self._until(moved[name]) != end for name in group):
                    end = f", {group[0]}{end}"
                yield self._this(wording.format(_names(group)) + end)
        others = [name for name in written if name not in moved and not is_security(name) and self._before.status(name)]
        yield from (f"{name}: {written[name].text}" for name in others[:MAX_NAMED])

    def of_named(self, event: Event) -> Iterator[str]:
        """What has changed, and what is still in force, for the subject, level or symbol that the event names."""
        match event:
            case _ if self._before.stock and self._after.stock:
                yield from stocks.describe(self._before.stock, self._after.stock)
            case SubjectEvent():
                yield from self._of_halts()
                yield from self._of_subject(event)
            case UnderlyingEvent():
                yield from self._of_restrictions(event)
            case LevelEvent():
                yield from self._of_levels(event)
            case Watch():
                yield self._of_watch(event)
            case Reference():
                yield from self._of_references(event)
        subject = subject_of(event) or ""
        protects = subject in self._after.restricted or any(name == subject for name, _ in self._after.halts)
        if protects and is_security(subject) and not is_readable(subject):
            yield f"Halts cannot read {subject} as one symbol, so this protects only that exact name."

    # Halts

    def _of_halts(self) -> Iterator[str]:
        old, new = self._before.halts, self._after.halts
        for each in old:
            if each not in new:
                yield self._this(f"ends {self._halt(each, old[each])}")
            elif old[each] != new[each]:
                yield self._this(f"revises {self._halt(each, old[each])} to one {self._terms(new[each])}")
        for each in new:
            if each not in old and (status := self._before.status(each[0])) and status.state == "halted":
                yield self._this(f"adds {self._halt(each, new[each])}")
        if kept := [self._halt(each, new[each]) for each in old if old[each] == new.get(each)]:
            yield f"Still in force: {_listed(kept)}."

    def _halt(self, halt_id: HaltId, halt: DeclaredHalt) -> str:
        subject, slot = halt_id
        if halt.estimated:
            return f"the estimated pause of {subject}"
        key = slot.removesuffix(slot_of(None, halt.by))
        origin = (f" by {halt.by}" if halt.by else "") + (f" under the key {key}" if key else "")
        return f"the halt of {subject}{origin} {self._terms(halt)}"

    def _terms(self, halt: DeclaredHalt) -> str:
        end = f"until {_time_text(halt.until_ns, self._market.now_ns)}" if halt.until_ns else "with no end"
        return f"({halt.detail}) {end}" if halt.detail else end

    def _of_subject(self, event: SubjectEvent) -> Iterator[str]:
        name, status, spent = event.subject, self._after.status(event.subject), self._after.levels_spent
        was_halted = (old := self._before.status(name)) and old.state == "halted"
        if isinstance(event, Halt) and event.until and event.until <= self._market.now_ns:
            yield f"The halt's end, {_time_text(event.until, self._market.now_ns)}, has already passed."
        if status is None:
            yield f"{name} has no status yet."
        elif status.state != "halted":
            yield f"{name} is {status.state}."
        elif not was_halted:
            yield f"{name} is halted."
        elif is_security(name) and not self._after.halts:
            yield f"{name} is still halted with its venue{self._until(status)}."
        elif isinstance(event, Resume) and status.reason not in ("regulatory", "discretionary"):
            yield f"{name} is still halted, by rule; override=true ends that."
            yield "If the level was false, send void instead."
        else:
            yield f"{name} is still halted{self._until(status)}."
        if self._after.restricted:
            yield f"Exercise stays restricted in {_names(sorted(self._after.restricted))}."
        if isinstance(event, Resume) and event.override and spent and not is_security(name):
            yield f"Level {spent} stays spent, so it cannot halt the market again today; void would arm it again."

    # Restrictions, levels, watches and references

    def _of_restrictions(self, event: UnderlyingEvent) -> Iterator[str]:
        old, new = self._before.restricted, self._after.restricted
        if new - old:
            yield self._this(f"restricts the exercise of equity options in {_names(sorted(new - old))}")
        if old - new:
            yield self._this(f"lifts the restriction on exercise in {_names(sorted(old - new))}")
        if old & new:
            yield f"Exercise stays restricted in {_names(sorted(old & new))}."
        if not old | new:
            yield f"Exercise in {subject_of(event)} was not restricted."

    def _of_levels(self, event: LevelEvent) -> Iterator[str]:
        level, spent = event.level, self._after.levels_spent
        if level <= spent:
            breach = self._market.venues.nyse.triggers.breaches[level - 1]
            runs = breach.runs_at(self._market.now_ns)
            halt = f"runs{self._until(self._after.published.records['NYSE'])}" if runs else "is over"
            yield f"Level {level} is spent for today, and its halt {halt}."
        else:
            was_spent = level <= self._before.levels_spent
            yield f"Level {level} " + ("can halt the market again." if was_spent else "has not been reached today.")
        if spent and isinstance(event, Void):
            yield f"Level {spent} stays spent. If it was false too, void it: void 1 takes back every level."

    def _of_watch(self, event: Watch) -> str:
        watch_ns = self._after.watch_ns
        state = f"set to count as stale after {watch_ns / SECOND_NS:g} s of silence" if watch_ns else "not watched"
        is_overruled = watch_ns != round((event.stale_after_s or 0) * SECOND_NS)
        return f"The {event.symbol} feed is {state}{', because another watch takes precedence' * is_overruled}."

    def _of_references(self, event: Reference) -> Iterator[str]:
        day = self._market.schedule.date_of_reference(event)
        old, new = self._before.references.get(day), self._after.references.get(day)
        if new is None:
            yield f"{event.symbol} has no reference for {day}."
            return
        verb = "is" if new.price == event.price else "stays"
        yield f"The {event.symbol} reference for {day} {verb} {price_text(new.price)}."
        if old and old.price != new.price:
            yield f"It replaces {price_text(old.price)}."


def end_of(record: Status, now_ns: int = 0) -> str:
    if record.until:
        return f" until {_time_text(record.until, now_ns or record.time)}"
    return " for the rest of the day" if record.rest_of_day else ""


def _time_text(time_ns: int, now_ns: int) -> str:
    """A time of day, with its date unless that is today."""
    moment, now = (Instant(each).to_datetime(NEW_YORK) for each in (time_ns, now_ns))
    return f"{moment:%H:%M:%S} New York time" + f" on {moment.date()}" * (moment.date() != now.date())


def _names(subjects: list[str]) -> str:
    if set(VENUES) <= set(subjects):
        subjects = ["all four venues", *(subject for subject in subjects if subject not in VENUES)]
    return _listed(subjects)


def _listed(items: Iterable[str]) -> str:
    shown = list(items)
    if len(shown) > MAX_NAMED:
        shown = [*shown[:MAX_NAMED], f"{len(shown) - MAX_NAMED} more"]
    return " and ".join(filter(None, (", ".join(shown[:-1]), shown[-1])))
