"""All that the market has been told, and still remembers."""

from collections.abc import Iterable
from datetime import date

from state_machines.facts.holds import Holds
from state_machines.facts.levels import References
from state_machines.facts.lists import Lists
from state_machines.facts.tape import Tape


class Facts:
    def __init__(self, symbols: Iterable[str]) -> None:
        self.tapes = {symbol: Tape() for symbol in symbols}  # Of the symbols in use.
        self.references = References()
        self.holds = Holds()
        self.restricted_classes: set[str] = set()
        self.lists = Lists()

    def begin(self, day: date, start_ns: int) -> None:
        self.references.forget_before(day)
        for tape in self.tapes.values():
            tape.clear(start_ns)

    def feed_times(self) -> dict[str, int | None]:
        """When each price feed last spoke today, and when each list last came whole."""
        prices = {symbol: tape.time_ns if tape.last or tape.quoted else None for symbol, tape in self.tapes.items()}
        return prices | {name: polled.good_ns for name, polled in self.lists.by_name.items()}
