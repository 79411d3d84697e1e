"""The book of one series: its orders and quotes by price and age, and how an incoming order trades with them."""

from bisect import bisect_left
from collections import OrderedDict
from collections.abc import Iterator
from typing import Literal

from msgspec import Struct

from halts.allocation.events import OPPOSITE, SIGN, Away, Interest, Side
from halts.allocation.rules.entitlements import Terms
from halts.allocation.rules.parameters import AllocationRules
from halts.allocation.rules.shares import Shares
from halts.allocation.rules.steps import Step, allocate

# An order's id, or a quote's class, series, member and side.
Key = str | int | tuple[str, str, str, str]
NO_TERMS = Terms()


class Entry(Interest, array_like=True, kw_only=True):
    """An order, or one side of a quote, whose `id` is then its member. `size` is what is still open."""

    key: Key
    option_class: str
    series: str
    side: Side
    price: int  # Zero for a market order.
    preferred: str | None = None
    floor_broker: str | None = None
    # Its level's count of redirects when it joined, so that a redirect need not visit every order at the price.
    redirects_before: int = 0
    member: str | None = None  # Of an order.
    # Set while it waits for the auction. It says what becomes of anything that the auction leaves.
    queued: Literal["day", "ioc"] | None = None

    @property
    def is_quote(self) -> bool:
        return isinstance(self.key, tuple)

    @property
    def owner(self) -> str | None:
        return self.key[2] if isinstance(self.key, tuple) else self.member


class Level(Struct):
    """Both queues are oldest first. A plain dict would slow down as its front was deleted."""

    price: int
    customers: OrderedDict[Entry, None]
    crowd: OrderedDict[Entry, None]
    redirects: int = 0  # RAES orders sent to PAR because of an order at this price.


class Ladder:
    """One side's levels. A rank is a price times the side's sign, so the best is last, where a list is cheapest.

    Deleting from the middle of a long list is slow, so an emptied level's rank may linger there, though never last.
    """

    __slots__ = ("levels", "ranks", "sign")

    def __init__(self, side: Side) -> None:
        self.sign = SIGN[side]
        self.ranks: list[int] = []
        self.levels: dict[int, Level] = {}

    def best(self) -> Level | None:
        return self.levels[self.ranks[-1]] if self.ranks else None

    def best_price(self) -> int | None:
        return self.sign * self.ranks[-1] if self.ranks else None

    def at(self, price: int) -> Level | None:
        return self.levels.get(self.sign * price)

    def __iter__(self) -> Iterator[Level]:
        return filter(None, map(self.levels.get, reversed(self.ranks)))

    def entries(self) -> Iterator[Entry]:
        """The best price first, and at each price the customers first."""
        for level in self:
            yield from level.customers
            yield from level.crowd

    def open(self, rank: int) -> Level:
        ranks = self.ranks
        place = bisect_left(ranks, rank)
        if place == len(ranks) or ranks[place] != rank:
            ranks.insert(place, rank)
        level = self.levels[rank] = Level(self.sign * rank, OrderedDict(), OrderedDict())
        return level

    def close(self, rank: int) -> None:
        ranks, levels = self.ranks, self.levels
        del levels[rank]
        while ranks and ranks[-1] not in levels:
            ranks.pop()
        if len(ranks) > 2 * len(levels):
            ranks[:] = filter(levels.__contains__, ranks)


class Book:
    """It trusts its caller to have checked the order, and its ladders are never locked or crossed."""

    __slots__ = ("away", "ladders", "queue", "resting")

    def __init__(self, resting: dict[Key, Entry]) -> None:
        self.resting = resting  # Shared by every book, and in the order of arrival.
        self.ladders = {side: Ladder(side) for side in SIGN}
        self.away: dict[str, Away] = {}
        self.queue: dict[Entry, None] = {}  # What waits for the auction, oldest first. It is in `resting` too.

    def add(self, entry: Entry) -> Level:
        ladder = self.ladders[entry.side]
        rank = ladder.sign * entry.price
        level = ladder.levels.get(rank) or ladder.open(rank)
        (level.customers if entry.role == "customer" else level.crowd)[entry] = None
        self.resting[entry.key] = entry
        return level

    def remove(self, entry: Entry) -> Level:
        ladder = self.ladders[entry.side]
        rank = ladder.sign * entry.price
        level = ladder.levels[rank]
        del (level.customers if entry.role == "customer" else level.crowd)[entry]
        del self.resting[entry.key]
        if not (level.customers or level.crowd):
            ladder.close(rank)
        return level

    def enqueue(self, entry: Entry) -> None:
        self.queue[entry], self.resting[entry.key] = None, entry

    def withdraw(self, entry: Entry) -> Level | None:
        """From the ladders or from the queue."""
        if not entry.queued:
            return self.remove(entry)
        del self.queue[entry], self.resting[entry.key]
        return None

    def would_trade(self, side: Side, price: int) -> bool:
        ladder = self.ladders[OPPOSITE[side]]
        return bool(ladder.ranks) and (not price or ladder.ranks[-1] >= ladder.sign * price)

    def sweep(
        self, order: Entry, rules: AllocationRules, terms: Terms = NO_TERMS, stop: int = 0
    ) -> list[tuple[int, list[Step]]]:
        """Trade the order as far as its limit, or `stop`, and reduce its size. Returns each price's allocation."""
        ladder = self.ladders[OPPOSITE[order.side]]
        ranks, limit, trades = ladder.ranks, ladder.sign * (stop or order.price), []
        while order.size and ranks and (ranks[-1] >= limit or not limit):
            level = ladder.levels[ranks[-1]]
            steps = allocate(order.size, level.customers, level.crowd, rules, terms)
            for step in steps:
                order.size -= self.settle(step.shares)
            trades.append((level.price, steps))
            terms = NO_TERMS  # Only the first price was the disseminated quote.
        return trades

    def settle(self, shares: Shares) -> int:
        """Take the shares off their entries. Returns their sum."""
        for entry, contracts in shares.items():
            entry.size -= contracts
            if not entry.size:
                assert isinstance(entry, Entry)
                self.withdraw(entry)
        return sum(shares.values())
