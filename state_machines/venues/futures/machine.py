"""Index futures at CME and CBOT. One table serves both, on any day and in any era: only the ladder differs."""

from collections.abc import Iterator
from decimal import Decimal
from math import ceil
from typing import Literal

from msgspec import Struct

from state_machines.facts import levels
from state_machines.facts.tape import Tape
from state_machines.rules.day import Limit
from state_machines.rules.schedule import TradingDay
from state_machines.status import Reason, State, Status
from state_machines.units import NEVER_NS, Instant, price_decimal
from state_machines.venues.futures.dynamic_breaker import Lookback
from state_machines.venues.machine import Row, Timer, Venue
from state_machines.venues.nyse import Breaker, Nyse

ON_LADDER = "trading watching limit_halt nyse_halt awaiting_reopen"
IN_BAND = "banded pre_open_halt dynamic_halt"
HALT_REASONS: dict[str, Reason] = {
    "limit_halt": "limit",
    "pre_open_halt": "limit",
    "dynamic_halt": "limit",
    "nyse_halt": "circuit_breaker",
    "halted_for_day": "circuit_breaker",
    "awaiting_reopen": "awaiting_reopen",
}

Limits = tuple[Decimal | None, int | None, int | None]  # Percent, down, up.


class Carry(Struct, frozen=True):
    """What one day's close leaves to the next."""

    second_day: bool = False
    settlement_floor: int = 0


class FuturesMemory(Struct):
    from_yesterday: Carry = Carry()
    for_tomorrow: Carry = Carry()
    step: int = 0
    watch_until_ns: int | None = None
    halt_until_ns: int | None = None
    offered_at_last_limit: bool = False
    followed: Breaker | None = None
    released_level: int = 0  # NYSE may still be in a halt that futures have come out of.
    awaiting_since_ns: int = NEVER_NS
    stocks_reopened: bool = False
    at_limit_on_first_check: bool = False
    lookback: Lookback | None = None
    moved_too_fast: bool = False


