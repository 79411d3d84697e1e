"""The four venues, coupled: events in, status records out.

The market never reads a clock. Each event carries the time, and `deadline_ns` says when the next timer is due.
Every event and every timer takes the same three steps:

1. Record the fact: a price on its tape, a reference, a declared halt.
2. Settle: run NYSE's machine, then each future's, then CBOE's. Each reads only those before it, so one pass is
   enough.
3. Publish each subject whose status now differs from its last record.

Settling also gives each tape a quiet band of prices that can change nothing. A tick inside it skips steps 2 and 3.

An event about a single stock cannot change a venue. It goes to `Stocks`, which writes records of its own.
"""

from collections.abc import Callable, Sequence
from datetime import date

from state_machines.decisions.context import context_at
from state_machines.decisions.published import Context, Published
from state_machines.events import (
    Bar,
    Clock,
    Event,
    Exercise,
    Feed,
    Halt,
    OperatorEvent,
    PriceRejected,
    Quote,
    Reference,
    ShortRestriction,
    SymbolEvent,
    Tick,
    Watch,
    stock_of,
)
from state_machines.facts import checks
from state_machines.facts.declared_halts import DeclaredHalt
from state_machines.facts.facts import Facts
from state_machines.facts.tape import Tape
from state_machines.inputs import operators, references, watches
from state_machines.inputs.closing_reference import ClosingReference
from state_machines.inputs.prices import Prices
from state_machines.inputs.validation import Validator
from state_machines.records.backlog import MAX_DELAY_NS, Backlog
from state_machines.records.ledger import Ledger, Provenance
from state_machines.records.publisher import Publisher
from state_machines.rules.schedule import Rulebook, Schedule, TradingDay
from state_machines.status import Status
from state_machines.stock_record import StockRecord
from state_machines.stocks.latest import LatestStocks
from state_machines.stocks.stocks import Stocks
from state_machines.subjects import CLASS_PREFIX, is_security
from state_machines.units import chicago_date
from state_machines.venues.exercise import Ruling, rule_on
from state_machines.venues.venues import Venues

# Called with each timer's records and then the event's, before the market changes any further.
Listener = Callable[[list[Status]], None]

EXACT = Provenance()
NEVER_QUIET = Tape(quiet_below=0)  # An empty quiet band, for a symbol that has no tape.


