"""A future's day session: a ladder of limits, down only, and the halts that follow NYSE's."""

from collections.abc import Iterator
from typing import ClassVar

from state_machines.units import NEVER_NS
from state_machines.venues.breaches import Breaker
from state_machines.venues.futures.limits import Carryover, FuturesBase, LadderInput
from state_machines.venues.machine import Row, Timer

MAX_LOGGED_INPUTS = 1000
ON_LADDER = "trading watching limit_halt nyse_halt awaiting_reopen"


class Ladder(FuturesBase):
    """The rows of a future's table that apply in the day session."""

    ROWS: ClassVar[tuple[Row, ...]] = (
        Row("closed", "trading", "in_day_session"),
        Row(ON_LADDER, "closed", "day_session_over", "close"),
        Row("halted_for_day", "closed", "out_of_hours", "close"),
        Row("watching", "limit_halt", "watch_ends_limit_offered", "start_limit_halt"),
        Row("watching", "trading", "watch_ends", "end_watch"),
        Row("trading watching", "trading", "limit_lapses", "next_limit"),
        Row("limit_halt", "trading", "halt_is_over", "next_limit"),
        # Following NYSE.
        Row("nyse_halt awaiting_reopen halted_for_day", "trading", "overridden", "reopen"),
        Row(f"{ON_LADDER} banded dynamic_halt", "halted_for_day", "nyse_ends_day", "follow_nyse"),
        Row(ON_LADDER, "nyse_halt", "nyse_halts", "follow_nyse"),
        Row("halted_for_day", "nyse_halt", "nyse_has_reopened"),
        Row("nyse_halt", "awaiting_reopen", "must_await_stocks", "await_stocks"),
        Row("nyse_halt awaiting_reopen", "trading", "may_reopen", "reopen"),
        Row("trading", "watching", "watch_starts", "start_watch"),
    )

    def _lapse_ns(self) -> int:
        limit = self.limit
        return self.day.at(limit.lapses_at, self.rules, limit.on_early_close) if limit.lapses_at else NEVER_NS

    def _watchable_ns(self) -> int:
        watch = self.limit.watch
        return NEVER_NS if watch is None else self.day.at(watch.not_before, self.rules) if watch.not_before else 0

    def depth(self, offer: int | None) -> int:
        """How many of the day's limits an offer is at or below. The ladder depends on nothing else about a price."""
        return sum(offer <= limit for limit in self.levels.ladder) if offer and self.in_day_session() else 0

    def _is_released_from(self, breaker: Breaker) -> bool:
        return breaker.level <= self.memory.released_level and breaker.began_ns <= self.memory.released_ns

    def _nyse_halt_to_follow(self) -> Breaker | None:
        breaker = self._nyse.breaker
        if breaker is None or self._is_released_from(breaker):
            return None
        match self.limit.halts_with_nyse:
            case "always":
                follows = True
            case "if_limit_offered":
                follows = self.at_limit() == "offered"
            case "for_the_day_once_offered":
                follows = breaker.until_ns is None and (
                    self.memory.offered_at_last_limit or self.at_limit() == "offered"
                )
            case "never":
                follows = False
        return breaker if follows or self.memory.followed else None

    def _reopens_ns(self) -> int | None:
        """When the halt that follows NYSE's ends, if that is known in advance."""
        followed, rule = self.memory.followed, self.rules.reopening
        if followed is None or rule.stock_weight or self.state != "nyse_halt":
            return None
        if rule.after:
            return max(followed.began_ns + rule.after, self.memory.halt_until_ns or 0)
        return max(self._nyse.breaker.until_ns or 0 if self._nyse.breaker else 0, self.memory.halt_until_ns or 0)

    def _step_after(self, level: int) -> int:
        """The index of the limit at which trading resumes after an NYSE halt of this level."""
        names = self.limit.reopenings
        return [limit.name for limit in self.ladder].index(names[min(level, len(names)) - 1])

    # Conditions

    def day_session_over(self) -> bool:
        return not self.in_day_session()

    def watch_starts(self) -> bool:
        return self.at_limit() == "offered" and self.now_ns >= self._watchable_ns()

    def watch_ends(self) -> bool:
        return self.limit.watch is None or self.now_ns >= (self.memory.watch_until_ns or 0)

    def watch_ends_limit_offered(self) -> bool:
        return self.limit.watch is not None and self.watch_ends() and self.at_limit() == "offered"

    def limit_lapses(self) -> bool:
        return self.now_ns >= self._lapse_ns()

    def overridden(self) -> bool:
        return self.memory.followed is None or self._is_released_from(self.memory.followed)

    def nyse_ends_day(self) -> bool:
        breaker = self._nyse_halt_to_follow()
        return breaker is not None and breaker.until_ns is None

    def nyse_halts(self) -> bool:
        return self._nyse_halt_to_follow() not in (None, self.memory.followed)

    def nyse_has_reopened(self) -> bool:
        return self._nyse.breaker is None

    def must_await_stocks(self) -> bool:
        return self.nyse_has_reopened() and self.rules.reopening.stock_weight is not None

    def may_reopen(self) -> bool:
        reopens_ns = self._reopens_ns()
        if reopens_ns is None:
            return self.memory.stocks_reopened and self.halt_is_over()
        return self.now_ns >= reopens_ns

    # Actions

    def start_watch(self) -> None:
        assert self.limit.watch
        latest_ns = self._lapse_ns() if self.limit.watch.ends_at_lapse else NEVER_NS
        self.memory.watch_until_ns = min(self.now_ns + self.limit.watch.lasts, latest_ns)

    def end_watch(self) -> None:
        self.memory.watch_until_ns = None
        if self.limit.watch and self.limit.watch.lifts_limit:
            self.next_limit()

    def start_limit_halt(self) -> None:
        assert self.limit.watch
        self.memory.watch_until_ns = None
        self.memory.halt_until_ns = self.now_ns + self.limit.watch.halt

    def next_limit(self) -> None:
        self.memory.step = min(self.memory.step + 1, len(self.ladder) - 1)
        self.memory.watch_until_ns = self.memory.halt_until_ns = None

    def follow_nyse(self) -> None:
        self.memory.followed = self._nyse.breaker
        self.memory.watch_until_ns = None
        self.memory.awaiting_since_ns, self.memory.stocks_reopened = NEVER_NS, False

    def await_stocks(self) -> None:
        self.memory.awaiting_since_ns = self.now_ns

    def reopen(self) -> None:
        memory = self.memory
        assert memory.followed
        after_nyse = self._step_after(memory.followed.level)
        if memory.halt_until_ns:  # NYSE's halt interrupted a limit halt, whose limit is still used up.
            self.next_limit()
        memory.step = max(memory.step, after_nyse)
        memory.released_level = max(memory.released_level, memory.followed.level)
        memory.released_ns = memory.followed.began_ns
        memory.followed, memory.awaiting_since_ns, memory.stocks_reopened = None, NEVER_NS, False

    def close(self) -> None:
        self.memory.watch_until_ns = None
        self.end_halt()
        if self.levels.ladder:
            last, offer = self.levels.ladder[-1], self.tape.best_offer
            self.memory.for_tomorrow = Carryover(
                second_day=bool(self.rules.second_day) and offer is not None and offer <= last,
                settlement_floor=last if self.rules.settlement_floor else 0,
            )

    # Called by the market

    def settle(self, now_ns: int) -> None:
        super().settle(now_ns)
        if self.limit.halts_with_nyse == "for_the_day_once_offered" and self.at_limit() == "offered":
            self.memory.offered_at_last_limit = True
        logged = next((each.value for each in reversed(self.memory.inputs) if each.kind == "offer"), None)
        if self.depth(self.tape.best_offer) != self.depth(logged):
            self._log_input(LadderInput(now_ns, "offer", self.tape.best_offer))

    def report_reopening(self, weight: float, time_ns: int, now_ns: int) -> None:
        if self.rules.reopening.stock_weight and weight >= self.rules.reopening.stock_weight:
            self._log_input(LadderInput(now_ns, "reopened", time_ns))
            self.memory.stocks_reopened |= time_ns >= self.memory.awaiting_since_ns

    def override(self, now_ns: int) -> None:
        if followed := self.memory.followed:
            self._log_input(LadderInput(now_ns, "override"))
            self.memory.released_level, self.memory.released_ns = followed.level, followed.began_ns

    def _log_input(self, entry: LadderInput) -> None:
        inputs = self.memory.inputs
        inputs.append(entry)
        if len(inputs) > MAX_LOGGED_INPUTS:
            # Drop the input that was superseded soonest, as the least likely to matter.
            del inputs[min(range(1, MAX_LOGGED_INPUTS), key=lambda at: inputs[at + 1].time_ns - inputs[at].time_ns)]

    def timers(self) -> Iterator[Timer]:
        yield from super().timers()
        name = f"{self.limit.name}%"
        if self.state in ("trading", "watching"):
            yield self._lapse_ns(), f"{name} limit lapses"
            yield self._watchable_ns(), f"{name} limit becomes timed"
        yield self.memory.watch_until_ns or 0, f"watch at the {name} limit ends"
