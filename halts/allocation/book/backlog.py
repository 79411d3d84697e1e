"""Work that a change of status leaves for the books: auctions, quotes to withdraw, and reports to write.

There can be far too much of it to do while a halt waits, so it is done in slices. A slice is a fixed amount of work
and not of time, so that every instance gets the same result. A book that a request needs is dealt with at once.
"""

from typing import Literal

from msgspec import Struct

from halts.allocation.book import reopening
from halts.allocation.book.books import Books
from halts.allocation.book.classes import Classes
from halts.allocation.book.gate import Gate
from halts.allocation.book.reports import Reports
from halts.allocation.book.series import Book, Entry

SLICE = 64  # Books looked at, and lines written.


class Gone(Struct, array_like=True):
    """Interest that has left the books, and is still to be reported."""

    outcome: Literal["lapsed", "withdrawn"]
    why: str
    entries: list[Entry]  # The oldest last.


class Backlog(Struct, omit_defaults=True):
    gone: list[Gone] = []
    halted: list[str] = []  # The halted classes whose quotes have been withdrawn, or are in `to_clear`.
    to_clear: dict[str, dict[str, None]] = {}  # By class, the series whose quotes are still to be withdrawn.
    to_open: list[str] = []  # The classes with a queue that may have opened. The first to be looked at is last.

    def __bool__(self) -> bool:
        return bool(self.gone or self.to_clear or self.to_open)

    def note_gone(self, outcome: Literal["lapsed", "withdrawn"], why: str, entries: list[Entry]) -> None:
        if entries:
            self.gone.append(Gone(outcome, why, entries[::-1]))

    def note_status(self, books: Books, gate: Gate, classes: Classes) -> None:
        """Some class may have opened or halted."""
        self.to_open = [*reversed(books.waiting)]
        if classes.general.withdraws_any_quotes:
            chosen = (name for name in books.members if classes.rules(name).withdraw_quotes_on_halt)
            before, self.halted = set(self.halted), [name for name in chosen if gate.is_halted(name)]
            for name in self.halted:
                if name not in before and name in books.by_class:
                    self.to_clear[name] = dict.fromkeys(reversed(books.by_class[name]))

    def work(self, books: Books, gate: Gate, reports: Reports, classes: Classes) -> None:
        """One slice. An auction is never cut short, so the last may run over."""
        looks = 0
        while self and (looks := looks + 1) + len(reports.messages) <= SLICE:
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
        book = books.by_series.get((name, series))
        if book and _take(self.to_clear, name, series):
            for quote in _quotes_in(book):
                book.remove(quote)
                reports.gone(quote, "withdrawn", "The class has halted.", classes.general.book.citation)
        if book and name in books.waiting and gate.is_open(name) and _take(books.waiting, name, series) and book.queue:
            reopening.hold(book, books, reports, classes.rules(name))


def _take(by_class: dict[str, dict[str, None]] | dict[str, dict[str, Book]], name: str, series: str) -> bool:
    if series not in by_class.get(name, ()):
        return False
    del by_class[name][series]
    if not by_class[name]:
        del by_class[name]
    return True


def _quotes_in(book: Book) -> list[Entry]:
    return [each for ladder in book.ladders.values() for level in ladder for each in level.crowd if each.is_quote]
