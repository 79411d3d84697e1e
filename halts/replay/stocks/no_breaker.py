"""Lets a replay of stocks alone call the market open, though it has no index with which to judge the breaker."""

from collections.abc import Iterable
from datetime import date

from msgspec.structs import replace

from halts.engine.codec import Output
from halts.readers import days
from halts.replay.cursor import Cursor
from halts.rulebooks.rulebook import Rulebook
from state_machines.events import LevelEvent, SymbolEvent, stock_of
from state_machines.rules.day import Rules
from state_machines.rules.schedule import Schedule
from state_machines.status import Status
from state_machines.units import NEVER_NS, NEW_YORK

_NO_BREAKER = "No circuit breaker is in force."
_ASSUMED = "With no index to check, the replay assumes that there is no market-wide halt."


class WithoutBreakers:
    """A rulebook whose circuit breaker has no levels, and so needs no index, on the days on which it did not fire.

    Those days are known only under the breaker's own rules, and only up to this release.
    """

    def __init__(self, rulebook: Rulebook, halted: set[date]) -> None:
        self.calendar, self.symbols = rulebook.calendar, rulebook.symbols
        self._rulebook, self._own = rulebook, Rulebook()
        self._halted = halted | {date.fromisoformat(name) for name in days.names() if _really_halted(name)}

    def is_assumed(self, day: date) -> bool:
        if day in self._halted or day < self._own.first_date:
            return False
        return bool(self._rulebook.section("nyse", day) == self._own.section("nyse", day))

    def rules(self, day: date) -> Rules:
        rules = self._rulebook.rules(day)
        return replace(rules, nyse=replace(rules.nyse, levels=(), points=None)) if self.is_assumed(day) else rules

    def reworded(self, output: Output) -> Output:
        """The output, except that NYSE's record does not state as a fact what the replay only assumes."""
        if isinstance(output, Status) and _NO_BREAKER in output.text:
            day = output.time.to_datetime(NEW_YORK).date()
            if self._rulebook.rules(day).nyse.levels:
                return replace(output, text=output.text.replace(_NO_BREAKER, _ASSUMED))
        return output

    def explanation(self, day: date) -> str:
        if self.is_assumed(day):
            return (
                "No source has NYSE's index, so the market is assumed to be open in its hours, with no market-wide "
                "halt. To have that checked, replay the index's prices too."
            )
        if day in self._halted:
            source = f"the bundled day {day}" if str(day) in days.names() else "the index's prices"
            return f"Warning: {day} had a market-wide halt, so every stock's state is unknown; replay {source} too"
        return "Warning: under these rules every stock's state is unknown without an index; replay its prices too"


def _really_halted(name: str) -> bool:
    return not (day := days.load(name)).made_up and day.halted


def assume_no_breaker(schedule: Schedule, rulebook: Rulebook, others: Iterable[Cursor]) -> WithoutBreakers | None:
    """Take the market to be open, unless another source has an index or a future. Call before `schedule` is used."""
    halted, own = set[date](), Schedule(rulebook)
    for cursor in others:
        while cursor.next_ns() != NEVER_NS:
            _, event = cursor.take()
            if isinstance(event, LevelEvent):
                halted.add(own.day_at(event.time).date)
            elif isinstance(event, SymbolEvent) and not stock_of(event):
                return None
    schedule.rulebook = assumed = WithoutBreakers(rulebook, halted)
    return assumed
