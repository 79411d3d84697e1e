"""NYSE's market-wide circuit breakers. The other venues follow this machine; it follows none of them."""

from collections.abc import Iterator
from decimal import Decimal

from state_machines.facts.facts import Facts
from state_machines.rules.schedule import TradingDay
from state_machines.rules.sessions import Session
from state_machines.status import Reason, State, Status
from state_machines.units import Instant, price_text
from state_machines.venues.breaches import Breaker
from state_machines.venues.collar import CollarMachine
from state_machines.venues.machine import Row, Timer, Venue
from state_machines.venues.triggers import Triggers

EveningStatus = tuple[State, Reason | None]  # The stocks' state and reason from NYSE's close until the next morning.


class Nyse(Venue):
    TABLE = (
        Row("closed", "open", "in_hours"),
        Row("open halted halted_for_day", "closed", "out_of_hours"),
        Row("open halted", "halted_for_day", "halt_lasts_the_day"),
        Row("open halted_for_day", "halted", "halt_is_timed"),
        Row("halted halted_for_day", "open", "no_halt_runs"),
    )
    triggers: Triggers

    def __init__(self, facts: Facts) -> None:
        super().__init__("NYSE")
        self._facts = facts
        self.collar = CollarMachine()
        self.last_evening: EveningStatus = ("open", None)
        # A halt for the rest of the day stays set after NYSE's close, because other venues still follow it.
        self.breaker: Breaker | None = None

    def begin(self, day: TradingDay) -> None:
        super().begin(day)
        self.rules = day.rules.nyse
        self.triggers, self.breaker = Triggers(day, self._facts), None

    def end_day(self) -> None:
        """Save the stocks' evening status, because the next trade date begins while stocks still trade."""
        self.last_evening = self._evening()

    def read_references(self) -> None:
        self.triggers.read_reference()

    def settle(self, now_ns: int) -> None:
        triggers = self.triggers
        self.breaker = triggers.settle(now_ns)
        super().settle(now_ns)
        # A value stamped ahead, past the close, must not end the collar before the close.
        if not (self.session and triggers.tape.time_ns >= self.session.end_ns):
            self.collar.settle(self.rules.collar, triggers.reference, triggers.value() if self.session else None)

    @property
    def lacks_reference(self) -> bool:
        return self.triggers.reference is None and bool(self.rules.levels)

    def override(self, now_ns: int) -> None:
        self.triggers.override(now_ns)

    def extended_session(self) -> Session | None:
        return None if self.session else next((part for part in self.day.extended if part.covers(self.now_ns)), None)

    def _evening(self) -> EveningStatus:
        if self.breaker:
            return "halted", "circuit_breaker"
        if self.lacks_reference:
            return "unknown", "no_reference"
        return ("unknown", "stale_feed") if self._facts.health[self.rules.index].stale else ("open", None)

    def _extended(self) -> EveningStatus | tuple[None, None]:
        if (session := self.extended_session()) is None:
            return None, None
        if self.day_is_over():
            return self._evening()
        return self.last_evening if session.start_ns < self.day.midnight_ns else ("open", None)

    # Conditions

    def halt_lasts_the_day(self) -> bool:
        return self.breaker is not None and self.breaker.until_ns is None

    def halt_is_timed(self) -> bool:
        return self.breaker is not None and self.breaker.until_ns is not None

    def no_halt_runs(self) -> bool:
        return self.breaker is None

    # What the market reads

    def timers(self) -> Iterator[Timer]:
        yield from super().timers()
        for session in self.day.extended:
            yield session.start_ns, "extended hours begin"
            yield session.end_ns, "extended hours end"
        yield from ((due_ns, f"level {level} halt ends") for level, due_ns in self.triggers.ends(self.now_ns))

    def floating_timers(self) -> tuple[int | None, ...]:
        return (self.breaker.until_ns,) if self.breaker else ()

    def set_thresholds(self) -> None:
        triggers = self.triggers
        if triggers.reference is None or self.now_ns < self.day.nyse.start_ns:
            return
        triggers.set_thresholds()
        if self.rules.collar and self.session:
            self.collar.set_thresholds(triggers.tape, self.rules.collar, triggers.reference)

    def status(self) -> Status:
        breaker, triggers = self.breaker if self.session else None, self.triggers
        unknown = self.state == "open" and self.lacks_reference
        show_triggers = not (self.lacks_reference or self.day_is_over())
        extended, extended_reason = self._extended()
        derived = show_triggers and self._facts.references.any_is_derived(self.day.date, self.rules.index)
        return Status(
            subject=self.name,
            state="halted" if breaker else "unknown" if unknown else "open" if self.session else "closed",
            reason="circuit_breaker" if breaker else "no_reference" if unknown else None,
            level=breaker.level if breaker else None,
            until=Instant(breaker.until_ns) if breaker and breaker.until_ns else None,
            rest_of_day=self.state == "halted_for_day",
            session=self.session_name,
            index=self.rules.index,
            triggers=tuple(Decimal(price_text(trigger)) for trigger in triggers.prices) if show_triggers else None,
            levels_reached=len(triggers.breaches),
            collar=self.collar.side,
            extended=extended,
            extended_reason=extended_reason,
            suspect=(breaker and triggers.breaches[breaker.level - 1].suspect) or None,
            reference_derived=derived or None,
        )
