"""The machines together. Each reads only those before it, so one pass from NYSE to CBOE settles them all."""

from collections.abc import Iterator

from state_machines.events import SMALLEST_SCALED_PRICE
from state_machines.facts import checks
from state_machines.facts.facts import Facts
from state_machines.rules.schedule import TradingDay
from state_machines.units import NEVER_NS
from state_machines.venues.cboe import Cboe
from state_machines.venues.feed_guard import FeedGuard
from state_machines.venues.futures.machine import Futures
from state_machines.venues.futures.recompute import recompute
from state_machines.venues.machine import Venue
from state_machines.venues.nyse import Nyse
from state_machines.venues.securities import with_roots


class Venues:
    """The machines of NYSE, each futures contract in use, and CBOE, in the order in which they settle."""

    day: TradingDay

    def __init__(self, facts: Facts) -> None:
        self._facts, self._contracts = facts, facts.symbols.contracts
        self.nyse = Nyse(facts)
        self.futures = {symbol: self._machine(symbol) for symbol in facts.tapes if symbol in self._contracts}
        self.cboe = Cboe(self.nyse, next(each for each in self.futures.values() if each.contract.leads_options))
        self.feed_guard = FeedGuard(facts, self.nyse, self.futures)
        self.deadline_ns = 0  # When a machine or a feed may next change with no event.
        self._order()

    def _machine(self, symbol: str) -> Futures:
        return Futures(self._contracts[symbol], self._facts.tapes[symbol], self._facts.references, self.nyse)

    def _order(self) -> None:
        self.by_name: dict[str, Venue] = {venue.name: venue for venue in (self.nyse, *self.futures.values(), self.cboe)}

    def bring_into_use(self, symbol: str, now_ns: int) -> None:
        """Give a symbol its tape and, for a contract, a machine in the state that it would have reached by now."""
        self._facts.use(symbol, self.day.start_ns)
        if symbol in self._contracts:
            self.futures[symbol] = futures = self._machine(symbol)
            futures.begin(self.day)
            recompute(futures, self.nyse.triggers.breaches, now_ns)
            self._order()

    def symbols_needed(self) -> list[str]:
        """The symbols on which some published subject depends."""
        indexes = [each.rules.offsets.index for each in self.futures.values() if each.rules.offsets]
        return list(dict.fromkeys([self.nyse.rules.index, *self.futures, *indexes]))

    def aliases_of(self, subject: str) -> list[str]:
        """The names under which a halt of this one subject may have been declared."""
        for futures in self.futures.values():
            if futures.contract.lead and subject in futures.halt_subjects:
                return [*futures.halt_subjects]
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
        """Run each machine until it is stable, then set each tape's quiet band."""
        self.nyse.settle(now_ns)
        self._follow_correction(now_ns)
        for venue in (*self.futures.values(), self.cboe):
            venue.settle(now_ns)
        feeds_ns = self.feed_guard.assess(now_ns)
        self.deadline_ns = min(
            [feeds_ns] + [due_ns for venue in self for due_ns, _ in venue.timers() if due_ns > now_ns]
        )
        for symbol, tape in self._facts.tapes.items():
            low, high = checks.accepted_range(symbol, self.day, self._facts.references)
            tape.quiet_above, tape.quiet_below = max(low - 1, SMALLEST_SCALED_PRICE), high + 1
        for venue in self:
            venue.set_thresholds()

    def _follow_correction(self, now_ns: int) -> None:
        triggers = self.nyse.triggers
        if level := triggers.corrected:
            triggers.corrected = None
            for futures in self.futures.values():
                recompute(futures, triggers.breaches, now_ns)
            self.cboe.memory.released_level = min(self.cboe.memory.released_level, level - 1)

    def timers(self, now_ns: int) -> Iterator[tuple[int, str, str]]:
        """The pending timers, as (due time, venue, description)."""
        for venue in self:
            yield from ((due_ns, venue.name, what) for due_ns, what in venue.timers() if now_ns < due_ns < NEVER_NS)
