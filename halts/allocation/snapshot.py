"""Saves the books as plain data, and restores them from it."""

from datetime import date
from typing import Literal

from msgspec import Struct

from halts.allocation.book.resting import Entry
from halts.allocation.book.series import Book
from halts.allocation.events import Away, QuoterRole, Side
from halts.allocation.exchange import Exchange
from halts.allocation.trading.backlog import Backlog


class SeriesSnapshot(Struct, array_like=True):
    option_class: str
    series: str
    away: list[Away]
    redirects: list[tuple[Side, int, int]]  # Side, price and count.


class BooksSnapshot(Struct):
    format: Literal[1]
    day: date
    fill_count: int
    series: list[SeriesSnapshot]
    resting: list[Entry]  # In order of arrival, from which `restore` rebuilds time priority.
    members: dict[str, dict[str, QuoterRole]]
    waiting: dict[str, list[str]] = {}
    backlog: Backlog | None = None


def take(exchange: Exchange) -> BooksSnapshot | None:
    if exchange.day is None:
        return None
    exchange.withdraw()
    books = exchange.books
    return BooksSnapshot(
        1,
        exchange.day,
        exchange.reports.fill_count,
        [SeriesSnapshot(*key, list(book.away.values()), _redirects(book)) for key, book in books.by_series.items()],
        [*books.resting.values()],
        books.members,
        {name: [*series] for name, series in books.waiting.items()},
        exchange.backlog,
    )


def _redirects(book: Book) -> list[tuple[Side, int, int]]:
    ladders = book.ladders.items()
    return [(side, level.price, level.redirects) for side, ladder in ladders for level in ladder if level.redirects]


def restore(exchange: Exchange, state: BooksSnapshot) -> None:
    exchange.begin(state.day)
    books = exchange.books
    exchange.reports.fill_count, books.members = state.fill_count, state.members
    exchange.backlog = Backlog() if state.backlog is None else state.backlog
    for series in state.series:
        books.keep(book := Book(books.resting), series.option_class, series.series)
        book.away = {quote.exchange: quote for quote in series.away}
    for entry in state.resting:
        (books.of(entry).enqueue if entry.queued else books.of(entry).add)(entry)
    books.waiting = {
        name: {each: books.by_class[name][each] for each in names} for name, names in state.waiting.items()
    }
    for series in state.series:
        for side, price, count in series.redirects:
            ladder = books.by_series[series.option_class, series.series].ladders[side]
            ladder.levels[ladder.sign * price].redirects = count
