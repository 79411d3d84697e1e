"""Handles new orders, cancels and replacements. Each handler finishes its checks before it changes anything."""

from msgspec.structs import replace

from halts.allocation.book import limits
from halts.allocation.book.resting import Entry
from halts.allocation.book.series import Book, Level
from halts.allocation.events import OPPOSITE, SIGN, Order, Replace
from halts.allocation.explain import Award, Message, Reply, counted, refused
from halts.allocation.rules import floor, raes
from halts.allocation.rules.parameters import AllocationRules
from halts.allocation.rules.shares import by_time
from halts.allocation.trading import protections
from halts.allocation.trading.matching import Matching, keeps_place
from state_machines.events import Rejected
from state_machines.units import price_text, quoted


class Orders(Matching):
    def order(self, order: Order, rules: AllocationRules) -> Reply:
        capacity, books = rules.capacity, self._books
        if order.size > capacity.contracts or (order.price and order.price % rules.ticks.at(order.price)):
            capacity.check_size(order.size)
            rules.ticks.check(order.price)
        if order.id in books.resting:
            raise Rejected(f"the id {quoted(order.id)} was already used for an order that is resting")
        book = books.get(order, capacity)
        entry = Entry(
            order.id,
            order.role,
            order.size,
            key=order.id,
            option_class=order.option_class,
            series=order.series,
            side=order.side,
            price=int(order.price or 0),
            preferred=order.preferred,
            floor_broker=order.floor_broker,
            member=order.member,
        )
        may_rest = order.price is not None and order.time_in_force == "day" and order.route == "book"
        if may_rest and (order.role != "customer" or len(books.resting) >= capacity.resting):
            limits.check_room(book, [entry], capacity)
        if refusal := self._gate.refusal(order.option_class, order.id):
            if not order.queue:
                return refusal
            entry.queued = order.time_in_force
            limits.check_queue(book, [entry], capacity)
            return self._enter(book, entry, rules, may_rest=True)
        if order.price is None and (refusal := self._gate.market_orders.refusal(order.option_class, order.id)):
            return refusal
        if order.protect:
            return refused(floor.book_or_protect(rules))
        if order.route == "raes":
            return self._raes(book, entry, rules)
        if entry.size > capacity.sweep:
            limits.check_sweep(book, entry, capacity)
        return self._enter(book, entry, rules, may_rest=may_rest)

    def _enter(self, book: Book, entry: Entry, rules: AllocationRules, *, may_rest: bool, blocked: int = 0) -> Reply:
        """Match a validated order, and then rest, queue or cancel its remainder. `Books.rest` explains `blocked`."""
        size = entry.size
        flags: list[Message] = []
        marketable = floor.is_marketable(entry.side, entry.price or None, book.ladders[entry.side].best_price())
        is_stopped = not self._trade(book, entry, rules, flags)
        filled, left, may_rest = size - entry.size, entry.size, may_rest and not is_stopped
        if not left:
            outcome, text = "filled", f"Filled {counted(size)}."
        elif not may_rest:
            outcome, text = "cancelled", f"Filled {filled:,} of {counted(size)} at once, and cancelled the rest."
            text += f" {flags[-1]['text']}" if is_stopped else ""
        else:
            self._books.rest(book, entry, blocked)
            if entry.queued:
                return _queued(entry, 0, rules)
            outcome, text = "resting", f"Booked to {entry.side} {left:,} {entry.series} at {price_text(entry.price)}"
            text += f", after {filled:,} filled." if filled else "."
        fields = _fields(entry, filled, left * may_rest, left * (not may_rest), flags)
        fields["marketable"] = marketable
        return Reply(outcome, rules.regime if filled else rules.book.citation, text, fields)

    def cancel(self, entry: Entry, rules: AllocationRules) -> Reply:
        flags = _blocking_flags(entry, _redirects_caused(entry, self._books.of(entry).withdraw(entry)), rules)
        text = f"Cancelled {counted(entry.size)} of {entry.id}{', and flagged it for review' * bool(flags)}."
        rule = rules.raes_blocking if flags else rules.book
        return Reply("cancelled", rule.citation, text, _fields(entry, 0, 0, entry.size, flags))

    def replace(self, change: Replace, old: Entry, rules: AllocationRules) -> Reply:
        """Change an order's size or price. An order queued for the auction stays queued, whatever the change."""
        new = replace(old, size=change.size or old.size, price=int(change.price or old.price))
        rules.capacity.check_size(new.size)
        rules.ticks.check(change.price)
        if keeps_place(old, new):
            self._books.resting.cut({old: (cut := old.size - new.size)})
            text = f"{old.id} keeps its place, for {counted(new.size)}."
            if old.queued:
                return _queued(old, cut, rules)
            return Reply("resting", rules.book.citation, text, _fields(old, 0, new.size, cut, []))
        book = self._books.of(old)
        limits.check_room(book, [new], rules.capacity)
        if not old.queued and (refusal := self._gate.refusal(old.option_class, change.id)):
            if not change.queue:
                return refusal
            new.queued = "day"
        if new.queued:
            limits.check_queue(book, [new], rules.capacity)
        limits.check_sweep(book, new, rules.capacity)
        blocked = _redirects_caused(old, book.withdraw(old))
        if new.price == old.price:
            return self._enter(book, new, rules, may_rest=True, blocked=blocked)
        reply = self._enter(book, new, rules, may_rest=True)
        reply.fields["flags"] += _blocking_flags(old, blocked, rules)
        return reply

    def _raes(self, book: Book, entry: Entry, rules: AllocationRules) -> Reply:
        """Handle an order sent to RAES, the automatic execution system, which fills quoters in rotation."""
        level = book.ladders[OPPOSITE[entry.side]].best()
        routing = _route_raes(book, level, entry, rules)
        if routing.price and rules.has_protections and _is_stopped(book, entry, rules):
            return self._enter(book, entry, rules, may_rest=False)  # `_enter` cancels the order before any fill.
        if level and routing.outcome == "par":
            level.redirects += 1
        elif level and routing.price:
            members, quotes = self._books.members[entry.option_class], {quote.id: quote for quote in level.crowd}
            shares = by_time(entry.size, (quotes[member] for member in members if member in quotes))
            for quote, contracts in shares.items():
                members[str(quote.id)] = members.pop(str(quote.id))
                # RG98-60 requires the same fill notice whether or not the price was stepped up.
                award = Award(quote, contracts, "raes", rules.raes.citation, "its turn on RAES")
                self._reports.fills(entry, [award], routing.price)
            book.settle(shares)
        fields = _fields(entry, entry.size if routing.price else 0, 0, 0, []) | routing.fields()
        return Reply(routing.outcome, routing.rule.citation, routing.text, fields)