class Futures(Venue):
    TABLE = (
        # The day session: a ladder of limits, down only.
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
        # Overnight and after NYSE's close: one limit either way.
        Row("closed", "banded", "in_band_session"),
        Row(IN_BAND, "closed", "band_session_over", "end_band_halt"),
        Row("banded dynamic_halt", "pre_open_halt", "at_limit_on_both_checks", "start_pre_open_halt"),
        Row("banded", "dynamic_halt", "moved_too_fast", "start_dynamic_halt"),
        Row("dynamic_halt", "banded", "halt_is_over", "end_band_halt"),
    )

    def __init__(self, name: str, symbol: str, tape: Tape, references: levels.References, nyse: Nyse) -> None:
        super().__init__(name)
        self.symbol = symbol
        self.tape = tape
        self._references = references
        self._nyse = nyse
        self.memory = FuturesMemory()

    def begin(self, day: TradingDay) -> None:
        super().begin(day)
        self.rules = day.rules.futures(self.symbol)
        self.memory = FuturesMemory(from_yesterday=self.memory.for_tomorrow)
        self.read_references()

    def read_references(self) -> None:
        self.levels = levels.FuturesLevels.of(
            self.day, self.symbol, self._references, self.memory.from_yesterday.settlement_floor
        )
        close = self._references.get(self.day.date, self.symbol)
        said = close.second_day if close else None
        self.second_day = bool(self.rules.second_day) and (
            self.memory.from_yesterday.second_day if said is None else said
        )
        self.ladder = self.rules.second_day if self.second_day else self.rules.limits
        # A restart may bring a rulebook with a shorter ladder.
        self.memory.step = min(self.memory.step, len(self.ladder) - 1)

    # The limit in force

    @property
    def limit(self) -> Limit:
        return self.ladder[self.memory.step]

    def limits(self) -> Limits:
        if self.session is None:
            return None, None, None
        if self.session.name == "day" or self.state == "halted_for_day":
            return self.limit.percent, self.levels.ladder[self.memory.step] if self.levels.ladder else None, None
        band = self.rules.overnight if self.session.name == "overnight" else self.rules.after_close
        down, up = (self.levels.overnight if band is self.rules.overnight else self.levels.after_close) or (None, None)
        return band.percent if band else None, down, up

    def at_limit(self) -> Literal["offered", "bid"] | None:
        _, down, up = self.limits()
        offer, bid = self.tape.best_offer, self.tape.best_bid
        if down is not None and offer is not None and offer <= down:
            return "offered"
        return "bid" if up is not None and bid is not None and bid >= up else None

    def _lapse_ns(self) -> int:
        limit = self.limit
        return self.day.at(limit.lapses_at, self.rules, limit.on_early_close) if limit.lapses_at else NEVER_NS

    def _watchable_ns(self) -> int:
        watch = self.limit.watch
        return NEVER_NS if watch is None else self.day.at(watch.not_before, self.rules) if watch.not_before else 0

    def _pre_open_checks_ns(self) -> tuple[int, int]:
        rule = self.rules.pre_open
        if rule is None:
            return NEVER_NS, NEVER_NS
        return self.day.at(rule.first_check, self.rules), self.day.at(rule.second_check, self.rules)

    def _nyse_halt_to_follow(self) -> Breaker | None:
        breaker = self._nyse.breaker
        if breaker is None or breaker.level <= self.memory.released_level:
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

    # Conditions

    def in_day_session(self) -> bool:
        return self.session_name == "day"

    def day_session_over(self) -> bool:
        return not self.in_day_session()

    def in_band_session(self) -> bool:
        return self.session_name not in (None, "day")

    def band_session_over(self) -> bool:
        return not self.in_band_session()

    def watch_starts(self) -> bool:
        return self.at_limit() == "offered" and self.now_ns >= self._watchable_ns()

    def watch_ends(self) -> bool:
        return self.limit.watch is None or self.now_ns >= (self.memory.watch_until_ns or 0)

    def watch_ends_limit_offered(self) -> bool:
        return self.limit.watch is not None and self.watch_ends() and self.at_limit() == "offered"

    def limit_lapses(self) -> bool:
        return self.now_ns >= self._lapse_ns()

    def halt_is_over(self) -> bool:
        return self.now_ns >= (self.memory.halt_until_ns or 0)

    def overridden(self) -> bool:
        return self.memory.followed is None or self.memory.followed.level <= self.memory.released_level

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

    def at_limit_on_both_checks(self) -> bool:
        due = self.memory.at_limit_on_first_check and self.now_ns >= self._pre_open_checks_ns()[1]
        return due and self.at_limit() is not None

    def moved_too_fast(self) -> bool:
        return self.memory.moved_too_fast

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
        memory, names = self.memory, self.limit.reopenings
        assert memory.followed
        after_nyse = [limit.name for limit in self.ladder].index(names[min(memory.followed.level, len(names)) - 1])
        if memory.halt_until_ns:  # NYSE's halt overtook a limit halt, which has spent its limit all the same.
            self.next_limit()
        memory.step = max(memory.step, after_nyse)
        memory.released_level = max(memory.released_level, memory.followed.level)
        memory.followed, memory.awaiting_since_ns, memory.stocks_reopened = None, NEVER_NS, False

    def close(self) -> None:
        self.memory.watch_until_ns = None
        self.end_band_halt()
        if self.levels.ladder:
            last, offer = self.levels.ladder[-1], self.tape.best_offer
            self.memory.for_tomorrow = Carry(
                second_day=bool(self.rules.second_day) and offer is not None and offer <= last,
                settlement_floor=last if self.rules.settlement_floor else 0,
            )

    def start_pre_open_halt(self) -> None:
        assert self.session
        self.memory.halt_until_ns = self.session.end_ns

    def start_dynamic_halt(self) -> None:
        assert self.session and self.rules.dynamic_breaker
        self.memory.halt_until_ns = min(self.now_ns + self.rules.dynamic_breaker.halt, self.session.end_ns)

    def end_band_halt(self) -> None:
        self.memory.halt_until_ns, self.memory.lookback, self.memory.moved_too_fast = None, None, False

    # What the market tells it

    def settle(self, now_ns: int) -> None:
        super().settle(now_ns)
        if self.limit.halts_with_nyse == "for_the_day_once_offered" and self.at_limit() == "offered":
            self.memory.offered_at_last_limit = True
        # Noted here, not as a state, because a dynamic halt may be running at either check.
        first_check_ns, second_check_ns = self._pre_open_checks_ns()
        if now_ns == first_check_ns and self.at_limit():
            self.memory.at_limit_on_first_check = True
        elif now_ns >= second_check_ns:
            self.memory.at_limit_on_first_check = False

    def report_reopening(self, weight: float, time_ns: int) -> None:
        if time_ns >= self.memory.awaiting_since_ns and weight >= (self.rules.reopening.stock_weight or 0):
            self.memory.stocks_reopened = True

    def override(self) -> None:
        if self.memory.followed:
            self.memory.released_level = self.memory.followed.level

    def tracks_moves(self) -> bool:
        return bool(self.rules.dynamic_breaker and self.levels.reference) and self.state == "banded"

    def track_move(self, time_ns: int, bid: int | None, offer: int | None) -> None:
        rule, memory = self.rules.dynamic_breaker, self.memory
        assert rule and self.levels.reference
        memory.lookback = memory.lookback or Lookback()
        distance = ceil(self.levels.reference * rule.percent / 100)
        memory.moved_too_fast = memory.lookback.moved(time_ns, bid, offer, rule.within, distance)

    # What the market reads

    def timers(self) -> Iterator[Timer]:
        yield from super().timers()
        name = f"{self.limit.name}%"
        if self.state in ("trading", "watching"):
            yield self._lapse_ns(), f"{name} limit lapses"
            yield self._watchable_ns(), f"{name} limit becomes timed"
        if self.in_band_session():
            for check_ns in self._pre_open_checks_ns():
                yield check_ns, "pre-open limit check"
        yield self.memory.watch_until_ns or 0, f"watch at the {name} limit ends"
        yield self._reopens_ns() or self.memory.halt_until_ns or 0, "halt ends"

    def floating_timers(self) -> tuple[int | None, ...]:
        # A watch or halt that a time of day cuts short ends exactly. One that ends with NYSE's runs on NYSE's timer.
        memory, session_end_ns = self.memory, self.session and self.session.end_ns
        return (
            None if memory.watch_until_ns == self._lapse_ns() else memory.watch_until_ns,
            None if memory.halt_until_ns == session_end_ns else memory.halt_until_ns,
            self._reopens_ns() if self.rules.reopening.after else None,
        )

    def narrow(self) -> None:
        _, down, up = self.limits()
        at_limit = self.at_limit()
        if self.tracks_moves():
            self.tape.wake_at(or_above=0)
        elif at_limit == "offered" and down is not None:
            self.tape.wake_at(or_above=down + 1)
        elif at_limit == "bid" and up is not None:
            self.tape.wake_at(or_below=up - 1)
        else:
            self.tape.wake_at(or_below=down, or_above=up)

    def status(self) -> Status:
        percent, down, up = self.limits()
        memory, reason = self.memory, HALT_REASONS.get(self.state)
        state: State = "halted" if reason else "open" if self.session else "closed"
        if state == "open" and down is None:
            state, reason = "unknown", "no_rule" if percent is None else "no_reference"
        until_ns = (
            self._reopens_ns() if self.state == "nyse_halt" else memory.halt_until_ns if reason == "limit" else None
        )
        is_cme = self.name == "CME"
        has_floor = is_cme and self.rules.settlement_floor and self.levels.ladder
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
            second_day=self.second_day if is_cme else None,
            settlement_floor=price_decimal(self.levels.ladder[-1]) if has_floor else None,
        )
