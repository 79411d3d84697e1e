"""Every series' book for one trade date: a request goes in, and its answer and fills come out.

Each handler makes its checks (which raise Rejected) and asks the gate before it changes anything.
"""

from collections.abc import Callable
from datetime import date

from msgspec.structs import replace

from halts.allocation import calculator, depth, floor, gate, limits, raes
from halts.allocation.book import NO_TERMS, Book, Entry, Key
from halts.allocation.entitlements import Terms
from halts.allocation.events import (
    OPPOSITE,
    SIGN,
    AnyQuestion,
    AnyRequest,
    Away,
    AwayQuote,
    Cancel,
    Depth,
    Malformed,
    OptionQuote,
    Order,
    QuoterRole,
    Replace,
    SeriesEvent,
    Side,
)
from halts.allocation.explain import Award, Message, Reply, awards, counted, refused, rejected
from halts.allocation.rules import AllocationRules
from halts.allocation.shares import by_time
from state_machines.events import Rejected
from state_machines.records.ledger import Ledger
from state_machines.units import Instant, price_text, quoted

VERBS = {"buy": "buys", "sell": "sells"}


class Exchange:
    def __init__(self, rules_for: Callable[[date], AllocationRules]) -> None:
        self._rules_for = rules_for
        self.fill_count = 0
        self.day: date | None = None
        self.books: dict[tuple[str, str], Book] = {}
        self.resting: dict[Key, Entry] = {}
        # What the gate once told requests that are being applied again under other rules. A trade must stand.
        self.let_through: dict[str | int, bool] = {}
        # Each class's quoters, in the order of their turns on RAES.
        self.members: dict[str, dict[str, QuoterRole]] = {}

    def begin(self, day: date) -> None:
        """Every order and quote is good for one trade date."""
        self.day, self._rules = day, self._rules_for(day)
        self.books, self.resting, self.members = {}, {}, {}

    def apply(
        self, request: AnyRequest, day: date, now_ns: int, ledger: Ledger, stale_lists: tuple[str, ...] = ()
    ) -> list[Message]:
        """The answer, then any fills. `ledger` must already have been brought up to `now_ns`."""
        if day != self.day:
            self.begin(day)
        self._ledger, self._time, self._request_id = ledger, str(Instant(now_ns)), request.id
        self._stale_lists = stale_lists
        self._fills: list[Message] = []
        option_class = None
        try:
            if isinstance(request, Cancel | Replace):
                entry = self._find(request.order)
                option_class = entry.option_class
                rules = self._rules.of_class(option_class)
                if isinstance(request, Cancel):
                    reply = self._cancel(entry, rules)
                else:
                    reply = self._replace(request, entry, rules)
            else:
                option_class = request.option_class
                reply = self._dispatch(request, self._rules.of_class(option_class))
        except Rejected as error:
            reply = rejected(str(error))
        return [reply.answer(request.id, self._time, option_class), *self._fills]

    def _dispatch(
        self, request: Order | OptionQuote | AwayQuote | Depth | Malformed | AnyQuestion, rules: AllocationRules
    ) -> Reply:
        match request:
            case Order():
                return self._order(request, rules)
            case OptionQuote():
                return self._quote(request, rules)
            case AwayQuote():
                return self._away_quote(request, rules)
            case Depth():
                return depth.answer(request, self.books.get((request.option_class, request.series)) or Book({}), rules)
            case Malformed():
                raise Rejected(request.cause)
        if request.option_class is None:
            raise Rejected("missing 'class', without which it is not known whether the option is trading")
        reply = calculator.answer(request, rules)
        if shut := self._shut(request.option_class):
            shut.fields |= calculator.untraded(request)
        return shut or reply

    # Checks

    def _shut(self, option_class: str) -> Reply | None:
        refusal = gate.refusal(self._ledger.latest, option_class, self._stale_lists)
        if self._request_id in self.let_through:
            return None if self.let_through[self._request_id] else refusal or gate.refused_before()
        return refusal

    def _find(self, order_id: str | int) -> Entry:
        if entry := self.resting.get(order_id):
            return entry
        raise Rejected(f"the order id {quoted(order_id)} is unknown: no order with it is resting")

    def _book(self, event: SeriesEvent, rules: AllocationRules) -> Book:
        """A new book is not kept until something rests in it."""
        if book := self.books.get((event.option_class, event.series)):
            return book
        if len(self.books) >= rules.capacity.series:
            raise Rejected(f"a new series would pass the limit of {rules.capacity.series:,} in a trade date")
        return Book(self.resting)

    # Orders

    def _order(self, order: Order, rules: AllocationRules) -> Reply:
        rules.capacity.check_size(order.size)
        rules.ticks.check(order.price)
        if order.id in self.resting:
            raise Rejected(f"the id {quoted(order.id)} was already used for an order that is resting")
        book = self._book(order, rules)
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
        )
        may_rest = order.price is not None and order.time_in_force == "day" and order.route == "book"
        if may_rest:
            limits.check_room(book, [entry], rules.capacity)
        if shut := self._shut(order.option_class):
            return shut
        if order.protect:
            return refused(floor.book_or_protect(rules))
        if order.route == "raes":
            return self._raes(book, entry, rules)
        limits.check_sweep(book, entry, rules.capacity)
        return self._enter(book, entry, rules, may_rest=may_rest)

    def _enter(self, book: Book, entry: Entry, rules: AllocationRules, *, may_rest: bool, blocked: int = 0) -> Reply:
        size, limit = entry.size, price_text(entry.price) if entry.price else None
        marketable = floor.is_marketable(entry.side, entry.price or None, book.ladders[entry.side].best_price())
        flags = self._trade(book, entry, rules)
        filled, left = size - entry.size, entry.size
        if not left:
            outcome, text = "filled", f"Filled {counted(size)}."
        elif may_rest:
            self._rest(book, entry, blocked)
            outcome, text = "resting", f"Booked to {entry.side} {left:,} {entry.series} at {limit}"
            text += f", after {filled:,} filled." if filled else "."
        else:
            outcome, text = "cancelled", f"Filled {filled:,} of {counted(size)} at once, and cancelled the rest."
        fields = _order_fields(entry, filled, left * may_rest, left * (not may_rest), flags)
        fields["marketable"] = marketable
        return Reply(outcome, rules.regime if filled else rules.book.citation, text, fields)

    def _rest(self, book: Book, entry: Entry, blocked: int = 0) -> None:
        self.books[entry.option_class, entry.series] = book
        entry.redirects_before = book.add(entry).redirects - blocked

    def _trade(self, book: Book, entry: Entry, rules: AllocationRules) -> list[Message]:
        """Sweep the book and write the fills. Returns any flags."""
        best = book.ladders[OPPOSITE[entry.side]].best_price()
        if best is None or (entry.price and not book.would_trade(entry.side, entry.price)):
            return []
        sign, away = SIGN[entry.side], raes.best_away(entry.side, book.away.values()) if book.away else None
        at_nbbo = away is None or sign * best <= sign * away[0]
        trades = book.sweep(entry, rules, Terms(entry.preferred) if entry.preferred and at_nbbo else NO_TERMS)
        for price, steps in trades:
            for award in awards(steps):
                self._fill(entry, award, price)
        if away and sign * (worst := trades[-1][0]) > sign * away[0]:
            text = f"It traded at {price_text(worst)} while {away[1]} showed {price_text(away[0])}."
            return [{"flag": "trade_through", "rule": rules.due_diligence.citation, "text": text}]
        return []

    def _fill(self, entry: Entry, award: Award, price: int) -> None:
        self.fill_count += 1
        maker, at = award.to, price_text(price)
        buyer, seller = (entry, maker) if entry.side == "buy" else (maker, entry)
        verb = VERBS[OPPOSITE[entry.side]]
        self._fills.append(
            {
                "type": "fill",
                "time": self._time,
                "class": entry.option_class,
                "rule": award.rule,
                "text": f"{maker.id} {verb} {award.contracts:,} {entry.series} at {at}: {award.why}.",
                "step": award.step,
                "seq": self._ledger.seq,
                "number": self.fill_count,
                "request": self._request_id,
                "series": entry.series,
                "price": at,
                "size": award.contracts,
                "side": entry.side,
                "buyer": buyer.id,
                "seller": seller.id,
                "role": maker.role,
                "entitlement": award.entitlement,
            }
        )

    def _cancel(self, entry: Entry, rules: AllocationRules) -> Reply:
        blocked = self.books[entry.option_class, entry.series].remove(entry).redirects - entry.redirects_before
        flags = _blocking_flags(entry, blocked, rules)
        text = f"Cancelled {counted(entry.size)} of {entry.id}{', and flagged it for review' * bool(flags)}."
        rule = rules.raes_blocking if flags else rules.book
        return Reply("cancelled", rule.citation, text, _order_fields(entry, 0, 0, entry.size, flags))

    def _replace(self, change: Replace, old: Entry, rules: AllocationRules) -> Reply:
        new = replace(old, size=change.size or old.size, price=int(change.price or old.price))
        rules.capacity.check_size(new.size)
        rules.ticks.check(change.price)
        if _keeps_place(old, new):
            fields = _order_fields(old, 0, new.size, old.size - new.size, [])
            old.size = new.size
            return Reply("resting", rules.book.citation, f"{old.id} keeps its place, for {counted(new.size)}.", fields)
        book = self.books[old.option_class, old.series]
        limits.check_room(book, [new], rules.capacity)
        if shut := self._shut(old.option_class):
            return shut
        limits.check_sweep(book, new, rules.capacity)
        blocked = book.remove(old).redirects - old.redirects_before
        if new.price == old.price:
            return self._enter(book, new, rules, may_rest=True, blocked=blocked)
        reply = self._enter(book, new, rules, may_rest=True)
        reply.fields["flags"] += _blocking_flags(old, blocked, rules)
        return reply

    # RAES

    def _raes(self, book: Book, entry: Entry, rules: AllocationRules) -> Reply:
        level = book.ladders[OPPOSITE[entry.side]].best()
        routing = raes.route(book, level, entry, rules)
        if level and routing.outcome == "par":
            level.redirects += 1
        elif level and routing.price:
            members, quotes = self.members[entry.option_class], {quote.id: quote for quote in level.crowd}
            shares = by_time(entry.size, (quotes[member] for member in members if member in quotes))
            for quote, contracts in shares.items():
                members[str(quote.id)] = members.pop(str(quote.id))
                # The same notice whether or not the price was stepped up, as RG98-60 requires.
                award = Award(quote, contracts, "raes", rules.raes.citation, "its turn on RAES")
                self._fill(entry, award, routing.price)
            book.settle(shares)
        fields = _order_fields(entry, entry.size if routing.price else 0, 0, 0, []) | routing.fields()
        return Reply(routing.outcome, routing.rule.citation, routing.text, fields)

    # Quotes

    def _quote(self, quote: OptionQuote, rules: AllocationRules) -> Reply:
        rules.capacity.check_size(max(quote.bid_size or 0, quote.ask_size or 0))
        rules.ticks.check(quote.bid, quote.ask)
        limits.check_member(quote, self.members.get(quote.option_class, {}), rules.capacity)
        book = self._book(quote, rules)
        sides = _side_of(quote, "buy", quote.bid, quote.bid_size), _side_of(quote, "sell", quote.ask, quote.ask_size)
        fresh = [new for new in sides if new.size and not _keeps_place(self.resting.get(new.key), new)]
        if not (quote.bid or quote.ask or any(side.key in self.resting for side in sides)):
            raise Rejected(f"{quote.member} has no quote in {quote.series} to withdraw")
        limits.check_room(book, fresh, rules.capacity)
        if fresh and (shut := self._shut(quote.option_class)):
            return shut
        for new in fresh:
            limits.check_sweep(book, new, rules.capacity)
        # Both old sides go before either new one trades, so that a member never meets its own quote.
        for new in sides:
            if old := self.resting.get(new.key):
                if new.size and new not in fresh:
                    old.size = new.size
                else:
                    book.remove(old)
        self.members.setdefault(quote.option_class, {}).setdefault(quote.member, quote.role)
        flags = []
        for new in fresh:
            flags += self._trade(book, new, rules)
            if new.size:
                self._rest(book, new)
        bid, ask = sides
        filled = (quote.bid_size or 0) + (quote.ask_size or 0) - bid.size - ask.size
        shown = [
            f"{verb} {e.size:,} at {price_text(e.price)}" for verb, e in (("bids", bid), ("offers", ask)) if e.size
        ]
        text = f"{quote.member} {' and '.join(shown) or 'has no quote'} in {quote.series}"
        text += f", after {filled:,} filled." if filled else "."
        fields = {"series": quote.series, "filled": filled, "bid_size": bid.size, "ask_size": ask.size, "flags": flags}
        outcome = "resting" if shown else "filled" if filled else "cancelled"
        return Reply(outcome, rules.regime if filled else rules.book.citation, text, fields)

    def _away_quote(self, quote: AwayQuote, rules: AllocationRules) -> Reply:
        """News of another market, so it is taken during a halt too."""
        rules.ticks.check(quote.bid, quote.ask)
        book = self._book(quote, rules)
        if not (quote.bid or quote.ask):
            book.away.pop(quote.exchange, None)
        elif quote.exchange in book.away or len(book.away) < rules.capacity.exchanges:
            book.away[quote.exchange] = Away(quote.exchange, quote.bid, quote.ask)
            self.books[quote.option_class, quote.series] = book
        else:
            raise Rejected(f"a new exchange would pass the limit of {rules.capacity.exchanges:,} in a series")
        text = f"{quote.exchange} shows {depth.market_text(quote.bid, quote.ask)} in {quote.series}."
        return Reply("noted", rules.book.citation, text, {"series": quote.series})


def _keeps_place(old: Entry | None, new: Entry) -> bool:
    """Such a change is only a part cancel, and so is also allowed in a halt."""
    return old is not None and new.price == old.price and new.size <= old.size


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


def _blocking_flags(entry: Entry, blocked: int, rules: AllocationRules) -> list[Message]:
    """For a broker's order that is being withdrawn. The circular forbids a purpose, which only a person can judge."""
    if not (blocked and (entry.floor_broker or entry.role == "broker")):
        return []
    text = f"It was withdrawn after {counted(blocked, 'RAES order')} at {price_text(entry.price)} went to PAR."
    flag = {"flag": "raes_blocking", "rule": rules.raes_blocking.citation, "text": text}
    return [flag | {"floor_broker": entry.floor_broker, "redirected": blocked}]


def _order_fields(entry: Entry, filled: int, resting: int, cancelled: int, flags: list[Message]) -> Message:
    return {
        "series": entry.series,
        "order": entry.id,
        "filled": filled,
        "resting": resting,
        "cancelled": cancelled,
        "flags": flags,
    }
