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
    """An order, or one side of a quote. A quote's `id` is its member. `size` is the unfilled quantity."""

    key: Key
    option_class: str
    series: str
    side: Side
    price: int  # Zero for a market order.
    preferred: str | None = None
    floor_broker: str | None = None
    # The level's `redirects` when this entry joined, so that a redirect need not update every entry at the price.
    redirects_before: int = 0
    member: str | None = None  # Set only for an order. `owner` also covers quotes.
    # The time in force of an entry that is queued for the auction, and otherwise None.
    queued: Literal["day", "ioc"] | None = None

    @property
    def is_quote(self) -> bool:
        return isinstance(self.key, tuple)

    @property
    def owner(self) -> str | None:
        return self.key[2] if isinstance(self.key, tuple) else self.member


class Level(Struct):
    """The entries at one price, oldest first. OrderedDict stays fast when its front is deleted, unlike dict."""

    price: int
    customers: OrderedDict[Entry, None]
    crowd: OrderedDict[Entry, None]
    redirects: int = 0  # How many RAES orders were redirected to the floor because of an order at this price.


class Ladder:
    """One side's price levels, sorted by rank: the price times the side's sign.

    The best rank is last, where a list is cheapest to change. Deleting from the middle is slow, so the rank of an
    emptied level may stay in `ranks`. The last rank always has a level.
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
        """Yield the entries from the best price to the worst, with customers first at each price."""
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
    """One series' bids, offers and auction queue.

    The caller must validate each order, and match it before adding it, so that every bid stays below every offer.
    """

    __slots__ = ("away", "ladders", "queue", "resting")

    def __init__(self, resting: dict[Key, Entry]) -> None:
        self.resting = resting  # All books share this index, which is in order of arrival.
        self.ladders = {side: Ladder(side) for side in SIGN}
        self.away: dict[str, Away] = {}
        self.queue: dict[Entry, None] = {}  # Entries awaiting the auction, oldest first. They are also in `resting`.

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
        """Remove an entry, whether resting or queued. Return its level, or None if the entry was queued."""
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
        for entry, contracts in shares.items():
            entry.size -= contracts
            if not entry.size:
                assert isinstance(entry, Entry)
                self.withdraw(entry)
        return sum(shares.values())
