"""The machines together. Each reads only those before it, so one pass from NYSE to CBOE settles them all."""

from collections.abc import Iterator

from state_machines.events import SMALLEST_SCALED_PRICE
from state_machines.facts import checks
from state_machines.facts.facts import Facts
from state_machines.rules.schedule import TradingDay
from state_machines.units import NEVER_NS
from state_machines.venues.cboe import Cboe
from state_machines.venues.futures.machine import Futures
from state_machines.venues.machine import Venue
from state_machines.venues.nyse import Nyse


class Venues:
    day: TradingDay

    def __init__(self, facts: Facts) -> None:
        self._facts = facts
        self.nyse = Nyse(facts.tapes, facts.references)
        self.futures = {
            symbol: Futures(name, symbol, facts.tapes[symbol], facts.references, self.nyse)
            for name, symbol in (("CME", "ES"), ("CBOT", "YM"))
        }
        self.cboe = Cboe(self.nyse, self.futures["ES"])
        self.by_name: dict[str, Venue] = {venue.name: venue for venue in (self.nyse, *self.futures.values(), self.cboe)}

    def __iter__(self) -> Iterator[Venue]:
        return iter(self.by_name.values())

    def begin(self, day: TradingDay) -> None:
        self.day = day
        for venue in self:
            venue.begin(day)

    def read_references(self) -> None:
        for venue in self:
            venue.read_references()

    def settle(self, now_ns: int) -> None:
        """Bring each machine to rest, then give each tape the band of prices that would leave them all so."""
        for venue in self:
            venue.settle(now_ns)
        for symbol, tape in self._facts.tapes.items():
            low, high = checks.believable(symbol, self.day, self._facts.references)
            tape.quiet_above, tape.quiet_below = max(low - 1, SMALLEST_SCALED_PRICE), high + 1
        for venue in self:
            venue.narrow()

    def timers(self, now_ns: int) -> Iterator[tuple[int, str, str]]:
        """Those still to come: when, whose and what for."""
        for venue in self:
            yield from ((due_ns, venue.name, what) for due_ns, what in venue.timers() if now_ns < due_ns < NEVER_NS)
