"""NYSE's market-wide circuit breakers. The other three venues follow this machine; it follows none of them."""

from collections.abc import Iterator
from decimal import Decimal

from msgspec import Struct

from state_machines.facts import levels
from state_machines.facts.tape import Tape
from state_machines.rules.nyse import Band
from state_machines.rules.schedule import TradingDay
from state_machines.rules.sessions import Session
from state_machines.status import Reason, State, Status
from state_machines.units import Instant, price_text
from state_machines.venues.collar import CollarMachine
from state_machines.venues.machine import Row, Timer, Venue


class Breaker(Struct, frozen=True):
    """A circuit-breaker halt. With no `until_ns` it lasts the day."""

    level: int
    began_ns: int
    until_ns: int | None
    halted_since_ns: int  # Earlier than `began_ns` if it took over from a shallower level's halt.


Evening = tuple[State, Reason | None]  # How a day's end leaves the stocks, until the next morning.


class NyseMemory(Struct):
    levels_reached: int = 0
    breaker: Breaker | None = None
    last_evening: Evening = ("open", None)


class Nyse(Venue):
    TABLE = (
        Row("closed", "open", "in_hours"),
        Row("open halted halted_for_day", "closed", "out_of_hours"),
        Row("open halted halted_for_day", "halted_for_day", "level_ends_day", "halt_for_day"),
        Row("open halted", "halted", "level_halts", "halt"),
        Row("halted", "open", "halt_is_over", "reopen"),
        Row("halted_for_day", "open", "overridden"),
        # A value from the session's last moment may arrive after it, while futures and options still trade.
        Row("closed", "closed", "late_level_ends_day", "halt_for_day"),
    )

    def __init__(self, tapes: dict[str, Tape], references: levels.References) -> None:
        super().__init__("NYSE")
        self._tapes = tapes
        self._references = references
        self.collar = CollarMachine()
        self.memory = NyseMemory()

    def begin(self, day: TradingDay) -> None:
        super().begin(day)
        self.rules = day.rules.nyse
        self.tape = self._tapes[self.rules.index]
        self.memory = NyseMemory(last_evening=self.memory.last_evening)
        self.read_references()

    def end_day(self) -> None:
        """The futures begin the next trade date while stocks still trade."""
        self.memory.last_evening = self._evening()

    def read_references(self) -> None:
        close = self._references.get(self.day.date, self.rules.index)
        self.reference = None if close is None else close.price
        self.triggers = () if close is None else levels.triggers(self.rules, close)

    def settle(self, now_ns: int) -> None:
        super().settle(now_ns)
        if self.session:
            # A level reached too late in the day to halt is spent all the same.
            self.memory.levels_reached = max(self.memory.levels_reached, self._new_level())
            if self.tape.time_ns >= self.session.end_ns:  # Stamped ahead, past the close: the collar stands until then.
                return
        self.collar.settle(self.rules.collar, self.reference, self.value() if self.session else None)

    @property
    def breaker(self) -> Breaker | None:
        """The halt in force. One for the rest of the day outlasts NYSE's own close, for the venues that follow."""
        return self.memory.breaker

    @property
    def lacks_reference(self) -> bool:
        return self.reference is None and bool(self.rules.levels)

    def override(self) -> None:
        self.memory.breaker = None

    def value(self) -> int | None:
        """The standing index value, if it was printed during the session and is believable."""
        value, hours = self.tape.last, self.day.nyse
        if value is None or self.reference is None or not hours.start_ns <= self.tape.time_ns < hours.end_ns:
            return None
        # Only a value that came before its reference can fail this test: later ones are rejected.
        return (
            value if abs(value - self.reference) <= levels.share(self.reference, self.rules.max_move_percent) else None
        )

    def extended_session(self) -> Session | None:
        return None if self.session else next((part for part in self.day.extended if part.covers(self.now_ns)), None)

    def _evening(self) -> Evening:
        if self.breaker:
            return "halted", "circuit_breaker"
        return ("unknown", "no_reference") if self.lacks_reference else ("open", None)

    def _extended(self) -> Evening | tuple[None, None]:
        if (session := self.extended_session()) is None:
            return None, None
        if self.day_is_over():
            return self._evening()
        return self.memory.last_evening if session.start_ns < self.day.midnight_ns else ("open", None)

    def _new_level(self) -> int:
        """The deepest level that the index is at, or 0 if it has acted already."""
        value = self.value()
        level = 0 if value is None else sum(value <= trigger for trigger in self.triggers)
        return level if level > self.memory.levels_reached else 0

    def _band(self) -> Band | None:
        """The halt that a newly reached level calls for. The value's own time chooses it."""
        if level := self._new_level():
            for band in self.rules.levels[level - 1].halts:
                cutoff = band.before or band.through
                if cutoff is None:
                    return band
                cutoff_ns = self.day.at(cutoff, self.rules, band.on_early_close)
                if self.tape.time_ns < cutoff_ns or (band.through and self.tape.time_ns == cutoff_ns):
                    return band
        return None

    # Conditions

    def level_halts(self) -> bool:
        return self._band() is not None

    def level_ends_day(self) -> bool:
        band = self._band()
        if band is None:
            return False
        return band.lasts is None or self.state == "halted_for_day" or self.now_ns + band.lasts >= self.day.nyse.end_ns

    def late_level_ends_day(self) -> bool:
        band = self._band()
        if band is None or not self.day_is_over():
            return False
        return band.lasts is None or self.tape.time_ns + band.lasts >= self.day.nyse.end_ns

    def halt_is_over(self) -> bool:
        return self.breaker is None or self.now_ns >= (self.breaker.until_ns or 0)

    def overridden(self) -> bool:
        return self.breaker is None

    # Actions

    def halt(self) -> None:
        band = self._band()
        assert band is not None and band.lasts is not None
        running_until_ns = (self.breaker and self.breaker.until_ns) or 0
        self._trip(max(self.now_ns + band.lasts, running_until_ns))

    def halt_for_day(self) -> None:
        self._trip(None)

    def _trip(self, until_ns: int | None) -> None:
        level = self._new_level()
        since_ns = self.breaker.halted_since_ns if self.breaker else self.now_ns
        self.memory.levels_reached, self.memory.breaker = level, Breaker(level, self.now_ns, until_ns, since_ns)

    def reopen(self) -> None:
        self.memory.breaker = None

    # What the market reads

    def timers(self) -> Iterator[Timer]:
        yield from super().timers()
        for session in self.day.extended:
            yield session.start_ns, "extended hours begin"
            yield session.end_ns, "extended hours end"
        if self.breaker and self.breaker.until_ns:
            yield self.breaker.until_ns, f"level {self.breaker.level} halt ends"

    def floating_timers(self) -> tuple[int | None, ...]:
        return (self.breaker.until_ns,) if self.breaker else ()

    def narrow(self) -> None:
        if self.reference is None or self.now_ns < self.day.nyse.start_ns:
            return
        if self.memory.levels_reached < len(self.triggers):
            self.tape.wake_at(or_below=self.triggers[self.memory.levels_reached])
        if self.rules.collar and self.session:
            self.collar.narrow(self.tape, self.rules.collar, self.reference)

    def status(self) -> Status:
        breaker = self.breaker if self.session else None
        unknown = self.state == "open" and self.lacks_reference
        show_triggers = not (self.lacks_reference or self.day_is_over())
        extended, extended_reason = self._extended()
        return Status(
            subject=self.name,
            state="halted" if breaker else "unknown" if unknown else "open" if self.session else "closed",
            reason="circuit_breaker" if breaker else "no_reference" if unknown else None,
            level=breaker.level if breaker else None,
            until=Instant(breaker.until_ns) if breaker and breaker.until_ns else None,
            rest_of_day=self.state == "halted_for_day",
            session=self.session_name,
            index=self.rules.index,
            triggers=tuple(Decimal(price_text(trigger)) for trigger in self.triggers) if show_triggers else None,
            levels_reached=self.memory.levels_reached,
            collar=self.collar.side,
            extended=extended,
            extended_reason=extended_reason,
        )
