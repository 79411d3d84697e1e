"""The book of one series: its orders and quotes by price and age, and how an incoming order trades with them."""

from bisect import bisect_left, bisect_right, insort
from collections import OrderedDict
from collections.abc import Iterator

from msgspec import Struct

from halts.allocation.book.resting import Entry, Resting
from halts.allocation.events import OPPOSITE, SIGN, Away, Side
from halts.allocation.rules.entitlements import Terms
from halts.allocation.rules.parameters import AllocationRules
from halts.allocation.rules.shares import Shares
from halts.allocation.rules.steps import Step, allocate

NO_TERMS = Terms()
LONGEST_RUN = 1000


class Level(Struct):
    """The entries at one price, oldest first. OrderedDict stays fast when its front is deleted, unlike dict."""

    price: int
    customers: OrderedDict[Entry, None]
    crowd: OrderedDict[Entry, None]
    redirects: int = 0  # How many RAES orders were redirected to the floor because of an order at this price.


class Ladder:
    """One side's price levels, sorted by rank: the price times the side's sign.

    The best rank is last, where a list is cheapest to change. The ranks are kept in short runs, because changing the
    middle of one long list would be slow enough to delay a halt.
    """

    __slots__ = ("_bounds", "_runs", "levels", "ranks", "sign")

    def __init__(self, side: Side) -> None:
        self.sign = SIGN[side]
        self.ranks: list[int] = []  # The best run, which is empty only if the whole side is.
        self._runs = [self.ranks]
        self._bounds: list[int] = []  # Each run but the best holds only ranks below its bound.
        self.levels: dict[int, Level] = {}

    def best(self) -> Level | None:
        return self.levels[self.ranks[-1]] if self.ranks else None

    def best_price(self) -> int | None:
        return self.sign * self.ranks[-1] if self.ranks else None

    def at(self, price: int) -> Level | None:
        return self.levels.get(self.sign * price)

    def __iter__(self) -> Iterator[Level]:
        return (self.levels[rank] for run in reversed(self._runs) for rank in reversed(run))

    def entries(self) -> Iterator[Entry]:
        """Yield the entries from the best price to the worst, with customers first at each price."""
        for level in self:
            yield from level.customers
            yield from level.crowd

    def open(self, rank: int) -> Level:
        run = self._runs[place := bisect_right(self._bounds, rank)]
        insort(run, rank)
        if len(run) > LONGEST_RUN:
            self._runs.insert(place, run[: LONGEST_RUN // 2])
            del run[: LONGEST_RUN // 2]
            self._bounds.insert(place, run[0])
        level = self.levels[rank] = Level(self.sign * rank, OrderedDict(), OrderedDict())
        return level

    def close(self, rank: int) -> None:
        run = self._runs[place := bisect_right(self._bounds, rank)]
        del self.levels[rank], run[bisect_left(run, rank)]
        if not run and self._bounds:
            if run is self.ranks:  # Refill the same list, since a sweep may be reading it.
                run += self._runs[place := place - 1]
            del self._runs[place], self._bounds[place]


class Book:
    """One series' bids, offers and auction queue.

    The caller must validate each order, and match it before adding it, so that every bid stays below every offer.
    """

    __slots__ = ("away", "ladders", "queue", "resting")

    def __init__(self, resting: Resting) -> None:
        self.resting = resting  # All books share this index.
        self.ladders = {side: Ladder(side) for side in SIGN}
        self.away: dict[str, Away] = {}
        self.queue: dict[Entry, None] = {}  # Entries awaiting the auction, oldest first. They are also in `resting`.

    def add(self, entry: Entry) -> Level:
        ladder = self.ladders[entry.side]
        rank = ladder.sign * entry.price
        level = ladder.levels.get(rank) or ladder.open(rank)
        (level.customers if entry.role == "customer" else level.crowd)[entry] = None
        self.resting.put(entry)
        return level

    def remove(self, entry: Entry) -> Level:
        ladder = self.ladders[entry.side]
        rank = ladder.sign * entry.price
        level = ladder.levels[rank]
        del (level.customers if entry.role == "customer" else level.crowd)[entry]
        self.resting.drop(entry)
        if not (level.customers or level.crowd):
            ladder.close(rank)
        return level

    def enqueue(self, entry: Entry) -> None:
        self.queue[entry] = None
        self.resting.put(entry)

    def withdraw(self, entry: Entry) -> Level | None:
        """Remove an entry, whether resting or queued. Return its level, or None if the entry was queued."""
        if not entry.queued:
            return self.remove(entry)
        del self.queue[entry]
        self.resting.drop(entry)
        return None

    def would_trade(self, side: Side, price: int) -> bool:
        ladder = self.ladders[OPPOSITE[side]]
        return bool(ladder.ranks) and (not price or ladder.ranks[-1] >= ladder.sign * price)

    def sweep(
        self, order: Entry, rules: AllocationRules, terms: Terms = NO_TERMS, stop: int = 0
    ) -> list[tuple[int, list[Step]]]:
        """Trade the order as far as its limit, or `stop`, and reduce its size. Return the allocation at each price."""
        ladder = self.ladders[OPPOSITE[order.side]]
        ranks, limit, trades = ladder.ranks, ladder.sign * (stop or order.price), []
        while order.size and ranks and (ranks[-1] >= limit or not limit):
            level = ladder.levels[ranks[-1]]
            steps = allocate(order.size, level.customers, level.crowd, rules, terms)
            for step in steps:
                order.size -= self.settle(step.shares)
            trades.append((level.price, steps))
            terms = NO_TERMS  # The order's terms apply only at the first price, which was the displayed quote.
        return trades

    def settle(self, shares: Shares) -> int:
        """Subtract each share from its entry, remove the filled entries, and return the total contracts."""
        self.resting.cut(shares)
        for entry in shares:
            if not entry.size:
                assert isinstance(entry, Entry)
                self.withdraw(entry)
        return sum(shares.values())
