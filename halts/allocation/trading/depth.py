"""Answers a `depth` request: a book's size at each price, and the national best bid and offer."""

from itertools import islice

from halts.allocation.book.series import Book, Level
from halts.allocation.events import OPPOSITE, Depth
from halts.allocation.explain import Message, Reply
from halts.allocation.rules import raes
from halts.allocation.rules.parameters import AllocationRules
from halts.allocation.trading import reopening
from state_machines.units import price_text


def answer(request: Depth, book: Book, rules: AllocationRules) -> Reply:
    fields: Message = {"series": request.series}
    for side, ladder in book.ladders.items():
        name = "bid" if side == "buy" else "ask"
        fields[f"{name}s"] = [_level_fields(level) for level in islice(ladder, request.levels)]
        away = raes.best_away(OPPOSITE[side], book.away.values())
        ranks = [ladder.sign * price for price in (ladder.best_price(), away and away[0]) if price]
        fields[f"national_{name}"] = price_text(abs(max(ranks))) if ranks else None
    market = market_text(book.ladders["buy"].best_price(), book.ladders["sell"].best_price())
    text = f"CBOE shows {market} in {request.series}."
    if book.queue:
        more, words = reopening.expected(book, rules)
        fields, text = fields | more, f"{text} {words}"
    return Reply("shown", rules.book.citation, text, fields)


def _level_fields(level: Level) -> Message:
    customers, crowd = (sum(each.size for each in queue) for queue in (level.customers, level.crowd))
    return {"price": price_text(level.price), "size": customers + crowd, "customer_size": customers}


def market_text(bid: int | None, ask: int | None) -> str:
    return f"{price_text(bid) if bid else 'no'} bid, {price_text(ask) if ask else 'none'} offered"
