"""Turns the trading hours in a venue's rules into instants on given dates."""

from collections.abc import Iterator
from datetime import date, time, timedelta
from functools import lru_cache
from typing import Protocol

from msgspec import Struct
from msgspec.structs import replace

from state_machines.rules.base import Holiday, Rule
from state_machines.rules.cboe import CboeRules
from state_machines.rules.futures import FuturesRules
from state_machines.rules.nyse import NyseRules
from state_machines.status import SessionName
from state_machines.units import NEW_YORK, local_ns

ONE_DAY = timedelta(days=1)

VenueRules = NyseRules | FuturesRules | CboeRules

# The machines ask for the same few cutoffs each time they run.
_local_ns = lru_cache(maxsize=128)(local_ns)


class Calendar(Protocol):
    """NYSE's trading calendar. Times are New York's."""

    def is_trading_day(self, day: date) -> bool: ...

    def holiday(self, day: date) -> Holiday | None: ...

    def late_open(self, day: date) -> time | None: ...

    def early_close(self, day: date) -> time | None: ...


def add_trading_days(calendar: Calendar, day: date, count: int) -> date:
    step = ONE_DAY if count > 0 else -ONE_DAY
    for _ in range(abs(count)):
        day += step
        while not calendar.is_trading_day(day):
            day += step
    return day


class Session(Struct, frozen=True):
    """A span of trading hours, including `start_ns` and excluding `end_ns`."""

    name: SessionName
    start_ns: int
    end_ns: int
    rule: Rule
    classes: tuple[str, ...] | None = None  # The option classes that trade, or None for all.

    def covers(self, time_ns: int) -> bool:
        return self.start_ns <= time_ns < self.end_ns


class Hours:
    """Builds one trade date's sessions. A holiday's sessions belong to the next trade date."""

    def __init__(self, day: date, calendar: Calendar) -> None:
        self.date, self._calendar = day, calendar
        late_open, early_close = calendar.late_open(day), calendar.early_close(day)
        self._late_open_ns = local_ns(day, late_open, NEW_YORK) if late_open else 0
        self._early_close_ns = local_ns(day, early_close, NEW_YORK) if early_close else None
        self._previous = add_trading_days(calendar, day, -1)

    def at(self, clock: time, rules: VenueRules, on_early_close: time | None = None) -> int:
        """A time of day in a venue's rules, as an instant on this date."""
        return _local_ns(self.date, (self._early_close_ns and on_early_close) or clock, rules.zone)

    def day_session(self, rules: VenueRules) -> Session:
        end_ns = self.at(rules.hours.close, rules)
        if self._early_close_ns is not None:
            end_ns = min(end_ns, self._early_close_ns + rules.hours.after_early_close)
        return Session("day", max(self.at(rules.hours.open, rules), self._late_open_ns), end_ns, rules.hours)

    def extended(self, rules: NyseRules) -> list[Session]:
        """The stocks' extended hours, including the previous evening's, which may run into this trade date."""
        sessions = []
        if extended := rules.extended:
            open_ns = self.at(extended.open, rules)
            sessions.append(Session("overnight", open_ns, self.at(rules.hours.open, rules), extended))
            for hours in (Hours(self._previous, self._calendar), self):
                close_ns = hours.at(extended.close, rules, extended.on_early_close)
                sessions.append(Session("after_close", hours.day_session(rules).end_ns, close_ns, extended))
        if nights := rules.nights:
            sessions.append(self._night(self.date, nights.open, nights.close, rules, nights))
        return _in_order(sessions)

    def futures(self, rules: FuturesRules, stocks_close_ns: int) -> list[Session]:
        day = self.day_session(rules)
        sessions = [day]
        if rules.after_close:
            nyse_close_ns = min(stocks_close_ns, day.end_ns)
            sessions = [replace(day, end_ns=nyse_close_ns), replace(day, name="after_close", start_ns=nyse_close_ns)]
        if rules.pause:
            pause_ns, restart_ns = self.at(rules.pause.open, rules), self.at(rules.pause.close, rules)
            before = [replace(part, end_ns=min(part.end_ns, pause_ns)) for part in sessions]
            sessions = before + [replace(part, start_ns=max(part.start_ns, restart_ns)) for part in sessions]
        return _in_order([*self._nights(rules), *sessions]) or [day]

    def options(self, rules: CboeRules, stocks_close_ns: int) -> list[Session]:
        """CBOE's sessions. They overlap, since different classes keep different hours."""
        day = self.day_session(rules)
        sessions = [day]
        if late := rules.after_stocks:
            nyse_close_ns = min(stocks_close_ns, day.end_ns)
            sessions = [
                replace(day, end_ns=nyse_close_ns),
                Session("day", nyse_close_ns, day.end_ns, late, late.classes),
            ]
        if rules.overnight:
            sessions += [replace(night, classes=rules.overnight.classes) for night in self._nights(rules)]
        bounds: dict[SessionName, tuple[int, int]] = {"overnight": (0, self.at(rules.hours.open, rules))}
        bounds["day"] = day.start_ns, day.end_ns
        for extra in rules.sessions.values():
            open_ns, close_ns = self.at(extra.open, rules), self.at(extra.close, rules)
            bounds["after_close"] = day.end_ns, close_ns
            if self._early_close_ns is None or open_ns < self._early_close_ns:
                for name, (start_ns, end_ns) in bounds.items():
                    sessions.append(Session(name, max(open_ns, start_ns), min(close_ns, end_ns), extra, extra.classes))
        return _in_order(sessions) or [day]

    def _nights(self, rules: FuturesRules | CboeRules) -> Iterator[Session]:
        """The night before each holiday that has a session, and the night before the trade date itself."""
        if (overnight := rules.overnight) is None:
            return
        day, holiday_rules = self._previous, rules.holiday_sessions.values()
        while (day := day + ONE_DAY) < self.date:
            holiday = self._calendar.holiday(day)
            if found := [each for each in holiday_rules if day in each.dates] or [
                each for each in holiday_rules if holiday in each.on
            ]:
                yield self._night(day, overnight.open, found[-1].close, rules, found[-1])
        yield self._night(self.date, overnight.open, overnight.close, rules, overnight)

    @staticmethod
    def _night(day: date, open_at: time, close_at: time, rules: VenueRules, rule: Rule) -> Session:
        start_ns, end_ns = _local_ns(day - ONE_DAY, open_at, rules.zone), _local_ns(day, close_at, rules.zone)
        return Session("overnight", start_ns, end_ns, rule)


def _in_order(sessions: list[Session]) -> list[Session]:
    return sorted((part for part in sessions if part.start_ns < part.end_ns), key=lambda part: part.start_ns)


def merge_adjacent(sessions: list[Session]) -> list[Session]:
    """Merge sessions of the same name that touch or overlap."""
    whole: list[Session] = []
    for part in sessions:
        if whole and whole[-1].name == part.name and part.start_ns <= whole[-1].end_ns:
            whole[-1] = replace(whole[-1], end_ns=max(whole[-1].end_ns, part.end_ns))
        else:
            whole.append(part)
    return whole
