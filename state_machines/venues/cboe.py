"""CBOE's options floor. By day it halts exactly while NYSE does; overnight it follows CME."""

from collections.abc import Iterator

from msgspec import Struct

from state_machines.rules.schedule import TradingDay
from state_machines.status import Reason, State, Status
from state_machines.units import Instant
from state_machines.venues.futures.machine import Futures
from state_machines.venues.machine import Row, Timer, Venue
from state_machines.venues.nyse import Breaker, Nyse


class CboeMemory(Struct):
    released_level: int = 0
    halt_until_ns: int | None = None
    restricted_until_ns: int = 0  # A halt for the day restricts exercise until the next trading day.


class Cboe(Venue):
    TABLE = (
        Row("closed", "open", "in_hours"),
        Row("open nyse_halt futures_halt", "closed", "out_of_hours", "reopen"),
        Row("open", "nyse_halt", "nyse_is_halted"),
        Row("nyse_halt", "open", "nyse_has_reopened"),
        Row("futures_halt", "open", "halt_is_over", "reopen"),
        Row("open", "futures_halt", "cme_is_stopped", "follow_cme"),
    )

    def __init__(self, nyse: Nyse, cme: Futures) -> None:
        super().__init__("CBOE")
        self._nyse = nyse
        self._cme = cme
        self.memory = CboeMemory()

    def begin(self, day: TradingDay) -> None:
        super().begin(day)
        self.rules = day.rules.cboe
        self.exercise_cutoff_ns = day.at(self.rules.index_exercise.halts_before, self.rules)
        self.memory = CboeMemory(restricted_until_ns=self.memory.restricted_until_ns)

    def carry_restriction(self, following: TradingDay) -> None:
        """Call before NYSE forgets the day. Futures may start the next trade date hours before options do."""
        if self._halt_restricts_exercise():
            self.memory.restricted_until_ns = min(following.midnight_ns, following.sessions[self.name][0].start_ns)

    @property
    def breaker(self) -> Breaker | None:
        breaker = self._nyse.breaker
        return breaker if breaker and breaker.level > self.memory.released_level else None

    @property
    def is_overnight(self) -> bool:
        return self.session_name == "overnight"

    def override(self) -> None:
        if self.breaker:
            self.memory.released_level = self.breaker.level

    def _halt_restricts_exercise(self) -> bool:
        return self.breaker is not None and self.breaker.halted_since_ns < self.exercise_cutoff_ns

    # Conditions

    def nyse_is_halted(self) -> bool:
        return self.breaker is not None

    def nyse_has_reopened(self) -> bool:
        return self.breaker is None

    def halt_is_over(self) -> bool:
        return self.now_ns >= (self.memory.halt_until_ns or 0)

    def cme_is_at_limit(self) -> bool:
        return self._cme.at_limit() is not None

    def cme_is_stopped(self) -> bool:
        return self.is_overnight and (self._cme.state == "dynamic_halt" or self.cme_is_at_limit())

    # Actions

    def follow_cme(self) -> None:
        rule = self.rules.overnight
        assert rule and self.session
        lasts = rule.on_limit_state if self.cme_is_at_limit() else rule.on_dynamic_breaker
        self.memory.halt_until_ns = min(self.now_ns + lasts, self.session.end_ns)

    def reopen(self) -> None:
        self.memory.halt_until_ns = None

    # What the market reads

    def timers(self) -> Iterator[Timer]:
        yield from super().timers()
        yield self.memory.halt_until_ns or 0, "halt ends"
        yield self.memory.restricted_until_ns, "exercise restriction ends"

    def floating_timers(self) -> tuple[int | None, ...]:
        until_ns = self.memory.halt_until_ns
        return () if self.session and until_ns == self.session.end_ns else (until_ns,)

    def status(self) -> Status:
        breaker = self.breaker if self.state == "nyse_halt" else None
        state: State = "open" if self.session else "closed"
        reason: Reason | None = None
        if self.session and self.state != "open":
            state, reason = "halted", "circuit_breaker" if breaker else "limit"
        elif self.session and (self._nyse.lacks_reference or (self.is_overnight and self._cme.limits()[1] is None)):
            state, reason = "unknown", "no_reference"
        until_ns = breaker.until_ns if breaker else self.memory.halt_until_ns
        restricted = (
            self._halt_restricts_exercise() or reason == "limit" or self.now_ns < self.memory.restricted_until_ns
        )
        return Status(
            subject=self.name,
            state=state,
            reason=reason,
            level=breaker.level if breaker else None,
            until=Instant(until_ns) if until_ns else None,
            rest_of_day=breaker is not None and breaker.until_ns is None,
            session=self.session_name,
            index_exercise="restricted" if restricted else "allowed",
            classes=self.rules.overnight.classes if self.rules.overnight and self.is_overnight else None,
        )
