"""Trades an incoming order or quote against the book. `Matching` is the base of the order and quote handlers."""

from halts.allocation.book.books import Books
from halts.allocation.book.reports import Reports
from halts.allocation.book.resting import Entry
from halts.allocation.book.series import NO_TERMS, Book
from halts.allocation.events import OPPOSITE, SIGN, Side
from halts.allocation.explain import Message, awards
from halts.allocation.rules import raes
from halts.allocation.rules.entitlements import Terms
from halts.allocation.rules.parameters import AllocationRules
from halts.allocation.trading import protections
from halts.allocation.trading.gate import Gate
from state_machines.units import price_text


class Matching:
    def __init__(self, books: Books, gate: Gate, reports: Reports) -> None:
        self._books, self._gate, self._reports = books, gate, reports

    def _trade(self, book: Book, entry: Entry, rules: AllocationRules, flags: list[Message]) -> bool:
        """Match the entry, report its fills and append to `flags`. Return False if a protection cancels the rest."""
        stop = None
        if rules.has_protections:
            stop = (protections.stop_in_queue if entry.queued else protections.stop_of)(book, entry, rules)
        if not entry.queued and book.would_trade(entry.side, limit := stop.price if stop else entry.price):
            self._sweep(book, entry, rules, limit, flags)
        if stop and entry.size:
            flags.append(stop.flag())
            return False
        return True

    def _sweep(self, book: Book, entry: Entry, rules: AllocationRules, limit: int, flags: list[Message]) -> None:
        away, terms = raes.best_away(entry.side, book.away.values()) if book.away else None, NO_TERMS
        if entry.preferred:
            sign, best = SIGN[entry.side], book.ladders[OPPOSITE[entry.side]].best_price() or 0
            terms = Terms(entry.preferred) if away is None or sign * best <= sign * away[0] else terms
        for price, steps in book.sweep(entry, rules, terms, limit):
            self._reports.fills(entry, awards(steps), price)
        if away:
            flags += trade_through(book, entry.side, price, rules)


def trade_through(book: Book, side: Side, price: int, rules: AllocationRules) -> list[Message]:
    """Return a trade-through flag if another exchange shows `side` a better price, or else an empty list."""
    away = raes.best_away(side, book.away.values())
    if not (away and SIGN[side] * price > SIGN[side] * away[0]):
        return []
    text = f"It traded at {price_text(price)} while {away[1]} showed {price_text(away[0])}."
    return [{"flag": "trade_through", "rule": rules.due_diligence.citation, "text": text}]


def keeps_place(old: Entry | None, new: Entry) -> bool:
    """Return whether `new` keeps the time priority of `old`: the price is the same, and the size no larger.

    Such a change is a partial cancel, so it is allowed during a halt.
    """
    return old is not None and new.price == old.price and new.size <= old.size
