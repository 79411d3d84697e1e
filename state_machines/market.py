"""The four venues, coupled: events in, status records out.

The market never looks at a clock. It is told the time by each event, and `deadline_ns` says when it next needs to be
told. Whatever happens, whether an event or a timer, takes the same three steps:

1. Note the fact: a price on its tape, a reference, a declared halt.
2. Settle: run NYSE's machine, then the two futures', then CBOE's. Each reads only those before it, so one pass is
   enough.
3. Publish each subject whose status now differs from its last record.

Settling also gives each tape a band of prices that can change nothing. A price inside it skips steps 2 and 3.
"""

from collections.abc import Iterator, Sequence
from datetime import date

from msgspec.structs import replace

from state_machines.events import (
    CLASS_PREFIX,
    SMALLEST_SCALED_PRICE,
    SYMBOLS,
    VENUES,
    AllowExercise,
    Bar,
    Event,
    Exercise,
    Feed,
    Halt,
    OperatorEvent,
    Quote,
    Reference,
    Reopened,
    RestrictExercise,
    Resume,
    Tick,
)
from state_machines.facts import checks
from state_machines.facts.holds import Holds
from state_machines.facts.levels import Close, References
from state_machines.facts.lists import Lists
from state_machines.facts.tape import Tape
from state_machines.records import explain
from state_machines.records.ledger import Ledger, Source
from state_machines.records.uncertainty import InexactTimers
from state_machines.rules.schedule import Rulebook, Schedule, TradingDay
from state_machines.status import Status
from state_machines.units import NEVER_NS, SECOND_NS, chicago_date
from state_machines.venues.cboe import Cboe
from state_machines.venues.exercise import Ruling, rule_on
from state_machines.venues.futures.machine import Futures
from state_machines.venues.machine import Venue
from state_machines.venues.nyse import Nyse
from state_machines.venues.subjects import stock_or_class, under_holds, with_classes