class Market:
    """Turns events into status records. The module's docstring describes the three steps."""

    day: TradingDay

    def __init__(self, rulebook: Rulebook) -> None:
        self.schedule, self.symbols = Schedule(rulebook), rulebook.symbols
        self.facts = Facts(self.symbols)
        self.tapes = self.facts.tapes  # Saves a quiet tick one attribute look-up.
        self.venues = Venues(self.facts)
        self.stocks = Stocks(self.facts, self.schedule, self._stocks_date, self._bands_from_ns, self._halts_on)
        self.backlog = Backlog(self.stocks)
        self.publisher = Publisher(self.facts, self.venues)
        self._validator = Validator(self.facts, self.venues, self.schedule, self.publisher)
        self._contracts = self.symbols.subjects()
        self._closing_reference = ClosingReference(self.facts, self.venues)
        self._prices = Prices(self.facts, self.venues, self._closing_reference)
        self.listener: Listener = lambda records: None
        self.now_ns = 0  # Zero until the first event.
        self.deadline_ns = 0
        self._venue_deadline_ns = 0
        self._status_deadline_ns = 0  # The next timer of a venue or of a declared halt.
        self._to_republish: tuple[str, ...] = ()
        self._context, self._context_until_ns = Context(), 0

    def apply(self, event: Event, listener: Listener | None = None) -> Sequence[Status]:
        """Raises Rejected before changing anything. An event of an unknown type only advances the time."""
        time_ns = max(self.now_ns, event.received or event.time)
        if (
            type(event) is Tick
            and not event.source
            and event.symbol in self.tapes
            and self.apply_if_quiet(event.symbol, event.time, event.price, time_ns)
        ):
            return ()
        # A clock event, and a quote of a future in use, have nothing to check but their time.
        if type(event) is Clock and self.now_ns:
            self._day_at(time_ns)  # Rejects a date that the rulebooks do not cover.
            return self.advance(time_ns, listener)
        if type(event) is Quote and event.symbol in self.venues.futures and self.pass_time(time_ns):
            if records := self._record_fact(event):
                (listener or self.listener)(records)
            return records
        if stock := stock_of(event):
            return self._apply_to_stock(event, stock, time_ns, listener)
        event = checks.named(event, self.symbols)
        self._validator.check(event, self._day_at(time_ns), time_ns)
        first = not self.now_ns
        if first:
            self._start(time_ns)
        earlier = self.advance(time_ns, listener)
        is_new_symbol = self._bring_into_use(event)
        records = self._record_fact(event)
        records += self._publish() if first or is_new_symbol else ()
        if records:
            (listener or self.listener)(records)
        return earlier + records

    def _apply_to_stock(self, event: Event, stock: str, time_ns: int, listener: Listener | None) -> list[Status]:
        day = self._day_at(time_ns)
        self.stocks.check(event, stock)
        if type(event) is Reference or type(event) is ShortRestriction:
            checks.check_stock_dates(event, day.date, self.schedule)
        if not self.now_ns:
            self._start(time_ns)
            self.deadline_ns = self._status_deadline_ns = self._venue_deadline_ns = time_ns  # Publishes the venues.
        earlier = self.advance(time_ns, listener)
        return earlier + self._publish_pauses(self.stocks.apply(event, stock, time_ns), listener)

    def _start(self, time_ns: int) -> None:
        self.now_ns = time_ns
        self.begin(self.schedule.day_at(time_ns))
        self.settle()

    def advance(self, time_ns: int, listener: Listener | None = None) -> list[Status]:
        """Fire every timer that is due by `time_ns`, each at its own time. Some may stay in the stocks' backlog."""
        records, steps = list[Status](), 0
        while self.deadline_ns <= time_ns:
            stocks_ns = self.backlog.next_ns(time_ns, steps)
            if min(stocks_ns, self._status_deadline_ns) > time_ns:
                break
            # A new rulebook or a backlog may have left the deadline in the past.
            self.now_ns = max(self.now_ns, min(stocks_ns, self._status_deadline_ns))
            if self.now_ns < self._status_deadline_ns:
                steps += stocks_ns > time_ns - MAX_DELAY_NS
                records += self._publish_pauses(self.backlog.step(stocks_ns, self.ledger, self.now_ns), listener)
                continue
            subjects, self._to_republish = [*self._to_republish, *self.facts.declared_halts.expire(self.now_ns)], ()
            if self.now_ns >= self.tomorrow.start_ns:
                subjects += self._roll()
            records += (fired := self._publish(subjects))
            (listener or self.listener)(fired)
        self.now_ns = max(self.now_ns, time_ns)
        return records

    def tick(self, symbol: str, time_ns: int, price: int) -> Sequence[Status | StockRecord]:
        """Apply a `price` event without building the event object, for callers that need the lowest latency."""
        try:
            tape = self.tapes[symbol]
            # A copy of `apply_if_quiet` for a tick that is on time, because the call would add about 60% to the cost.
            # The comparisons are not chained, because Python runs chained comparisons more slowly.
            if (
                tape.fast_path_above < price
                and price < tape.quiet_below
                and self.now_ns <= time_ns
                and tape.time_ns <= time_ns
                and time_ns < self.deadline_ns
            ):
                if price == tape.last:
                    tape.still_since_ns = tape.still_since_ns or tape.time_ns
                elif tape.still_since_ns:
                    tape.still_since_ns = 0
                tape.last = price
                tape.time_ns = time_ns
                self.now_ns = time_ns
                return ()
            if self.apply_if_quiet(symbol, time_ns, price, max(self.now_ns, time_ns)):
                return ()
        except (KeyError, TypeError):
            pass  # The full path below handles a symbol with no tape, and rejects arguments of the wrong type.
        records = self.apply(Tick.of_integers(symbol, time_ns, price))
        return [*records, *self.stocks.take_unpublished()] if self.stocks.unpublished else records

    def apply_if_quiet(self, symbol: str, time_ns: int, price: int, arrived_ns: int = 0) -> bool:
        """Record a tick and return True if it can change no status. Otherwise change nothing and return False.

        `arrived_ns` is the market's time on the tick's arrival. Without it, a late tick is never quiet.
        """
        tape, arrived_ns = self.tapes.get(symbol, NEVER_QUIET), arrived_ns or time_ns
        if not (
            tape.fast_path_above < price < tape.quiet_below
            and tape.time_ns <= time_ns < self.deadline_ns
            and self.now_ns <= arrived_ns < self.deadline_ns
        ):
            return False
        tape.still_since_ns = (tape.still_since_ns or tape.time_ns) if price == tape.last else 0
        tape.last, tape.time_ns, self.now_ns = price, time_ns, arrived_ns
        if arrived_ns != time_ns:
            tape.arrived_ns = arrived_ns
        return True

    def pass_time(self, time_ns: int) -> bool:
        """Advance the time and return True, unless a timer is due by `time_ns`."""
        if time_ns >= self.deadline_ns or self.now_ns >= self.deadline_ns:
            return False
        if time_ns > self.now_ns:
            self.now_ns = time_ns
        return True

    def record_only(self, event: Clock | Bar | Reference) -> list[Status]:
        """Do step 1 only, for a replay that skips days on which nothing happens. The next `apply` catches up.

        A clock event must be for the start of the next trade date. Only stocks and option classes are published.
        """
        time_ns = max(self.now_ns, event.time)
        self._validator.check(event, self._day_at(time_ns), time_ns)
        self.now_ns = self.deadline_ns = self._status_deadline_ns = self._venue_deadline_ns = time_ns
        if isinstance(event, Reference):
            references.apply(event, self.schedule.date_of_reference(event), self.facts, self.venues, time_ns)
        elif isinstance(event, Bar):
            list(self._prices.apply(event, time_ns))
        elif subjects := self._roll():
            return self._publish(subjects)
        return []

    @property
    def is_behind(self) -> bool:
        """Whether the machines have yet to run for the present moment."""
        return 0 < self._status_deadline_ns <= self.now_ns

    def refresh(self) -> list[Status]:
        """Publish what a change of rulebook has changed."""
        return self.advance(self.now_ns) + self._publish([*self.ledger.latest]) if self.now_ns else []

    def republish_on_next_event(self) -> None:
        """Have the next event begin by publishing what a change of rulebook has changed."""
        self._to_republish = (*self.ledger.latest,)
        self.deadline_ns = self._status_deadline_ns = self._venue_deadline_ns = self.now_ns

    # What the engine and the option books read

    def published(self) -> Published:
        """The records and the context from which decisions are made, just as a subscriber has them."""
        return Published(self.ledger.latest, self.stocks.latest, self.context(), self._contracts)

    @property
    def has_stock_records(self) -> bool:
        return bool(self.stocks.latest)

    def published_for(self, subject: str) -> Published:
        """What `published` will give for one stock or class, once the stocks' backlog has been worked off."""
        published = self.published()
        if self.deadline_ns > self.now_ns:
            return published
        stocks = LatestStocks(self.stocks.preview(record, self.now_ns) for record in published.stocks.of(subject))
        return published._replace(stocks=stocks)

    def context(self) -> Context:
        """Every decision reads the context, so it is cached until the market settles or a source's health changes."""
        if self.now_ns and self.now_ns >= self._context_until_ns:
            self._context = context_at(self.now_ns, self.day, self.facts, self.schedule)
            self._context_until_ns = self.facts.lists.next_lapse_ns(self.now_ns)
        return self._context

    def stale_lists(self) -> tuple[str, ...]:
        """The halt lists that are out of date. Any stock or class may be halted while there is one."""
        return self.facts.lists.stale(self.now_ns) if self.facts.lists.by_name else ()

    def rule_on(self, series: Exercise) -> Ruling:
        latest, today = self.ledger.latest, chicago_date(self.now_ns)
        option_class = latest.of(CLASS_PREFIX + series.underlying)
        return rule_on(series, today, latest["CBOE"], option_class, self.venues.cboe.rules, self.schedule.calendar)

    @property
    def ledger(self) -> Ledger:
        return self.publisher.ledger

    def _stocks_date(self) -> date:
        return self.context().date or self.day.date

    def _bands_from_ns(self, source: str | None) -> int:
        context = self.context()
        return max(context.bands_from_ns, context.lapses_ns.get(source, 0) if source else 0)

    def _halts_on(self, stock: str) -> list[DeclaredHalt]:
        return self.facts.declared_halts.on(self.ledger.latest.spellings.of(stock))

    def _day_at(self, time_ns: int) -> TradingDay:
        if time_ns < self._venue_deadline_ns:
            return self.day
        day = self.schedule.day_at(time_ns)
        self.schedule.day(day.next_date)  # A date ends when the next begins, so the rulebooks must cover both.
        return day

    # Step 1: record the fact

    def _bring_into_use(self, event: Event) -> bool:
        """Give a symbol its tape and machine on its first event. Returns whether this event was the first."""
        match event:
            case Halt() if contract := self.symbols.by_subject.get(event.subject):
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

    def _record_fact(self, event: Event) -> list[Status]:
        facts, now_ns = self.facts, self.now_ns
        match event:
            case Quote() | Tick() | Bar():
                # A bar that arrives after its end takes effect on arrival, which is an exact time.
                provenance = EXACT
                if isinstance(event, Bar) and event.time <= now_ns < event.end:
                    provenance = Provenance((event.time, event.end), event.end - now_ns)
                return [
                    record
                    for needs_evaluation in self._prices.apply(event, now_ns)
                    if needs_evaluation
                    for record in self._publish((), provenance)
                ]
            case OperatorEvent():
                provenance = operators.provenance_of(event, self.venues, self.ledger.latest)
                return self._publish(operators.apply(event, facts, self.venues, self.ledger.latest, now_ns), provenance)
            case Reference():
                references.apply(event, self.schedule.date_of_reference(event), facts, self.venues, now_ns)
            case Watch() if event.symbol in facts.health:
                watches.apply(event, facts, self.venues, now_ns)
            case PriceRejected():
                facts.health[event.symbol].record_rejection(now_ns, at_once=event.at_once)
            case Feed():
                facts.lists.record_download(event, now_ns)
                self._context_until_ns = 0
                return []
            case _:
                return []
        return self._publish()

    # Trade dates

    @property
    def tomorrow(self) -> TradingDay:
        return self.schedule.day(self.day.next_date)

    def begin(self, day: TradingDay) -> None:
        self.day = day
        self.facts.begin(day)
        self.venues.begin(day)
        self.stocks.begin(day)

    def _roll(self) -> list[str]:
        """Begin the next trade date. Returns the subjects whose status may change with the date."""
        yesterday, cutoff_ns = self.venues.cboe.rules, self.venues.cboe.exercise_cutoff_ns
        following = self.tomorrow
        self.venues.end_day(following)
        self.begin(following)
        self.backlog.begin_sweep(self.ledger, self.now_ns)
        today = self.venues.cboe.rules
        if (today.halts_with_stock, today.roots) != (yesterday.halts_with_stock, yesterday.roots):
            return [*self.facts.declared_halts.by_subject, *self.ledger.latest]
        declared = self.facts.declared_halts.by_subject.items()
        return [subject for subject, halts in declared if any(halt.began_ns >= cutoff_ns for halt in halts.values())]

    # Step 2: settle

    def settle(self) -> None:
        now_ns, tomorrow_ns = self.now_ns, self.tomorrow.start_ns
        self._context_until_ns = 0
        self._closing_reference.settle(now_ns)
        self.venues.settle(now_ns)
        self._prices.set_thresholds(now_ns)
        self._venue_deadline_ns = min(tomorrow_ns, self.venues.deadline_ns, self._closing_reference.deadline_ns(now_ns))
        self.set_deadline()

    def set_deadline(self) -> None:
        self._status_deadline_ns = min(self._venue_deadline_ns, self.facts.declared_halts.next_end()[0])
        self.deadline_ns = min(self._status_deadline_ns, self.backlog.next_ns())

    # Step 3: publish

    def _publish(self, subjects: Sequence[str] = (), provenance: Provenance = EXACT) -> list[Status]:
        """Settle, then write what changed. `subjects` may have had their declared halts or restrictions changed."""
        publisher, now_ns, records = self.publisher, self.now_ns, list[Status]()
        names_venue = not all(map(is_security, subjects))
        if not subjects or names_venue or now_ns >= self._venue_deadline_ns or not self.ledger.seq:
            inexactness = publisher.inexactness(now_ns, provenance)
            self.settle()
            records += publisher.venues(now_ns, subjects, provenance, inexactness)
            nyse = self.ledger.latest.get("NYSE")
            self.stocks.on_market_status(nyse is not None and "halted" in (nyse.state, nyse.extended), now_ns)
        if subjects:  # A stock or option class cannot change a venue's status, so the venues need not settle for one.
            records += publisher.stocks_and_classes(now_ns, subjects, provenance)
            if paused := self.stocks.on_halts_changed(subjects, now_ns):
                records += publisher.stocks_and_classes(now_ns, paused, EXACT)
            self.set_deadline()
        return records

    def _publish_pauses(self, stocks: list[str], listener: Listener | None) -> list[Status]:
        """After work on stocks, update the deadline, and publish the pauses of `stocks`, which began or ended."""
        if not stocks:
            self.deadline_ns = min(self._status_deadline_ns, self.backlog.next_ns())
            return []
        (listener or self.listener)(records := self._publish(stocks))
        return records
