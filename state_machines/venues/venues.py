"""The machines together. Each reads only those before it, so one pass from NYSE to CBOE settles them all."""

from collections.abc import Iterator

from state_machines.events import SMALLEST_SCALED_PRICE
from state_machines.facts import checks
from state_machines.facts.facts import Facts
from state_machines.facts.tape import Tape
from state_machines.rules.schedule import TradingDay
from state_machines.rules.symbols import Symbols
from state_machines.units import NEVER_NS
from state_machines.venues.cboe import Cboe
from state_machines.venues.futures.machine import Futures
from state_machines.venues.machine import Venue
from state_machines.venues.nyse import Nyse
from state_machines.venues.subjects import with_roots


class Venues:
    day: TradingDay

    def __init__(self, facts: Facts, symbols: Symbols) -> None:
        self._facts, self._symbols = facts, symbols
        self.nyse = Nyse(facts.tapes, facts.references)
        self.futures = {symbol: self._machine(symbol) for symbol in facts.tapes if symbol in symbols.contracts}
        self.cboe = Cboe(self.nyse, next(each for each in self.futures.values() if each.contract.leads_options))
        self._order()

    def _machine(self, symbol: str) -> Futures:
        return Futures(self._symbols.contracts[symbol], self._facts.tapes[symbol], self._facts.references, self.nyse)

    def _order(self) -> None:
        self.by_name: dict[str, Venue] = {venue.name: venue for venue in (self.nyse, *self.futures.values(), self.cboe)}

    def bring_into_use(self, symbol: str) -> None:
        """Give a symbol its tape and, if it is a contract, its machine, as it would stand had it run all day."""
        self._facts.tapes[symbol] = Tape(time_ns=self.day.start_ns, quiet_below=0)
        if symbol in self._symbols.contracts:
            self.futures[symbol] = futures = self._machine(symbol)
            futures.begin(self.day)
            if self.nyse.memory.levels_reached and not self.nyse.breaker:
                futures.catch_up(self.nyse.memory.levels_reached)
            self._order()

    def one_subject(self, subject: str) -> list[str]:
        """The names under which a halt of this one subject may have been declared."""
        for futures in self.futures.values():
            if futures.contract.lead and subject in futures.held_by:
                return [*futures.held_by]
        return with_roots(subject, self.cboe.rules)

    def __iter__(self) -> Iterator[Venue]:
        return iter(self.by_name.values())

    def begin(self, day: TradingDay) -> None:
        self.day = day
        for venue in self:
            venue.begin(day)

    def end_day(self, following: TradingDay) -> None:
        self.cboe.end_day(following)
        self.nyse.end_day()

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
