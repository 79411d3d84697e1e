"""CBOE's options floor. By day it halts exactly while NYSE does; overnight it follows the index futures."""

from collections.abc import Iterator

from msgspec import Struct

from state_machines.rules.schedule import TradingDay
from state_machines.rules.sessions import Session
from state_machines.status import Reason, State, Status
from state_machines.units import NEVER_NS, Instant
from state_machines.venues.breaches import Breaker
from state_machines.venues.futures.machine import Futures
from state_machines.venues.machine import Row, Timer, Venue
from state_machines.venues.nyse import Nyse


class CboeMemory(Struct):
    """CBOE's state for one trade date, as stored in a snapshot."""

    released_level: int = 0  # An operator has released CBOE from NYSE's halts up to this level.
    halt_until_ns: int | None = None
    followed_limit: bool = False  # The overnight halt is for a limit state, and not for the dynamic breaker.
    off_limit_since_ns: int | None = None
    restricted_until_ns: int = 0  # A halt for the day restricts exercise until the next trading day.


class Cboe(Venue):
    TABLE = (
        Row("closed", "open", "in_hours"),
        Row("open nyse_halt futures_halt", "closed", "out_of_hours", "reopen"),
        Row("open", "nyse_halt", "nyse_is_halted"),
        Row("nyse_halt", "open", "nyse_has_reopened"),
        Row("futures_halt", "open", "halt_is_over", "reopen"),
        Row("open", "futures_halt", "futures_are_stopped", "follow_futures"),
    )

    def __init__(self, nyse: Nyse, futures: Futures) -> None:
        super().__init__("CBOE")
        self._nyse = nyse
        self.futures = futures
        self.memory = CboeMemory()

    def begin(self, day: TradingDay) -> None:
        super().begin(day)
        self.rules = day.rules.cboe
        self.exercise_cutoff_ns = day.at(self.rules.index_exercise.halts_before, self.rules)
        self.memory = CboeMemory(restricted_until_ns=self.memory.restricted_until_ns)

    def end_day(self, following: TradingDay) -> None:
        """Carry an exercise restriction into the next trade date, which futures may start hours before options do.

        Call before NYSE begins the next date, which clears its halt.
        """
        if self._halt_restricts_exercise():
            self.memory.restricted_until_ns = min(following.midnight_ns, following.sessions[self.name][0].start_ns)

    @property
    def breaker(self) -> Breaker | None:
        breaker = self._nyse.breaker
        return breaker if breaker and breaker.level > self.memory.released_level else None

    @property
    def is_overnight(self) -> bool:
        return self.session_name == "overnight"

    @property
    def follows_futures(self) -> bool:
        return self.is_overnight and self.rules.overnight is not None

    def override(self, now_ns: int) -> None:
        if self.breaker:
            self.memory.released_level = self.breaker.level

    def _halt_restricts_exercise(self) -> bool:
        return self.breaker is not None and self.breaker.halted_since_ns < self.exercise_cutoff_ns

    def settle(self, now_ns: int) -> None:
        memory = self.memory
        off_limit = memory.followed_limit and not self.futures_are_at_limit()
        memory.off_limit_since_ns = (memory.off_limit_since_ns or now_ns) if off_limit else None
        super().settle(now_ns)

    def halt_ends_ns(self) -> int | None:
        """When the overnight halt ends. None if its minimum length has passed with the futures still at their limit."""
        rule, memory, least_ns = self.rules.overnight, self.memory, self.memory.halt_until_ns
        if not (least_ns and memory.followed_limit and rule and rule.off_limit is not None and self.session):
            return least_ns
        if memory.off_limit_since_ns is None:
            return least_ns if self.now_ns < least_ns else None
        return min(max(least_ns, memory.off_limit_since_ns + rule.off_limit), self.session.end_ns)

    def running(self) -> list[Session]:
        """The class sessions in progress, in order of their start."""
        return [part for part in self.day.options if part.covers(self.now_ns)]

    def _classes(self) -> tuple[str, ...] | None:
        running = self.running()
        if not running or any(part.classes is None for part in running):
            return None
        names = (name for part in running for name in part.classes or ())
        return tuple(dict.fromkeys(root for name in names for root in self.rules.roots_of(name)))

    # Conditions

    def nyse_is_halted(self) -> bool:
        return self.breaker is not None

    def nyse_has_reopened(self) -> bool:
        return self.breaker is None

    def halt_is_over(self) -> bool:
        return not self.is_overnight or self.now_ns >= (self.halt_ends_ns() or NEVER_NS)

    def futures_are_at_limit(self) -> bool:
        return self.futures.at_limit() is not None

    def futures_are_stopped(self) -> bool:
        return self.follows_futures and (self.futures.state == "dynamic_halt" or self.futures_are_at_limit())

    # Actions

    def follow_futures(self) -> None:
        rule = self.rules.overnight
        assert rule and self.session
        self.memory.followed_limit, self.memory.off_limit_since_ns = self.futures_are_at_limit(), None
        lasts = rule.on_limit_state if self.memory.followed_limit else rule.on_dynamic_breaker
        self.memory.halt_until_ns = min(self.now_ns + lasts, self.session.end_ns)

    def reopen(self) -> None:
        self.memory.halt_until_ns, self.memory.followed_limit = None, False

    # What the market reads

    def timers(self) -> Iterator[Timer]:
        yield from super().timers()
        edges = {edge_ns for session in self.sessions for edge_ns in (session.start_ns, session.end_ns)}
        for part in self.day.options:
            yield from ((edge_ns, "classes change") for edge_ns in {part.start_ns, part.end_ns} - edges)
        yield self.halt_ends_ns() or 0, "halt ends"
        yield self.memory.restricted_until_ns, "exercise restriction ends"

    def floating_timers(self) -> tuple[int | None, ...]:
        until_ns = self.halt_ends_ns()
        return () if self.session and until_ns == self.session.end_ns else (until_ns,)

    def status(self) -> Status:
        breaker = self.breaker if self.state == "nyse_halt" else None
        state: State = "open" if self.session else "closed"
        reason: Reason | None = None
        if self.session and self.state != "open":
            state, reason = "halted", "circuit_breaker" if breaker else "limit"
        elif self.session and (
            self._nyse.lacks_reference or (self.follows_futures and self.futures.limits()[1] is None)
        ):
            state, reason = "unknown", "no_reference"
        until_ns = breaker.until_ns if breaker else self.halt_ends_ns()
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
            classes=self._classes(),
        )