class Market:
    day: TradingDay

    def __init__(self, rulebook: Rulebook) -> None:
        self.schedule = Schedule(rulebook)
        self.tapes = {symbol: Tape() for symbol in SYMBOLS}
        self.references = References()
        self.holds = Holds()
        self.restricted_classes: set[str] = set()
        self.lists = Lists()
        self.ledger = Ledger()
        self.nyse = Nyse(self.tapes, self.references)
        self.futures = {
            symbol: Futures(name, symbol, self.tapes[symbol], self.references, self.nyse)
            for name, symbol in (("CME", "ES"), ("CBOT", "YM"))
        }
        self.cboe = Cboe(self.nyse, self.futures["ES"])
        self.venues: dict[str, Venue] = {venue.name: venue for venue in (self.nyse, *self.futures.values(), self.cboe)}
        self.now_ns = 0  # Zero until the first event.
        self.deadline_ns = 0
        self.dropped = 0
        self.inexact_timers = InexactTimers()
        self._venue_deadline_ns = 0

    def apply(self, event: Event) -> Sequence[Status]:
        """Raises Rejected before changing anything. An event of a type that it does not know only tells the time."""
        time_ns = max(self.now_ns, event.received or event.time)
        if type(event) is Tick and time_ns < self.deadline_ns:
            tape = self.tapes[event.symbol]
            if tape.quiet_above < event.price < tape.quiet_below and tape.time_ns <= event.time < self.deadline_ns:
                tape.last, tape.time_ns, self.now_ns = event.price, event.time, time_ns
                return ()
        self.check(event)
        first = not self.now_ns
        if first:
            self.now_ns = time_ns
            self.begin(self.schedule.day_at(time_ns))
            self.settle()
        records = self.advance(time_ns) + self._take(event)
        return records + self._publish() if first else records

    def advance(self, time_ns: int) -> list[Status]:
        """Fire every timer that is due by then, each at its own time."""
        records = []
        while self.deadline_ns <= time_ns:
            self.now_ns = self.deadline_ns
            subjects = list(self.holds.expire(self.now_ns))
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
        return self._publish([*self.ledger.latest]) if self.now_ns else []

    def rule_on(self, series: Exercise) -> Ruling:
        latest, today = self.ledger.latest, chicago_date(self.now_ns)
        option_class = latest.get(CLASS_PREFIX + series.underlying)
        return rule_on(series, today, latest["CBOE"], option_class, self.cboe.rules, self.schedule.calendar)

    def timers(self) -> Iterator[tuple[int, str, str]]:
        """The venues' timers still to come: when, whose and what for."""
        for venue in self.venues.values():
            yield from (
                (due_ns, venue.name, what) for due_ns, what in venue.timers() if self.now_ns < due_ns < NEVER_NS
            )

    def feed_times(self) -> dict[str, int | None]:
        """When each price feed last spoke today, and when each list last came whole."""
        prices = {symbol: tape.time_ns if tape.last or tape.quoted else None for symbol, tape in self.tapes.items()}
        return prices | {name: polled.good_ns for name, polled in self.lists.by_name.items()}

    def check(self, event: Event) -> None:
        time_ns = max(self.now_ns, event.received or event.time)
        if time_ns < self.deadline_ns:
            day = self.day
        else:
            day = self.schedule.day_at(time_ns)
            self.schedule.day(day.next_date)  # A date ends when the next begins, so the rulebooks must cover both.
        match event:
            case Tick() | Bar():
                checks.check_prices(event, day, self.references)
            case Reference():
                checks.check_reference(event, self._reference_date(event), day.date, self.schedule)
            case Halt():
                self.holds.check(event)
                self.ledger.check_room(with_classes([event.subject], day.rules.cboe))
            case RestrictExercise():
                self.ledger.check_room([CLASS_PREFIX + event.underlying])
            case Feed():
                self.lists.check(event)

    def _reference_date(self, event: Reference) -> date:
        return event.date or self.schedule.reference_day(event.time).date

    # Step 1: note the fact

    def _take(self, event: Event) -> list[Status]:
        match event:
            case Tick() | Quote() | Bar():
                return self._take_prices(event)
            case Reference():
                close = Close(event.price, event.levels, event.second_day)
                self.references.put(self._reference_date(event), event.symbol, close)
                for venue in self.venues.values():
                    venue.read_references()
                return self._publish()
            case OperatorEvent():
                return self._take_operator(event)
            case Feed():
                self.lists.hear(event, self.now_ns)
        return []

    def _take_prices(self, event: Tick | Quote | Bar) -> list[Status]:
        tape, futures = self.tapes[event.symbol], self.futures.get(event.symbol)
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
        tape, futures = self.tapes[symbol], self.futures.get(symbol)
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
                for futures in self.futures.values():
                    futures.report_reopening(event.weight, event.time)
                if event.assumed and (nyse := self.ledger.latest.get("NYSE")):
                    source = Source(assumed=True, inexact_ns=round((nyse.uncertainty_s or 0) * SECOND_NS))
            case Halt():
                self.holds.halt(event, self.now_ns)
                subjects = [event.subject]
            case Resume():
                self.holds.resume(event.subject, event.key)
                subjects = [event.subject]
                if event.override and event.subject in VENUES:
                    self.venues[event.subject].override()
                    source = Source(by=event.by, override=event.reason or "")
            case RestrictExercise():
                subjects = [CLASS_PREFIX + event.underlying]
                self.restricted_classes.update(subjects)
            case AllowExercise():
                subjects = [CLASS_PREFIX + event.underlying]
                self.restricted_classes.difference_update(subjects)
        return self._publish(subjects, source)

    # Trade dates

    def begin(self, day: TradingDay) -> None:
        self.day = day
        self.references.forget_before(day.date)
        for tape in self.tapes.values():
            tape.clear(day.start_ns)
        for venue in self.venues.values():
            venue.begin(day)

    def _roll(self) -> list[str]:
        """Begin the next trade date. Returns the halted stocks and classes whose status that may change."""
        yesterday, cutoff_ns = self.cboe.rules, self.cboe.exercise_cutoff_ns
        following = self.schedule.day(self.day.next_date)
        self.cboe.carry_restriction(following)
        self.begin(following)
        if self.cboe.rules.halts_with_stock != yesterday.halts_with_stock:
            return [*self.holds.by_subject, *self.ledger.latest]
        held = self.holds.by_subject.items()
        return [subject for subject, holds in held if any(hold.began_ns >= cutoff_ns for hold in holds.values())]

    # Step 2: settle

    def settle(self) -> None:
        for venue in self.venues.values():
            venue.settle(self.now_ns)
        for symbol, tape in self.tapes.items():
            low, high = checks.believable(symbol, self.day, self.references)
            tape.quiet_above, tape.quiet_below = max(low - 1, SMALLEST_SCALED_PRICE), high + 1
        for venue in self.venues.values():
            venue.narrow()
        tomorrow_ns = self.schedule.day(self.day.next_date).start_ns
        self._venue_deadline_ns = min([tomorrow_ns, *(due_ns for due_ns, _, _ in self.timers())])
        self._set_deadline()

    def _set_deadline(self) -> None:
        self.deadline_ns = min(self._venue_deadline_ns, self.holds.next_end()[0])

    # Step 3: publish

    def _publish(self, subjects: Sequence[str] = (), source: Source = Source()) -> list[Status]:  # noqa: B008
        """Settle, then write what changed. `subjects` are those whose declared halts or restrictions may have."""
        records = []
        if not subjects or set(subjects) & set(VENUES) or self.now_ns >= self._venue_deadline_ns or not self.ledger.seq:
            records = self._publish_venues(subjects, source)
        else:  # A stock or class alone cannot move a venue, so it skips their machines.
            self._set_deadline()
        named, rules = set(subjects), self.cboe.rules
        for subject in with_classes((subject for subject in subjects if subject not in VENUES), rules):
            status = stock_or_class(subject, self.holds, self.restricted_classes, self.cboe)
            if before := self.ledger.differs(status):
                cause = explain.declared(before, status, rules, by_stock=subject not in named)
                records.append(self.ledger.write(status, self.now_ns, cause, Source(by=source.by)))
        return records

    def _publish_venues(self, subjects: Sequence[str], source: Source) -> list[Status]:
        venues, records = self.venues.values(), []
        lengths_ns = [source.inexact_ns or self.inexact_timers.at(venue, self.now_ns) for venue in venues]
        self.settle()
        for venue, inexact_ns in zip(venues, lengths_ns, strict=True):
            self.inexact_timers.note(venue, inexact_ns)
            status = under_holds(venue.status(), self.holds, self.cboe)
            if before := self.ledger.differs(status):
                cause = explain.change(before, status, venue, holds_changed=venue.name in subjects)
                records.append(self.ledger.write(status, self.now_ns, cause, replace(source, inexact_ns=inexact_ns)))
        return records
