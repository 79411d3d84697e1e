"""Trade dates, each with its rules and its sessions."""

from datetime import date, time
from functools import cached_property
from typing import Protocol

from state_machines.events import Reference
from state_machines.rules.day import Rules
from state_machines.rules.sessions import Calendar, Hours, add_trading_days, merge_adjacent
from state_machines.symbols.contracts import Symbols
from state_machines.units import CHICAGO, chicago_date, local_ns


class Rulebook(Protocol):
    """What the market needs from a rulebook. `halts.rulebooks` implements it."""

    @property
    def calendar(self) -> Calendar: ...

    @property
    def symbols(self) -> Symbols: ...

    def rules(self, day: date) -> Rules:
        """Raises Rejected for a date that the rulebook does not cover."""


class TradingDay:
    """One trade date under its rules. It begins with its first session, or at midnight in Chicago if that is sooner."""

    def __init__(self, day: date, rulebook: Rulebook) -> None:
        self.date = day
        self.next_date = add_trading_days(rulebook.calendar, day, 1)
        self.rules = rules = rulebook.rules(day)
        hours = Hours(day, rulebook.calendar)
        self.at = hours.at
        self.nyse = hours.day_session(rules.nyse)
        self.extended = hours.extended(rules.nyse)
        self.options = hours.options(rules.cboe, self.nyse.end_ns)
        self.sessions = {"NYSE": [self.nyse], "CBOE": merge_adjacent(self.options)} | {
            contract.subject: hours.futures(rules.contracts[symbol], self.nyse.end_ns)
            for symbol, contract in rulebook.symbols.contracts.items()
        }
        self.midnight_ns = local_ns(day, time.min, CHICAGO)
        firsts = [sessions[0] for sessions in self.sessions.values()]
        nights = [part for part in self.extended if part.name == "overnight"]
        self.start_ns = min(self.midnight_ns, *(part.start_ns for part in firsts + nights))

    @cached_property
    def stock_session_edges_ns(self) -> tuple[int, ...]:
        """The start and the end of the stocks' regular hours, and of each of their extended sessions."""
        return tuple(edge_ns for part in (self.nyse, *self.extended) for edge_ns in (part.start_ns, part.end_ns))


class Schedule:
    """Which trade date an instant belongs to. Each date lasts until the next one begins."""

    MAX_CACHED_DAYS = 64

    def __init__(self, rulebook: Rulebook) -> None:
        self.rulebook = rulebook
        self.calendar, self.symbols = rulebook.calendar, rulebook.symbols
        self._days: dict[date, TradingDay] = {}

    def day(self, day: date) -> TradingDay:
        if day not in self._days:
            if len(self._days) >= self.MAX_CACHED_DAYS:
                self._days.clear()
            self._days[day] = TradingDay(day, self.rulebook)
        return self._days[day]

    def after(self, day: date) -> TradingDay:
        return self.day(add_trading_days(self.calendar, day, 1))

    def before(self, day: date) -> TradingDay:
        return self.day(add_trading_days(self.calendar, day, -1))

    def day_at(self, time_ns: int) -> TradingDay:
        following = self.after(chicago_date(time_ns))
        if time_ns >= following.start_ns:
            return following
        return self.before(following.date)

    def date_of_reference(self, event: Reference) -> date:
        return event.date or self.reference_day(event.time).date

    def reference_day(self, time_ns: int) -> TradingDay:
        """The trade date to which an undated reference applies: the first whose NYSE session has not ended."""
        day = self.day_at(time_ns)
        return day if time_ns < day.nyse.end_ns else self.after(day.date)
