"""The four venues, coupled: events in, status records out.

The market never looks at a clock. It is told the time by each event, and `deadline_ns` says when it next needs to be
told. Whatever happens, whether an event or a timer, takes the same three steps:

1. Note the fact: a price on its tape, a reference, a declared halt.
2. Settle: run NYSE's machine, then each future's, then CBOE's. Each reads only those before it, so one pass is
   enough.
3. Publish each subject whose status now differs from its last record.

Settling also gives each tape a band of prices that can change nothing. A price inside it skips steps 2 and 3.
"""

from collections.abc import Sequence
from datetime import date

from state_machines.events import (
    CLASS_PREFIX,
    AllowExercise,
    Bar,
    Event,
    Exercise,
    Feed,
    Halt,
    OperatorEvent,
    Quote,
    Reference,
    Rejected,
    Reopened,
    RestrictExercise,
    Resume,
    SymbolEvent,
    Tick,
    is_security,
)
from state_machines.facts import checks
from state_machines.facts.facts import Facts
from state_machines.facts.levels import Close
from state_machines.facts.tape import Tape
from state_machines.records.ledger import Ledger, Source
from state_machines.records.publisher import Publisher
from state_machines.rules.schedule import Rulebook, Schedule, TradingDay
from state_machines.status import Status
from state_machines.units import SECOND_NS, chicago_date
from state_machines.venues.exercise import Ruling, rule_on
from state_machines.venues.futures.machine import Futures
from state_machines.venues.subjects import class_record, with_followers, with_roots
from state_machines.venues.venues import Venues

NEVER_QUIET = Tape(quiet_below=0)