def _route_raes(book: Book, level: Level | None, order: Entry, rules: AllocationRules) -> raes.Routing:
    """Decide whether RAES executes the order, by circular RG98-60. `level` is the best on the opposite side."""
    if level is None:
        return raes.unquoted(rules)
    if level.customers or any(each.role == "broker" for each in level.crowd):
        return raes.to_par(order.side, rules)
    if order.role != "customer":
        return raes.to_manual("not_customer", rules.raes, "RAES takes only customers' orders")
    if order.size > (most := rules.raes_size.contracts):
        return raes.to_manual("over_size", rules.raes_size, f"RAES takes at most {counted(most)} in this class")
    away = raes.best_away(order.side, book.away.values(), rules.raes.excluded_exchanges)
    routing = raes.price_order(order.side, level.price, away, rules, rules.ticks, rules.step_up)
    if routing.price and order.price and SIGN[order.side] * (routing.price - order.price) > 0:
        return raes.to_manual("limit", rules.raes, f"its limit does not reach {price_text(routing.price)}")
    if routing.price and order.size > sum(quote.size for quote in level.crowd):
        return raes.to_manual("quote_too_small", rules.raes, "the quotes at CBOE's best price are too small for it")
    return routing


def _is_stopped(book: Book, entry: Entry, rules: AllocationRules) -> bool:
    """Return whether a protection would cancel the order before its first fill."""
    stop = protections.stop_of(book, entry, rules)
    return bool(stop and not book.would_trade(entry.side, stop.price))


def _queued(entry: Entry, cancelled: int, rules: AllocationRules) -> Reply:
    limit = price_text(entry.price) if entry.price else "the market"
    text = f"Queued for the auction, to {entry.side} {entry.size:,} {entry.series} at {limit}."
    return Reply("queued", rules.auction.citation, text, _fields(entry, 0, 0, cancelled, []) | {"queued": entry.size})


def _redirects_caused(entry: Entry, level: Level | None) -> int:
    """Return how many RAES orders were redirected to the floor (PAR) while the entry rested at its price."""
    return level.redirects - entry.redirects_before if level else 0


def _blocking_flags(entry: Entry, blocked: int, rules: AllocationRules) -> list[Message]:
    """Flag a broker's withdrawn order for review if it caused RAES orders to be redirected.

    The rule forbids blocking RAES on purpose. Only a person can judge intent, so the withdrawal is not refused.
    """
    if not (blocked and (entry.floor_broker or entry.role == "broker")):
        return []
    text = f"It was withdrawn after {counted(blocked, 'RAES order')} at {price_text(entry.price)} went to PAR."
    flag = {"flag": "raes_blocking", "rule": rules.raes_blocking.citation, "text": text}
    return [flag | {"floor_broker": entry.floor_broker, "redirected": blocked}]


def _fields(entry: Entry, filled: int, resting: int, cancelled: int, flags: list[Message]) -> Message:
    return {
        "series": entry.series,
        "order": entry.id,
        "filled": filled,
        "resting": resting,
        "cancelled": cancelled,
        "flags": flags,
    }
