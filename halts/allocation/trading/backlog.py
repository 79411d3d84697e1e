"""Deferred work on the books after a change of status: auctions, quotes to withdraw, and reports to write.

The work is done in slices, so that it cannot delay a halt. A slice is a fixed amount of work rather than of time, so
that every instance gives the same output. A book that a request needs is brought up to date at once.
"""

from typing import Literal

from msgspec import Struct

from halts.allocation.book.books import Books
from halts.allocation.book.classes import Classes
from halts.allocation.book.reports import Reports
from halts.allocation.book.resting import Entry
from halts.allocation.book.series import Book
from halts.allocation.trading import reopening
from halts.allocation.trading.gate import Gate

SLICE_WORK = 64  # The limit for one slice, counted as steps taken plus messages written.


class Gone(Struct, array_like=True):
    """Orders and quotes that have been removed from the books, but whose removal is not yet reported."""

    outcome: Literal["lapsed", "withdrawn"]
    why: str
    entries: list[Entry]  # Newest first, so that `pop` returns the oldest.


class Backlog(Struct, omit_defaults=True):
    """The pending work. It is saved in snapshots, and is falsy when there is none."""

    gone: list[Gone] = []
    halted: list[str] = []  # The halted classes whose quotes have been withdrawn, or are in `to_clear`.
    to_clear: dict[str, dict[str, None]] = {}  # By class, the series whose quotes are still to be withdrawn.
    to_open: list[str] = []  # Classes with queued orders that may have opened. Processed from the end.

    def __bool__(self) -> bool:
        return bool(self.gone or self.to_clear or self.to_open)

    def on_status_change(self, books: Books, gate: Gate, classes: Classes) -> None:
        """After a change of status, schedule the auctions and quote withdrawals that may be due."""
        self.to_open = [*reversed(books.waiting)]
        if classes.general.withdraws_any_quotes:
            chosen = (name for name in books.members if classes.rules(name).withdraw_quotes_on_halt)
            before, self.halted = set(self.halted), [name for name in chosen if gate.is_halted(name)]
            for name in self.halted:
                if name not in before and name in books.by_class:
                    self.to_clear[name] = dict.fromkeys(reversed(books.by_class[name]))

    def work(self, books: Books, gate: Gate, reports: Reports, classes: Classes) -> None:
        """Do one slice of the work. An auction is never interrupted, so it may overrun the slice."""
        steps = 0
        while self and (steps := steps + 1) + len(reports.messages) <= SLICE_WORK:
            if self.gone:
                first = self.gone[0]
                reports.gone(first.entries.pop(), first.outcome, first.why, classes.general.book.citation)
                self.gone = self.gone if first.entries else self.gone[1:]
            elif self.to_clear:
                name, names = next(iter(self.to_clear.items()))
                self.catch_up(name, next(reversed(names)), books, gate, reports, classes)
            elif (name := self.to_open[-1]) in books.waiting and gate.is_open(name):
                self.catch_up(name, next(iter(books.waiting[name])), books, gate, reports, classes)
            else:
                self.to_open.pop()

    def catch_up(self, name: str, series: str, books: Books, gate: Gate, reports: Reports, classes: Classes) -> None:
        """Do the quote withdrawal and the auction that are pending for one series of class `name`."""
        book = books.by_series.get((name, series))
        if book and _pop_series(self.to_clear, name, series):
            for quote in _quotes_in(book):
                book.remove(quote)
                reports.gone(quote, "withdrawn", "The class has halted.", classes.general.book.citation)
        if book and name in books.waiting and gate.is_open(name) and _pop_series(books.waiting, name, series):
            reopening.cancel_refused_market_orders(name, book, gate, reports)
            if book.queue:
                reopening.hold(book, books, reports, classes.rules(name))


def _pop_series(by_class: dict[str, dict[str, None]] | dict[str, dict[str, Book]], name: str, series: str) -> bool:
    """Remove the series from its class's entry, and return whether the series was there."""
    if series not in by_class.get(name, ()):
        return False
    del by_class[name][series]
    if not by_class[name]:
        del by_class[name]
    return True


def _quotes_in(book: Book) -> list[Entry]:
    return [each for ladder in book.ladders.values() for level in ladder for each in level.crowd if each.is_quote]