class Market:
    day: TradingDay

    def __init__(self, rulebook: Rulebook) -> None:
        self.schedule = Schedule(rulebook)
        self.symbols = rulebook.symbols
        self.facts = Facts(self.symbols.usual)
        self.tapes = self.facts.tapes  # One look-up fewer for a quiet tick.
        self.venues = Venues(self.facts, self.symbols)
        self.publisher = Publisher(self.facts, self.venues)
        self.now_ns = 0  # Zero until the first event.
        self.deadline_ns = 0
        self.dropped = 0
        self._venue_deadline_ns = 0

    def apply(self, event: Event) -> Sequence[Status]:
        """Raises Rejected before changing anything. An event of a type that it does not know only tells the time."""
        time_ns = max(self.now_ns, event.received or event.time)
        if type(event) is Tick and time_ns < self.deadline_ns:
            tape = self.tapes.get(event.symbol, NEVER_QUIET)
            if tape.quiet_above < event.price < tape.quiet_below and tape.time_ns <= event.time < self.deadline_ns:
                tape.last, tape.time_ns, self.now_ns = event.price, event.time, time_ns
                return ()
        event = checks.named(event, self.symbols)
        self.check(event)
        first = not self.now_ns
        if first:
            self.now_ns = time_ns
            self.begin(self.schedule.day_at(time_ns))
            self.settle()
        records = self.advance(time_ns)
        joins = self._bring_into_use(event)
        records += self._take(event)
        return records + self._publish() if first or joins else records

    def advance(self, time_ns: int) -> list[Status]:
        """Fire every timer that is due by then, each at its own time."""
        records = []
        while self.deadline_ns <= time_ns:
            self.now_ns = max(self.now_ns, self.deadline_ns)  # A new rulebook may have put it in the past.
            subjects = list(self.facts.holds.expire(self.now_ns))
            if self.now_ns >= self.schedule.day(self.day.next_date).start_ns:
                subjects += self._roll()
            records += self._publish(subjects)
        self.now_ns = max(self.now_ns, time_ns)
        return records

    def tick(self, symbol: str, time_ns: int, price: int) -> Sequence[Status]:
        """A `price` event without the event object, for callers who count nanoseconds."""
        try:
            tape = self.tapes[symbol]
            if tape.quiet_above < price < tape.quiet_below and tape.time_ns <= time_ns < self.deadline_ns:
                tape.last = price
                tape.time_ns = time_ns
                if time_ns > self.now_ns:
                    self.now_ns = time_ns
                return ()
        except (KeyError, TypeError):
            pass
        return self.apply(Tick.of_integers(symbol, time_ns, price))

    def refresh(self) -> list[Status]:
        """Publish what a change of rulebook has changed."""
        return self.advance(self.now_ns) + self._publish([*self.ledger.latest]) if self.now_ns else []

    def wake(self) -> None:
        """Have the next event begin by publishing what a change of rulebook has changed at the venues."""
        self.deadline_ns = self._venue_deadline_ns = self.now_ns

    def rule_on(self, series: Exercise) -> Ruling:
        latest, today = self.ledger.latest, chicago_date(self.now_ns)
        option_class = class_record(latest, series.underlying)
        return rule_on(series, today, latest["CBOE"], option_class, self.venues.cboe.rules, self.schedule.calendar)

    @property
    def ledger(self) -> Ledger:
        return self.publisher.ledger

    def check(self, event: Event) -> None:
        time_ns = max(self.now_ns, event.received or event.time)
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
            case Halt():
                self.facts.holds.check(event)
                self.ledger.check_room(with_followers([event.subject], day.rules.cboe, ()))
            case RestrictExercise():
                self.ledger.check_room(with_roots(CLASS_PREFIX + event.underlying, day.rules.cboe))
            case Feed():
                if event.name in self.tapes:
                    raise Rejected(f"{event.name} is the name of a price feed")
                self.facts.lists.check(event)

    def _reference_date(self, event: Reference) -> date:
        return event.date or self.schedule.reference_day(event.time).date

    # Step 1: note the fact

    def _bring_into_use(self, event: Event) -> bool:
        """Whether this is the first event for its symbol."""
        contract = self.symbols.contract_of(event.subject) if isinstance(event, Halt) else None
        symbol = event.symbol if isinstance(event, SymbolEvent) else contract.symbol if contract else None
        if symbol is None or symbol in self.tapes:
            return False
        self.venues.bring_into_use(symbol)
        self.settle()
        return True

    def _take(self, event: Event) -> list[Status]:
        match event:
            case Tick() | Quote() | Bar():
                return self._take_prices(event)
            case Reference():
                close = Close(event.price, event.levels, event.second_day)
                self.facts.references.put(self._reference_date(event), event.symbol, close)
                self.venues.read_references()
                return self._publish()
            case OperatorEvent():
                return self._take_operator(event)
            case Feed():
                self.facts.lists.hear(event, self.now_ns)
        return []

    def _take_prices(self, event: Tick | Quote | Bar) -> list[Status]:
        tape, futures = self.tapes[event.symbol], self.venues.futures.get(event.symbol)
        if event.time < tape.time_ns:
            self.dropped += 1
            return []
        if isinstance(event, Bar):
            # A bar that comes after its end takes effect now, which is exact and outside it.
            inside = event.time <= self.now_ns < event.end
            source = Source((event.time, event.end), event.end - self.now_ns) if inside else Source()
            # Only the open was printed at the bar's first instant, which matters for a cutoff that includes it.
            moments = zip((event.time, *[event.time + 1] * 3), event.path(), strict=True)
            return [
                record for time_ns, price in moments for record in self._trade(event.symbol, time_ns, price, source)
            ]
        if isinstance(event, Tick):
            return self._trade(event.symbol, event.time, event.price, Source())
        assert futures
        at_limit = futures.at_limit()
        tape.time_ns, tape.bid, tape.ask, tape.quoted = event.time, event.bid, event.ask, True
        return self._publish() if self._stirs(futures, at_limit, event.bid, event.ask) else []

    def _trade(self, symbol: str, time_ns: int, price: int, source: Source) -> list[Status]:
        tape, futures = self.tapes[symbol], self.venues.futures.get(symbol)
        at_limit = futures.at_limit() if futures else None
        tape.time_ns, tape.last = time_ns, price
        if futures:
            return self._publish((), source) if self._stirs(futures, at_limit, price, price) else []
        quiet = tape.quiet_above < price < tape.quiet_below and time_ns < self.deadline_ns
        return [] if quiet else self._publish((), source)

    def _stirs(self, futures: Futures, at_limit: str | None, bid: int | None, offer: int | None) -> bool:
        """A future's machine reads two things from its prices. Has either changed?"""
        if futures.tracks_moves():
            futures.track_move(self.now_ns, bid, offer)
        return futures.moved_too_fast() or futures.at_limit() != at_limit

    def _take_operator(self, event: OperatorEvent) -> list[Status]:
        subjects, source = [], Source(by=event.by)
        match event:
            case Reopened():
                for futures in self.venues.futures.values():
                    futures.report_reopening(event.weight, event.time)
                if event.assumed and (nyse := self.ledger.latest.get("NYSE")):
                    source = Source(assumed=True, inexact_ns=round((nyse.uncertainty_s or 0) * SECOND_NS))
            case Halt():
                self.facts.holds.halt(event, self.now_ns)
                subjects = [event.subject]
            case Resume():
                subjects = self.venues.one_subject(event.subject)
                for subject in subjects:
                    self.facts.holds.resume(subject, event.key)
                for venue in [venue for venue in self.venues if event.override and event.subject in venue.held_by]:
                    venue.override()
                    source = Source(by=event.by, override=event.reason or "")
            case RestrictExercise():
                subjects = [CLASS_PREFIX + event.underlying]
                self.facts.restricted_classes.update(subjects)
            case AllowExercise():
                subjects = self.venues.one_subject(CLASS_PREFIX + event.underlying)
                self.facts.restricted_classes.difference_update(subjects)
        return self._publish(subjects, source)

    # Trade dates

    def begin(self, day: TradingDay) -> None:
        self.day = day
        self.facts.begin(day.date, day.start_ns)
        self.venues.begin(day)

    def _roll(self) -> list[str]:
        """Begin the next trade date. Returns the halted stocks and classes whose status that may change."""
        yesterday, cutoff_ns = self.venues.cboe.rules, self.venues.cboe.exercise_cutoff_ns
        following = self.schedule.day(self.day.next_date)
        self.venues.end_day(following)
        self.begin(following)
        today = self.venues.cboe.rules
        if (today.halts_with_stock, today.roots) != (yesterday.halts_with_stock, yesterday.roots):
            return [*self.facts.holds.by_subject, *self.ledger.latest]
        held = self.facts.holds.by_subject.items()
        return [subject for subject, holds in held if any(hold.began_ns >= cutoff_ns for hold in holds.values())]

    # Step 2: settle

    def settle(self) -> None:
        self.venues.settle(self.now_ns)
        tomorrow_ns = self.schedule.day(self.day.next_date).start_ns
        self._venue_deadline_ns = min([tomorrow_ns, *(due_ns for due_ns, _, _ in self.venues.timers(self.now_ns))])
        self._set_deadline()

    def _set_deadline(self) -> None:
        self.deadline_ns = min(self._venue_deadline_ns, self.facts.holds.next_end()[0])

    # Step 3: publish

    def _publish(self, subjects: Sequence[str] = (), source: Source = Source()) -> list[Status]:  # noqa: B008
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
