"""A future overnight and after NYSE's close: one limit either way, with the halts of those hours."""

from collections.abc import Iterator
from math import ceil
from typing import ClassVar

from state_machines.rules.futures import DynamicBreaker, NearClose
from state_machines.units import NEVER_NS
from state_machines.venues.futures.dynamic_breaker import Lookback
from state_machines.venues.futures.limits import FuturesBase
from state_machines.venues.machine import Row, Timer

IN_BAND = "banded pre_open_halt dynamic_halt"


class Band(FuturesBase):
    """The rows of a future's table that apply outside the day session."""

    ROWS: ClassVar[tuple[Row, ...]] = (
        Row("closed", "banded", "in_band_session"),
        Row(IN_BAND, "closed", "band_session_over", "end_halt"),
        Row("banded dynamic_halt", "pre_open_halt", "at_limit_on_both_checks", "start_pre_open_halt"),
        Row("banded", "dynamic_halt", "moved_too_fast", "start_dynamic_halt"),
        Row("dynamic_halt", "banded", "halt_is_over", "end_halt"),
    )

    def _pre_open_checks_ns(self) -> tuple[int, int]:
        rule = self.rules.pre_open
        if rule is None:
            return NEVER_NS, NEVER_NS
        return self.day.at(rule.first_check, self.rules), self.day.at(rule.second_check, self.rules)

    def pause_rule(self) -> DynamicBreaker | NearClose:
        rule = self.rules.dynamic_breaker
        assert rule
        near = rule.near_close
        return near if near and self.now_ns >= self.sessions[-1].end_ns - near.within else rule

    # Conditions

    def in_band_session(self) -> bool:
        return self.session_name not in (None, "day")

    def band_session_over(self) -> bool:
        return not self.in_band_session()

    def at_limit_on_both_checks(self) -> bool:
        due = self.memory.at_limit_on_first_check and self.now_ns >= self._pre_open_checks_ns()[1]
        return due and self.at_limit() is not None

    def moved_too_fast(self) -> bool:
        return self.memory.moved_too_fast

    # Actions

    def start_pre_open_halt(self) -> None:
        assert self.session
        self.memory.halt_until_ns = self.session.end_ns

    def start_dynamic_halt(self) -> None:
        assert self.session
        self.memory.halt_until_ns = min(self.now_ns + self.pause_rule().halt, self.session.end_ns)

    # Called by the market

    def settle(self, now_ns: int) -> None:
        super().settle(now_ns)
        # The first check's result is a flag and not a state, because a dynamic halt may be running at either check.
        first_check_ns, second_check_ns = self._pre_open_checks_ns()
        if now_ns == first_check_ns and self.at_limit():
            self.memory.at_limit_on_first_check = True
        elif now_ns >= second_check_ns:
            self.memory.at_limit_on_first_check = False

    def tracks_moves(self) -> bool:
        return bool(self.rules.dynamic_breaker and self.levels.reference) and self.state == "banded"

    def track_move(self, time_ns: int, bid: int | None, offer: int | None) -> None:
        rule, memory = self.rules.dynamic_breaker, self.memory
        assert rule and self.levels.reference
        memory.lookback = memory.lookback or Lookback()
        distance = ceil(self.levels.reference * rule.percent / 100)
        memory.moved_too_fast = memory.lookback.moved(time_ns, bid, offer, rule.within, distance)

    def timers(self) -> Iterator[Timer]:
        yield from super().timers()
        if self.in_band_session():
            for check_ns in self._pre_open_checks_ns():
                yield check_ns, "pre-open limit check"
