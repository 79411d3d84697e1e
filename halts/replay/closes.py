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
class _Evening:
    """A day's last value up to the bell, in the minutes after it, and later still."""

    values: list[Value | None]
    chosen: Value | None = None
    early: bool = False


class Closes:
    """Shared by all the price files of a replay, since one day can be split between two of them."""

    def __init__(self, view: EngineView) -> None:
        self._view = view
        self._evenings: dict[tuple[str, date], _Evening] = {}

    def offer(self, symbol: str, day: TradingDay, bell_ns: int, part: int, value: Value) -> int | None:
        """Takes the last value of one part of the evening. Returns the next day's reference, if that changes it."""
        evening = self._evenings.setdefault((symbol, day.next_date), _Evening([None] * 3))
        if self._is_given(symbol, day.next_date):
            return None
        evening.values[part] = value
        at_bell, soon_after, later = evening.values
        before, evening.chosen = evening.chosen, later or soon_after or value
        if at_bell and at_bell.ended_ns >= bell_ns - NEAR_THE_CLOSE_NS:
            # An index's official close prints late, and then it stands still. Futures, funds and CFDs trade on.
            moves_on = later and later.price != (soon_after or at_bell).price
            evening.chosen = at_bell if moves_on or symbol in self._view.symbols.contracts else evening.chosen
        evening.early = evening.chosen.ended_ns < day.nyse.end_ns - NEAR_THE_CLOSE_NS
        return None if before and before.price == evening.chosen.price else evening.chosen.price

    def early_value(self, symbol: str, day: date) -> Value | None:
        """The value that serves as this day's reference, if it was printed long before the close."""
        evening = self._evenings.get((symbol, day))
        return evening.chosen if evening and evening.early and not self._is_given(symbol, day) else None

    def _is_given(self, symbol: str, day: date) -> bool:
        """A reference from a flag or an event file wins over one from prices."""
        standing, chosen = self._view.reference(day, symbol), self._evenings[symbol, day].chosen
        return standing is not None and not (chosen and standing == Close(chosen.price))
