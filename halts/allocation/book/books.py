"""Every series' book for one trade date."""

from itertools import islice

from halts.allocation.book.classes import normalise_root
from halts.allocation.book.resting import Entry, Resting
from halts.allocation.book.series import Book
from halts.allocation.events import QuoterRole, SeriesEvent
from halts.allocation.rules.parameters import Capacity
from state_machines.events import Rejected
from state_machines.units import quoted

Series = tuple[str, str]  # A class, and a series in it.


class Books:
    def __init__(self, resting: Resting) -> None:
        self.by_series: dict[Series, Book] = {}
        self.by_class: dict[str, dict[str, Book]] = {}
        # From a root symbol's normalised spelling to the spelling that keys its books.
        self.root_spellings: dict[str, str] = {}
        self.resting = resting
        # By class, the books in which something was queued for the next auction.
        self.waiting: dict[str, dict[str, Book]] = {}
        # Each class's quoters, in the order of their turns on RAES.
        self.members: dict[str, dict[str, QuoterRole]] = {}

    def of(self, entry: Entry) -> Book:
        return self.by_series[entry.option_class, entry.series]

    def find(self, order_id: str | int) -> Entry:
        if entry := self.resting.get(order_id):
            return entry
        raise Rejected(f"the order id {quoted(order_id)} is unknown: no order with it is resting")

    def new(self, capacity: Capacity) -> Book:
        """Return an empty book. The book is not stored until `keep` or `rest` is called with it."""
        if len(self.by_series) >= capacity.series:
            raise Rejected(f"a new series would pass the limit of {capacity.series:,} in a trade date")
        return Book(self.resting)

    def get(self, event: SeriesEvent, capacity: Capacity) -> Book:
        return self.by_series.get((event.option_class, event.series)) or self.new(capacity)

    def keep(self, book: Book, option_class: str, series: str) -> None:
        if option_class not in self.by_class:
            self.root_spellings.setdefault(normalise_root(option_class), option_class)
        self.by_series[option_class, series] = self.by_class.setdefault(option_class, {})[series] = book

    def discard(self, most: int) -> bool:
        """Free up to `most` entries or empty books of a past trade date. Return whether any are left.

        Python takes tens of milliseconds to free a full book at once, which would delay a halt.
        """
        for entry in [*islice(self.resting.values(), most)]:
            self.of(entry).withdraw(entry)
        for _ in range(0 if self.resting else min(most, len(self.by_series))):
            (option_class, series), _ = self.by_series.popitem()
            del self.by_class[option_class][series]
            self.waiting.get(option_class, {}).pop(series, None)
        return bool(self.by_series)

    def rest(self, book: Book, entry: Entry, blocked: int = 0) -> None:
        """Put an entry in the book, or in the auction queue if `entry.queued` is set.

        `blocked` carries over the RAES orders that the entry caused to be redirected before it was replaced.
        """
        if (entry.option_class, entry.series) not in self.by_series:
            self.keep(book, entry.option_class, entry.series)
        if entry.queued:
            book.enqueue(entry)
            self.waiting.setdefault(entry.option_class, {})[entry.series] = book
        else:
            entry.redirects_before = book.add(entry).redirects - blocked
