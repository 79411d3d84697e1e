"""The four venues, coupled: events in, status records out.

The market never looks at a clock. It is told the time by each event, and `deadline_ns` says when it next needs to be
told. Whatever happens, whether an event or a timer, takes the same three steps:

1. Note the fact: a price on its tape, a reference, a declared halt.
2. Settle: run NYSE's machine, then each future's, then CBOE's. Each reads only those before it, so one pass is
   enough.
3. Publish each subject whose status now differs from its last record.

Settling also gives each tape a band of prices that can change nothing. A price inside it skips steps 2 and 3.
"""

from collections.abc import Callable, Sequence
from datetime import date

from state_machines.events import (
    CLASS_PREFIX,
    Bar,
    Clock,
    Event,
    Exercise,
    Feed,
    Halt,
    LevelEvent,
    OperatorEvent,
    PriceRejected,
    Quote,
    Reference,
    Reopened,
    RestrictExercise,
    SymbolEvent,
    Tick,
    Watch,
    is_security,
)
from state_machines.facts import checks
from state_machines.facts.facts import Facts
from state_machines.facts.tape import Tape
from state_machines.inputs import operators, references, watches
from state_machines.inputs.closing_reference import ClosingReference
from state_machines.inputs.prices import Prices
from state_machines.records.ledger import Ledger, Source
from state_machines.records.publisher import Publisher
from state_machines.rules.schedule import Rulebook, Schedule, TradingDay
from state_machines.status import Status
from state_machines.units import SECOND_NS, chicago_date
from state_machines.venues.exercise import Ruling, rule_on
from state_machines.venues.subjects import with_followers, with_roots
from state_machines.venues.venues import Venues

# It hears each timer's records, and then the event's, while the market stands as they leave it.
Listener = Callable[[list[Status]], None]

EXACT = Source()
NEVER_QUIET = Tape(quiet_below=0)


