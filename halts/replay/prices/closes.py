"""Each day's reference, taken from the prices of the trading day before."""

from dataclasses import dataclass
from datetime import date
from typing import NamedTuple

from halts.engine.view import EngineView
from state_machines.facts.references import Close
from state_machines.rules.schedule import TradingDay
from state_machines.units import MINUTE_NS

NEAR_THE_CLOSE_NS = 30 * MINUTE_NS


class Value(NamedTuple):
    place: str
    price: int
    ended_ns: int


@dataclass
class _Candidates:
    """A day's candidates for its close: the last value up to the closing bell, soon after it, and later still."""

    values: list[Value | None]
    chosen: Value | None = None
    early: bool = False


class Closes:
    """Shared by all the price files of a replay, since one day can be split between two of them."""

    def __init__(self, view: EngineView) -> None:
        self._view = view
        self._candidates: dict[tuple[str, date], _Candidates] = {}

    def offer(self, symbol: str, day: TradingDay, bell_ns: int, part: int, value: Value) -> int | None:
        """Record the last value of one part of the day. Returns the next day's reference if that value changes it."""
        candidates = self._candidates.setdefault((symbol, day.next_date), _Candidates([None] * 3))
        if self._is_given(symbol, day.next_date):
            return None
        candidates.values[part] = value
        at_bell, soon_after, later = candidates.values
        before, candidates.chosen = candidates.chosen, later or soon_after or value
        if at_bell and at_bell.ended_ns >= bell_ns - NEAR_THE_CLOSE_NS:
            # An index prints its official close late and then stops moving. Futures, funds and CFDs keep trading.
            moves_on = later and later.price != (soon_after or at_bell).price
            candidates.chosen = at_bell if moves_on or symbol in self._view.symbols.contracts else candidates.chosen
        candidates.early = candidates.chosen.ended_ns < day.nyse.end_ns - NEAR_THE_CLOSE_NS
        return None if before and before.price == candidates.chosen.price else candidates.chosen.price

    def early_value(self, symbol: str, day: date) -> Value | None:
        """The value that serves as this day's reference, if it was printed long before the close."""
        candidates = self._candidates.get((symbol, day))
        return candidates.chosen if candidates and candidates.early and not self._is_given(symbol, day) else None

    def _is_given(self, symbol: str, day: date) -> bool:
        """Whether a flag or an event file gave the reference, which then takes priority over the price files."""
        current, chosen = self._view.reference(day, symbol), self._candidates[symbol, day].chosen
        return current is not None and not (chosen and current == Close(chosen.price))
