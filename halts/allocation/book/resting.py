"""The orders and quote sides that rest or are queued in any book, indexed by key and by member."""

from collections.abc import Callable
from typing import Literal

from msgspec import Struct

from halts.allocation.events import Interest, Side
from halts.allocation.rules.shares import Shares

# An order's id, or a quote's class, series, member and side.
Key = str | int | tuple[str, str, str, str]
Scope = tuple[str, str | None]  # A member, and a class's family of roots or None for every class.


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


class Holding(Struct, gc=False):
    """One member's entries, in one class or in all. The running totals let `cancel_all` answer without a search."""

    scope: Scope
    entries: dict[Entry, None] = {}  # In order of arrival.
    quotes: int = 0
    contracts: int = 0


class Resting(dict[Key, Entry]):
    """The entries in order of arrival. Change them only by `put`, `cut` and `drop`, which also keep the holdings."""

    def __init__(self, family: Callable[[str], str] = str) -> None:
        self._family = family
        self._by_scope: dict[Scope, Holding] = {}
        self._by_entry: dict[Interest, tuple[Holding, Holding]] = {}  # An order that names no member is left out.

    def holding(self, member: str, option_class: str | None) -> Holding:
        scope = member, option_class and self._family(option_class)
        return self._by_scope.get(scope) or Holding(scope)

    def put(self, entry: Entry) -> None:
        """An entry that moves from the auction queue to the book is put twice, and keeps its first place."""
        self[entry.key] = entry
        if (member := entry.owner) and entry not in self._by_entry:
            self._by_entry[entry] = holdings = self.holding(member, None), self.holding(member, entry.option_class)
            for holding in holdings:
                self._by_scope[holding.scope] = holding
                holding.entries[entry] = None
                holding.quotes += entry.is_quote
                holding.contracts += entry.size

    def cut(self, shares: Shares) -> None:
        """Subtract each share from its entry's size."""
        by_entry = self._by_entry
        for entry, contracts in shares.items():
            entry.size -= contracts
            if entry in by_entry:
                in_all, in_class = by_entry[entry]
                in_all.contracts -= contracts
                in_class.contracts -= contracts

    def drop(self, entry: Entry) -> None:
        del self[entry.key]
        for holding in self._by_entry.pop(entry, ()):
            del holding.entries[entry]
            holding.quotes -= entry.is_quote
            holding.contracts -= entry.size
            if not holding.entries:
                del self._by_scope[holding.scope]