class Market:
    day: TradingDay

    def __init__(self, rulebook: Rulebook) -> None:
        self.schedule, self.symbols = Schedule(rulebook), rulebook.symbols
        self.facts = Facts(self.symbols)
        self.tapes = self.facts.tapes  # One look-up fewer for a quiet tick.
        self.venues = Venues(self.facts)
        self.publisher = Publisher(self.facts, self.venues)
        self._deriving = ClosingReference(self.facts, self.venues)
        self._prices = Prices(self.facts, self.venues, self._deriving)
        # Release 1 ignored stale lists and kept a refused quote's old one, and its archives must replay as they ran.
        # This is True from one of its snapshots until a later release shows itself, by new rules or a watch.
        self.as_release_1 = False
        self.listener: Listener = lambda records: None
        self.now_ns = 0  # Zero until the first event.
        self.deadline_ns = 0
        self._venue_deadline_ns = 0
        self._woken: tuple[str, ...] = ()

    def apply(self, event: Event, listener: Listener | None = None) -> Sequence[Status]:
        """Raises Rejected before changing anything. An event of a type that it does not know only tells the time."""
        time_ns = max(self.now_ns, event.received or event.time)
        if type(event) is Tick and not event.source and self._is_quiet(event.symbol, event.time, event.price, time_ns):
            return ()
        event = checks.named(event, self.symbols)
        self._check(event, time_ns)
        first = not self.now_ns
        if first:
            self.now_ns = time_ns
            self.begin(self.schedule.day_at(time_ns))
            self.settle()
        earlier = self.advance(time_ns, listener)
        joins = self._bring_into_use(event)
        records = self._take(event)
        records += self._publish() if first or joins else ()
        if records:
            (listener or self.listener)(records)
        return earlier + records

    def advance(self, time_ns: int, listener: Listener | None = None) -> list[Status]:
        """Fire every timer that is due by then, each at its own time."""
        records = []
        while self.deadline_ns <= time_ns:
            self.now_ns = max(self.now_ns, self.deadline_ns)  # A new rulebook may have put it in the past.
            subjects, self._woken = [*self._woken, *self.facts.declared_halts.expire(self.now_ns)], ()
            if self.now_ns >= self.tomorrow.start_ns:
                subjects += self._roll()
            records += (fired := self._publish(subjects))
            (listener or self.listener)(fired)
        self.now_ns = max(self.now_ns, time_ns)
        return records

    def tick(self, symbol: str, time_ns: int, price: int) -> Sequence[Status]:
        """A `price` event without the event object, for callers who count nanoseconds."""
        try:
            tape = self.tapes[symbol]
            # `_is_quiet`, written out for a tick that is on time, since a call would double its cost.
            if tape.unheard_above < price < tape.quiet_below and self.now_ns <= time_ns < self.deadline_ns:
                if price == tape.last:
                    tape.still_since_ns = tape.still_since_ns or tape.time_ns
                elif tape.still_since_ns:
                    tape.still_since_ns = 0
                tape.last = price
                tape.time_ns = self.now_ns = time_ns
                return ()
            if self._is_quiet(symbol, time_ns, price, max(self.now_ns, time_ns)):
                return ()
        except (KeyError, TypeError):
            pass
        return self.apply(Tick.of_integers(symbol, time_ns, price))

    def apply_if_quiet(self, symbol: str, time_ns: int, price: int) -> bool:
        """`_is_quiet`, written out for a tick that is on time."""
        tape = self.tapes.get(symbol, NEVER_QUIET)
        if not (tape.unheard_above < price < tape.quiet_below and self.now_ns <= time_ns < self.deadline_ns):
            return False
        tape.still_since_ns = (tape.still_since_ns or tape.time_ns) if price == tape.last else 0
        tape.last = price
        tape.time_ns = tape.arrived_ns = self.now_ns = time_ns
        return True

    def pass_time(self, time_ns: int) -> bool:
        """Moves the time on, unless a timer is due by then."""
        if time_ns >= self.deadline_ns or self.now_ns >= self.deadline_ns:
            return False
        if time_ns > self.now_ns:
            self.now_ns = time_ns
        return True

    def _is_quiet(self, symbol: str, time_ns: int, price: int, now_ns: int) -> bool:
        """If the price can change nothing, put it on its tape and say so."""
        tape, deadline_ns = self.tapes.get(symbol, NEVER_QUIET), self.deadline_ns
        if tape.unheard_above < price < tape.quiet_below and tape.time_ns <= time_ns < deadline_ns > now_ns:
            tape.take(time_ns, price, time_ns)
            tape.arrived_ns = self.now_ns = now_ns
            return True
        return False

    def pass_over(self, event: Clock | Bar | Reference) -> list[Status]:
        """Step 1 alone, for a caller who knows that no venue's record would matter. The next `apply` catches up.

        A clock must be for the start of the next trade date. Only stocks and classes that it changes are published.
        """
        time_ns = max(self.now_ns, event.time)
        self._check(event, time_ns)
        self.now_ns = self.deadline_ns = self._venue_deadline_ns = time_ns
        if isinstance(event, Reference):
            references.take(event, self._reference_date(event), self.facts, self.venues, time_ns)
        elif isinstance(event, Bar):
            list(self._prices.take(event, time_ns))
        elif subjects := self._roll():
            return self._publish(subjects)
        return []

    @property
    def is_behind(self) -> bool:
        """Whether the machines have yet to run for the present moment."""
        return 0 < self.deadline_ns <= self.now_ns

    def refresh(self) -> list[Status]:
        """Publish what a change of rulebook has changed."""
        self.as_release_1 = False
        return self.advance(self.now_ns) + self._publish([*self.ledger.latest]) if self.now_ns else []

    def wake(self) -> None:
        """Have the next event begin by publishing what a change of rulebook has changed."""
        self._woken = (*self.ledger.latest,)
        self.deadline_ns = self._venue_deadline_ns = self.now_ns

    def stale_lists(self) -> tuple[str, ...]:
        """The followed halt lists that leave every stock and class in doubt."""
        return self.facts.lists.stale(self.now_ns) if self.facts.lists.by_name and not self.as_release_1 else ()

    @property
    def dropped(self) -> int:
        return self.facts.dropped

    def rule_on(self, series: Exercise) -> Ruling:
        latest, today = self.ledger.latest, chicago_date(self.now_ns)
        option_class = latest.of(CLASS_PREFIX + series.underlying)
        return rule_on(series, today, latest["CBOE"], option_class, self.venues.cboe.rules, self.schedule.calendar)

    @property
    def ledger(self) -> Ledger:
        return self.publisher.ledger

    def _check(self, event: Event, time_ns: int) -> None:
        if time_ns < self.deadline_ns:
            day = self.day
        else:
            day = self.schedule.day_at(time_ns)
            self.schedule.day(day.next_date)  # A date ends when the next begins, so the rulebooks must cover both.
        match event:
            case Tick() | Bar():
                checks.check_prices(event, day, self.facts.references)
            case Reference():
                checks.check_reference(event, self._reference_date(event), day.date, self.schedule)
                references.check_believable(event, self._reference_date(event), self.facts, self.venues)
            case Watch() if event.symbol in self.facts.health:
                self.facts.health[event.symbol].sources.check(event)
            case LevelEvent():
                checks.check_level(event, day, time_ns)
            case Halt():
                self.facts.declared_halts.check(event)
                self.ledger.check_room(
                    with_followers([event.subject], day.rules.cboe, (), self.ledger.latest.spellings)
                )
            case RestrictExercise():
                self.ledger.check_room(with_roots(CLASS_PREFIX + event.underlying, day.rules.cboe))
            case Feed():
                self.facts.lists.check(event, self.tapes)

    def _reference_date(self, event: Reference) -> date:
        return event.date or self.schedule.reference_day(event.time).date

    # Step 1: note the fact

    def _bring_into_use(self, event: Event) -> bool:
        """Whether this is the first event for its symbol."""
        match event:
            case Halt() if contract := self.symbols.contract_of(event.subject):
                symbol = contract.symbol
            case SymbolEvent() if not (isinstance(event, Watch) and event.stale_after_s is None and not event.default):
                symbol = event.symbol
            case _:
                return False
        if symbol in self.tapes:
            return False
        self.venues.bring_into_use(symbol, self.now_ns)
        self.settle()
        return True

    def _take(self, event: Event) -> list[Status]:
        facts, now_ns = self.facts, self.now_ns
        match event:
            case Tick() | Quote() | Bar():
                # A bar that comes after its end takes effect now, which is exact and outside it.
                source = EXACT
                if isinstance(event, Bar) and event.time <= now_ns < event.end:
                    source = Source((event.time, event.end), event.end - now_ns)
                return [
                    record
                    for stirs in self._prices.take(event, now_ns)
                    if stirs
                    for record in self._publish((), source)
                ]
            case OperatorEvent():
                source = self._source_of(event)
                return self._publish(operators.take(event, facts, self.venues, self.ledger.latest, now_ns), source)
            case Reference():
                references.take(event, self._reference_date(event), facts, self.venues, now_ns)
            case Watch() if event.symbol in facts.health:
                watches.take(event, facts, self.venues, now_ns)
                self.as_release_1 = False
            case PriceRejected():
                facts.health[event.symbol].hear_rejection(now_ns)
            case Feed():
                facts.lists.hear(event, now_ns)
                return []
            case _:
                return []
        return self._publish()

    def _source_of(self, event: OperatorEvent) -> Source:
        if isinstance(event, Reopened) and event.assumed and (nyse := self.ledger.latest.get("NYSE")):
            return Source(assumed=True, inexact_ns=round((nyse.uncertainty_s or 0) * SECOND_NS))
        return Source(by=event.by, override=event.reason or "" if operators.overridden(event, self.venues) else None)

    # Trade dates

    @property
    def tomorrow(self) -> TradingDay:
        return self.schedule.day(self.day.next_date)

    def begin(self, day: TradingDay) -> None:
        self.day = day
        self.facts.begin(day)
        self.venues.begin(day)

    def _roll(self) -> list[str]:
        """Begin the next trade date. Returns the halted stocks and classes whose status that may change."""
        yesterday, cutoff_ns = self.venues.cboe.rules, self.venues.cboe.exercise_cutoff_ns
        following = self.tomorrow
        self.venues.end_day(following)
        self.begin(following)
        today = self.venues.cboe.rules
        if (today.halts_with_stock, today.roots) != (yesterday.halts_with_stock, yesterday.roots):
            return [*self.facts.declared_halts.by_subject, *self.ledger.latest]
        held = self.facts.declared_halts.by_subject.items()
        return [subject for subject, holds in held if any(hold.began_ns >= cutoff_ns for hold in holds.values())]

    # Step 2: settle

    def settle(self) -> None:
        now_ns, tomorrow_ns = self.now_ns, self.tomorrow.start_ns
        self._deriving.settle(now_ns)
        self.venues.settle(now_ns)
        self._prices.narrow(now_ns)
        self._venue_deadline_ns = min(tomorrow_ns, self.venues.deadline_ns, self._deriving.deadline_ns(now_ns))
        self._set_deadline()

    def _set_deadline(self) -> None:
        self.deadline_ns = min(self._venue_deadline_ns, self.facts.declared_halts.next_end()[0])

    # Step 3: publish

    def _publish(self, subjects: Sequence[str] = (), source: Source = EXACT) -> list[Status]:
        """Settle, then write what changed. `subjects` are those whose declared halts or restrictions may have."""
        publisher, now_ns, records = self.publisher, self.now_ns, list[Status]()
        names_venue = not all(map(is_security, subjects))
        if not subjects or names_venue or now_ns >= self._venue_deadline_ns or not self.ledger.seq:
            inexactness = publisher.inexactness(now_ns, source)
            self.settle()
            records += publisher.venues(now_ns, subjects, source, inexactness)
        else:  # A stock or class alone cannot move a venue, so it skips their machines.
            self._set_deadline()
        return [*records, *publisher.stocks_and_classes(now_ns, subjects, source)]
