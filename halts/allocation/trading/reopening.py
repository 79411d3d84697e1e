"""Runs the opening auction on a book: gathers the entries, reports the fills, and rests or cancels the remainder."""

from collections import defaultdict
from typing import NamedTuple

from halts.allocation.book.books import Books
from halts.allocation.book.reports import Reports
from halts.allocation.book.resting import Entry
from halts.allocation.book.series import Book
from halts.allocation.events import OPPOSITE, SIGN, Side
from halts.allocation.explain import Message, Reply, counted
from halts.allocation.rules import raes
from halts.allocation.rules.parameters import AllocationRules
from halts.allocation.trading import auction, protections
from halts.allocation.trading.gate import Gate
from halts.allocation.trading.matching import trade_through
from state_machines.units import price_text


class Plan(NamedTuple):
    """An auction's participants by side and limit, their price protections, and the clearing price if any."""

    sides: dict[Side, dict[int, list[Entry]]]
    stops: dict[Entry, protections.Stop]
    clearing: auction.Clearing | None


def plan(book: Book, rules: AllocationRules) -> Plan:
    sides: dict[Side, dict[int, list[Entry]]] = {side: _resting(book, side) for side in SIGN}
    away = {side: found[0] for side in SIGN if (found := raes.best_away(side, book.away.values()))}
    best = {side: away.get(side) or _best_against(book, side) for side in SIGN} if rules.price_protection else {}
    stops = {}
    for each in book.queue:
        if stop := protections.price_stop(each.side, each.price, best.get(each.side), rules.price_protection):
            stops[each] = stop
        limit = auction.on_tick(stop.price, each.side, rules.ticks) if stop else each.price
        sides[each.side][limit].append(each)
    midpoint = sum(away.values()) // 2 if len(away) == 2 else None
    return Plan(sides, stops, auction.clearing(sides["buy"], sides["sell"], rules.ticks, midpoint))


def _resting(book: Book, side: Side) -> dict[int, list[Entry]]:
    """Return one side's resting entries by price, only as deep as the opposite side's queue could trade."""
    found, wanted = defaultdict(list), sum(each.size for each in book.queue if each.side != side)
    for level in book.ladders[side]:
        found[level.price] = [*level.customers, *level.crowd]
        if (wanted := wanted - sum(each.size for each in found[level.price])) < 0:
            break
    return found


def _best_against(book: Book, side: Side) -> int | None:
    """Return the opposite price from which price protection is measured for an order on `side`.

    A queued order may itself be mistyped, so queued orders count only if there is no resting entry or queued quote.
    """
    queued = [each for each in book.queue if each.side != side]
    sound = [book.ladders[OPPOSITE[side]].best_price(), *(each.price for each in queued if each.is_quote)]
    limits = [*filter(None, sound)] or [each.price for each in queued if each.price]
    return min(limits, key=lambda price: SIGN[side] * price, default=None)


def expected(book: Book, rules: AllocationRules) -> tuple[Message, str]:
    """Return the fields and the sentence with which a `depth` answer describes the pending auction."""
    found = plan(book, rules).clearing
    price, matched, imbalance = found or (None, 0, 0)
    fields = {"queued": sum(each.size for each in book.queue), "expected_price": price and price_text(price)}
    text = f"The auction would match {_in_words(found)}." if found else "Nothing would trade in the auction."
    return fields | {"expected_size": matched, "imbalance": imbalance}, text


def _in_words(found: auction.Clearing) -> str:
    left = f"{abs(found.imbalance):,} left to {'buy' if found.imbalance > 0 else 'sell'}"
    return (
        f"{counted(found.matched)} at {price_text(found.price)}, with {left if found.imbalance else 'none left over'}"
    )


def cancel_refused_market_orders(option_class: str, book: Book, gate: Gate, reports: Reports) -> None:
    """Cancel the queued market orders if the class opens while its stock is in a limit state or a straddle."""
    orders = [each for each in book.queue if not each.price]
    refusals = gate.market_orders.refusals(option_class, (each.id for each in orders))
    for order, refusal in zip(orders, refusals, strict=True):
        if refusal:
            book.withdraw(order)
            reports.gone(order, "cancelled", refusal.text, refusal.rule)
            reports.messages[-1] |= refusal.fields


def hold(book: Book, books: Books, reports: Reports, rules: AllocationRules) -> None:
    """Hold the auction, which empties the book's queue."""
    first, (sides, stops, found) = next(iter(book.queue)), plan(book, rules)
    if found:
        fields = {"series": first.series, "price": price_text(found.price), "size": found.matched}
        text = f"The auction in {first.series} matches {_in_words(found)}."
        flags = [flag for side in SIGN for flag in trade_through(book, side, found.price, rules)]
        reply = Reply("auction", rules.auction.citation, text, fields | {"imbalance": found.imbalance, "flags": flags})
        reports.announce(reply, first.option_class)
        buyers, sellers = ([*auction.shares(sides[side], side, found.matched, rules)] for side in SIGN)
        for buyer, seller, size in auction.pairs(buyers, sellers):
            reports.auction_fill(first, buyer, seller, size, found.price, rules.auction.citation)
        book.settle({award.to: award.contracts for award in (*buyers, *sellers)})
    # Resting entries arrived before queued entries, so appending the queue preserves time priority.
    for each in [*book.queue]:
        if each.price and each.queued == "day" and each not in stops:
            del book.queue[each]
            each.queued = None
            books.rest(book, each)
        else:
            book.withdraw(each)
            why = stops[each].text if each in stops else "The auction did not fill it, and it may not rest."
            reports.gone(each, "cancelled", why, rules.auction.citation)
