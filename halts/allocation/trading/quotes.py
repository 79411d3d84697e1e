"""Handles quotes from members and from other exchanges. Each handler makes its checks before it changes anything."""

from halts.allocation.book import limits
from halts.allocation.book.reports import in_words
from halts.allocation.book.resting import Entry
from halts.allocation.book.series import Book
from halts.allocation.events import Away, AwayQuote, OptionQuote, Side
from halts.allocation.explain import Message, Reply
from halts.allocation.rules.parameters import AllocationRules
from halts.allocation.trading import depth
from halts.allocation.trading.matching import Matching, keeps_place
from state_machines.events import Rejected
from state_machines.units import price_text


class Quotes(Matching):
    def quote(self, quote: OptionQuote, rules: AllocationRules, *, refusal_withdraws: bool) -> Reply:
        books = self._books
        rules.capacity.check_size(max(quote.bid_size or 0, quote.ask_size or 0))
        rules.ticks.check(quote.bid, quote.ask)
        limits.check_member(quote, books.members.get(quote.option_class, {}), rules.capacity)
        book = books.get(quote, rules.capacity)
        sides = _side_of(quote, "buy", quote.bid, quote.bid_size), _side_of(quote, "sell", quote.ask, quote.ask_size)
        fresh = [new for new in sides if new.size and not keeps_place(books.resting.get(new.key), new)]
        if not (quote.bid or quote.ask or any(side.key in books.resting for side in sides)):
            raise Rejected(f"{quote.member} has no quote in {quote.series} to withdraw")
        limits.check_room(book, fresh, rules.capacity)
        if fresh and (refusal := self._gate.refusal(quote.option_class, quote.id)):
            if not quote.queue:
                return self._withdraw(book, sides, refusal) if refusal_withdraws else refusal
            limits.check_queue(book, fresh, rules.capacity)
            for new in fresh:
                new.queued = "day"
        for new in fresh:
            limits.check_sweep(book, new, rules.capacity)
        # Both old sides go before either new one trades, so that a member never meets its own quote.
        for new in sides:
            if old := books.resting.get(new.key):
                if new.size and new not in fresh:
                    books.resting.cut({old: old.size - new.size})
                    new.queued = old.queued
                else:
                    book.withdraw(old)
        books.members.setdefault(quote.option_class, {}).setdefault(quote.member, quote.role)
        filled = 0
        flags: list[Message] = []
        for new in fresh:
            size, may_rest = new.size, self._trade(book, new, rules, flags)
            filled, new.size = filled + size - new.size, new.size * may_rest
            if new.size:
                books.rest(book, new)
        return _reply(quote, sides, filled, flags, rules)

    def _withdraw(self, book: Book, sides: tuple[Entry, Entry], refusal: Reply) -> Reply:
        """Withdraw the member's old quote when its new one is refused, since the old prices are unwanted."""
        for old in [self._books.resting[new.key] for new in sides if new.key in self._books.resting]:
            book.withdraw(old)
            refusal.text += f" {in_words(old)} is withdrawn."
            withdrawn = {"side": old.side, "price": price_text(old.price), "size": old.size}
            refusal.fields.setdefault("withdrawn", []).append(withdrawn)
        return refusal

    def away_quote(self, quote: AwayQuote, rules: AllocationRules) -> Reply:
        """Record another exchange's quote. It is only information, so halts and tick sizes do not apply to it."""
        book = self._books.get(quote, rules.capacity)
        if not (quote.bid or quote.ask):
            book.away.pop(quote.exchange, None)
        elif quote.exchange in book.away or len(book.away) < rules.capacity.exchanges:
            book.away[quote.exchange] = Away(quote.exchange, quote.bid, quote.ask)
            self._books.keep(book, quote.option_class, quote.series)
        else:
            raise Rejected(f"a new exchange would pass the limit of {rules.capacity.exchanges:,} in a series")
        text = f"{quote.exchange} shows {depth.market_text(quote.bid, quote.ask)} in {quote.series}."
        return Reply("noted", rules.book.citation, text, {"series": quote.series})


def _reply(
    quote: OptionQuote, sides: tuple[Entry, Entry], filled: int, flags: list[Message], rules: AllocationRules
) -> Reply:
    bid, ask = sides
    shown = [f"{verb} {e.size:,} at {price_text(e.price)}" for verb, e in (("bids", bid), ("offers", ask)) if e.size]
    text = f"{quote.member} {' and '.join(shown) or 'has no quote'} in {quote.series}"
    fields = {"series": quote.series, "filled": filled, "bid_size": bid.size, "ask_size": ask.size, "flags": flags}
    if any(side.queued and side.size for side in sides):
        return Reply("queued", rules.auction.citation, f"{text}, queued for the auction.", fields)
    text += f", after {filled:,} filled." if filled else "."
    outcome = "resting" if shown else "filled" if filled else "cancelled"
    return Reply(outcome, rules.regime if filled else rules.book.citation, text, fields)


def _side_of(quote: OptionQuote, side: Side, price: int | None, size: int | None) -> Entry:
    return Entry(
        quote.member,
        quote.role,
        size or 0,
        key=(quote.option_class, quote.series, quote.member, side),
        option_class=quote.option_class,
        series=quote.series,
        side=side,
        price=int(price or 0),
    )
