"""One table serves every index future, on any day and in any era: only the rules differ."""

from collections.abc import Iterator

from state_machines.status import Reason, State, Status
from state_machines.units import Instant, price_decimal
from state_machines.venues.futures.band import Band
from state_machines.venues.futures.ladder import Ladder
from state_machines.venues.machine import Timer

HALT_REASONS: dict[str, Reason] = {
    "limit_halt": "limit",
    "pre_open_halt": "limit",
    "dynamic_halt": "limit",
    "nyse_halt": "circuit_breaker",
    "halted_for_day": "circuit_breaker",
    "awaiting_reopen": "awaiting_reopen",
}


class Futures(Ladder, Band):
    """One futures contract's machine: the day's ladder and the night's band in one table."""

    TABLE = (*Ladder.ROWS, *Band.ROWS)

    def timers(self) -> Iterator[Timer]:
        yield from super().timers()
        yield self._reopens_ns() or self.memory.halt_until_ns or 0, "halt ends"

    def floating_timers(self) -> tuple[int | None, ...]:
        # A timer cut short by a time of day is exact. A halt that ends with NYSE's uses NYSE's timer.
        memory, session_end_ns = self.memory, self.session and self.session.end_ns
        return (
            None if memory.watch_until_ns == self._lapse_ns() else memory.watch_until_ns,
            None if memory.halt_until_ns == session_end_ns else memory.halt_until_ns,
            self._reopens_ns() if self.rules.reopening.after else None,
        )

    def limit_position(self) -> tuple[str | None, int]:
        """The limit that the future is at and its depth on the ladder: all that the machine reads from prices."""
        return self.at_limit(), self.depth(self.tape.best_offer)

    def _uses_derived_reference(self) -> bool:
        is_next = self.session_name == "after_close" and self.state != "halted_for_day"
        index = [self.rules.offsets.index] if self.rules.offsets else []
        return self.references.any_is_derived(self.day.next_date if is_next else self.day.date, self.symbol, *index)

    def set_thresholds(self) -> None:
        if self.in_day_session():  # Every limit is a threshold, since a correction may later put any of them in force.
            depth, ladder = self.depth(self.tape.best_offer), self.levels.ladder
            self.tape.add_thresholds(
                or_below=max(ladder[depth:], default=0), or_above=ladder[depth - 1] + 1 if depth else None
            )
        _, down, up = self.limits()
        at_limit = self.at_limit()
        if self.tracks_moves():
            self.tape.add_thresholds(or_above=0)
        elif at_limit == "offered" and down is not None:
            self.tape.add_thresholds(or_above=down + 1)
        elif at_limit == "bid" and up is not None:
            self.tape.add_thresholds(or_below=up - 1)
        else:
            self.tape.add_thresholds(or_below=down, or_above=up)

    def status(self) -> Status:
        percent, down, up = self.limits()
        memory, reason = self.memory, HALT_REASONS.get(self.state)
        state: State = "halted" if reason else "open" if self.session else "closed"
        if state == "open" and down is None:
            state, reason = "unknown", "no_rule" if self.limit.percent is None else "no_reference"
        until_ns = (
            self._reopens_ns() if self.state == "nyse_halt" else memory.halt_until_ns if reason == "limit" else None
        )
        reports = self.contract.reports_second_day
        has_floor = reports and self.rules.settlement_floor and self.levels.ladder
        return Status(
            subject=self.name,
            state=state,
            reason=reason,
            level=memory.followed.level if memory.followed and reason == "circuit_breaker" else None,
            until=Instant(until_ns) if until_ns else None,
            rest_of_day=self.state == "halted_for_day",
            session=self.session_name,
            limit_percent=None if percent is None or down is None else float(percent) if percent % 1 else int(percent),
            limit_down=price_decimal(down),
            limit_up=price_decimal(up),
            at_limit=self.at_limit(),
            watch_until=Instant(memory.watch_until_ns) if memory.watch_until_ns else None,
            second_day=self.second_day if reports else None,
            settlement_floor=price_decimal(self.levels.ladder[-1]) if has_floor else None,
            reference_derived=(down is not None and self._uses_derived_reference()) or None,
        )
