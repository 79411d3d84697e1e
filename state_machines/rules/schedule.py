"""Trade dates, and the instants at which their sessions begin and end."""

from datetime import date, time, timedelta
from functools import lru_cache
from typing import Protocol

from msgspec import Struct

from state_machines.rules.cboe import CboeRules
from state_machines.rules.day import Rules
from state_machines.rules.futures import FuturesRules
from state_machines.rules.nyse import NyseRules
from state_machines.status import SessionName
from state_machines.units import CHICAGO, NEW_YORK, chicago_date, local_ns

ONE_DAY = timedelta(days=1)

# The machines ask for the same few cutoffs each time they run.
_local_ns = lru_cache(maxsize=64)(local_ns)


class Calendar(Protocol):
    def is_trading_day(self, day: date) -> bool: ...

    def early_close(self, day: date) -> time | None:
        """NYSE's close in New York time, on a day when it closes early."""


class Rulebook(Protocol):
    @property
    def calendar(self) -> Calendar: ...

    def rules(self, day: date) -> Rules:
        """Raises Rejected for a date that it does not cover."""


def add_trading_days(calendar: Calendar, day: date, count: int) -> date:
    step = ONE_DAY if count > 0 else -ONE_DAY
    for _ in range(abs(count)):
        day += step
        while not calendar.is_trading_day(day):
            day += step
    return day


class Session(Struct, frozen=True):
    name: SessionName
    start_ns: int
    end_ns: int


class TradingDay:
    """One trade date under its rules. It begins with its first session, or at midnight in Chicago if that is sooner."""

    def __init__(self, day: date, rulebook: Rulebook) -> None:
        self.date = day
        self.next_date = add_trading_days(rulebook.calendar, day, 1)
        self.rules = rules = rulebook.rules(day)
        early_close = rulebook.calendar.early_close(day)
        self._early_close_ns = None if early_close is None else local_ns(day, early_close, NEW_YORK)
        self.nyse = self._day_session(rules.nyse)
        self.sessions = {
            "NYSE": [self.nyse],
            "CME": self._futures_sessions(rules.cme),
            "CBOT": self._futures_sessions(rules.cbot),
            "CBOE": [*self._overnight(rules.cboe), self._day_session(rules.cboe)],
        }
        self.midnight_ns = local_ns(day, time.min, CHICAGO)
        self.start_ns = min(self.midnight_ns, *(sessions[0].start_ns for sessions in self.sessions.values()))

    def at(self, clock: time, rules: NyseRules | FuturesRules | CboeRules, on_early_close: time | None = None) -> int:
        """A time of day in a venue's rules, as an instant on this date."""
        if self._early_close_ns is not None and on_early_close is not None:
            clock = on_early_close
        return _local_ns(self.date, clock, rules.zone)

    def _day_session(self, rules: NyseRules | FuturesRules | CboeRules) -> Session:
        end_ns = self.at(rules.hours.close, rules)
        if self._early_close_ns is not None:
            end_ns = min(end_ns, self._early_close_ns + rules.hours.after_early_close)
        return Session("day", self.at(rules.hours.open, rules), end_ns)

    def _futures_sessions(self, rules: FuturesRules) -> list[Session]:
        day = self._day_session(rules)
        sessions = [day]
        if rules.after_close:
            stocks_close_ns = min(self.nyse.end_ns, day.end_ns)
            sessions = [
                Session("day", day.start_ns, stocks_close_ns),
                Session("after_close", stocks_close_ns, day.end_ns),
            ]
        if rules.pause:
            pause_ns, restart_ns = self.at(rules.pause.open, rules), self.at(rules.pause.close, rules)
            before = [Session(part.name, part.start_ns, min(part.end_ns, pause_ns)) for part in sessions]
            sessions = before + [Session(part.name, max(part.start_ns, restart_ns), part.end_ns) for part in sessions]
        return [part for part in self._overnight(rules) + sessions if part.start_ns < part.end_ns] or [day]

    def _overnight(self, rules: FuturesRules | CboeRules) -> list[Session]:
        if rules.overnight is None:
            return []
        evening_ns = local_ns(self.date - ONE_DAY, rules.overnight.open, rules.zone)
        return [Session("overnight", evening_ns, self.at(rules.overnight.close, rules))]


class Schedule:
    """Which trade date an instant belongs to. Each date lasts until the next one begins."""

    MAX_CACHED_DAYS = 64

    def __init__(self, rulebook: Rulebook) -> None:
        self.rulebook = rulebook
        self.calendar = rulebook.calendar
        self._days: dict[date, TradingDay] = {}

    def day(self, day: date) -> TradingDay:
        if day not in self._days:
            if len(self._days) >= self.MAX_CACHED_DAYS:
                self._days.clear()
            self._days[day] = TradingDay(day, self.rulebook)
        return self._days[day]

    def after(self, day: date) -> TradingDay:
        return self.day(add_trading_days(self.calendar, day, 1))

    def day_at(self, time_ns: int) -> TradingDay:
        following = self.after(chicago_date(time_ns))
        if time_ns >= following.start_ns:
            return following
        return self.day(add_trading_days(self.calendar, following.date, -1))

    def reference_day(self, time_ns: int) -> TradingDay:
        """The date that a reference without one is for: the first whose NYSE session has not ended."""
        day = self.day_at(time_ns)
        return day if time_ns < day.nyse.end_ns else self.after(day.date)
