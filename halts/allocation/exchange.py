"""The options exchange: it takes a request, checks the market's status, and returns the answer and any fills."""

from collections.abc import Callable, Iterable
from datetime import date

from msgspec.structs import replace

from halts.allocation import calculator
from halts.allocation.book.books import Books
from halts.allocation.book.classes import Classes, normalise_root
from halts.allocation.book.reports import Reports
from halts.allocation.book.resting import Resting
from halts.allocation.book.series import Book
from halts.allocation.events import (
    AnyQuestion,
    AwayQuote,
    Cancel,
    CancelAll,
    Depth,
    Malformed,
    OptionQuote,
    Order,
    Replace,
    Request,
    SeriesEvent,
)
from halts.allocation.explain import Message, Reply, counted, rejected
from halts.allocation.market_status import MarketStatus
from halts.allocation.rules.parameters import AllocationRules
from halts.allocation.trading import depth
from halts.allocation.trading.backlog import Backlog, Gone
from halts.allocation.trading.gate import Gate
from halts.allocation.trading.orders import Orders
from halts.allocation.trading.quotes import Quotes
from halts.allocation.trading.withdrawal import SLICE_ENTRIES, Withdrawal
from state_machines.events import Rejected
from state_machines.status import Status
from state_machines.units import time_text


class Exchange:
    def __init__(self, market: MarketStatus, rules_for: Callable[[date], AllocationRules]) -> None:
        self._market, self._rules_for = market, rules_for
        self.gate, self.reports, self.backlog, self.books = Gate(market), Reports(), Backlog(), Books(Resting())
        self.withdrawal: Withdrawal | None = None  # A `cancel_all` whose entries are not all out of the books yet.
        self.past_books: list[Books] = []  # Earlier trade dates' books, which `work` frees in slices.
        self.day: date | None = None
        self.withdraws_refused_quotes = True  # Whether refusing a quote also withdraws the one that it was to replace.

    def begin(self, day: date) -> None:
        """Start a trade date with empty books, since every order and quote is good for one date only."""
        self.withdraw()
        del self.past_books[:-1]  # Free older books at once, so that memory is bounded when events are rare.
        self.backlog = Backlog(self.backlog.gone)
        if lapsed := [*reversed(self.books.resting.values())]:
            self.backlog.gone.append(Gone("lapsed", f"The trade date {self.day} is over.", lapsed))
        if self.books.by_series:
            self.past_books.append(self.books)
        self._classes = Classes(self._rules_for(day), self._market.day.rules.cboe)
        self.day, self.books = day, Books(Resting(self._classes.family))
        self._orders = Orders(self.books, self.gate, self.reports)
        self._quotes = Quotes(self.books, self.gate, self.reports)

    # Reacting to the market's status

    def on_records(self, records: Iterable[Status]) -> None:
        """Add the work that new status records cause to the backlog. `work` carries it out later."""
        if self.day not in (None, self._market.day.date):
            self.begin(self._market.day.date)
        elif any(record.subject.startswith("CBOE") for record in records):
            self.check_gate()

    def check_gate(self) -> None:
        if self.day:
            self.backlog.on_status_change(self.books, self.gate, self._classes)

    def work(self) -> list[Message]:
        """Carry out one slice of the backlog, and return its messages."""
        self._stamp(None)
        self._work()
        return self.reports.take()

    def _work(self) -> None:
        self.withdraw(SLICE_ENTRIES)
        if self.past_books and not self.past_books[-1].discard(SLICE_ENTRIES):
            self.past_books.pop()
        self.backlog.work(self.books, self.gate, self.reports, self._classes)

    def withdraw(self, most: int | None = None) -> None:
        """Remove up to `most` more entries of an unfinished `cancel_all`, or by default all of them."""
        if self.withdrawal and self.withdrawal.remove(most):
            self.withdrawal = None

    def _stamp(self, request_id: str | int | None) -> None:
        reports, market = self.reports, self._market
        reports.time, reports.seq, reports.request_id = time_text(market.now_ns), market.ledger.seq, request_id

    # Requests

    def apply(self, request: Request) -> tuple[Message, list[Message]]:
        """The answer, and every message in order. The market must already stand at the request's time."""
        if self._market.day.date != self.day:
            self.begin(self._market.day.date)
        if self.withdrawal:
            self.withdraw()
        self._stamp(request.id)
        self._class: str | None = None
        self._earlier = 0  # How many messages, from an overdue auction, go before the answer.
        if isinstance(request, SeriesEvent) and request.option_class not in self.books.by_class:
            name = self.books.root_spellings.get(normalise_root(request.option_class))
            request = replace(request, option_class=name) if name else request
        try:
            if type(request) is Order:
                reply = self._orders.order(request, self._enter(request.option_class, request.series))
            else:
                reply = self._dispatch(request)
        except Rejected as error:
            reply = rejected(str(error))
        answer, messages = reply.answer(request.id, self.reports.time, self._class), self.reports.take()
        messages.insert(self._earlier, answer)
        return answer, messages

    def _enter(self, option_class: str | None, series: str | None = None) -> AllocationRules:
        """Return the class's rules. If a series is named, first carry out any backlog for that series' book."""
        self._class = option_class
        if series and option_class and (option_class in self.books.waiting or option_class in self.backlog.to_clear):
            self.backlog.catch_up(option_class, series, self.books, self.gate, self.reports, self._classes)
            self._earlier = len(self.reports.messages)
        return self._classes.rules(option_class) if option_class else self._classes.general

    def _dispatch(self, request: Request) -> Reply:
        match request:
            case OptionQuote():
                rules = self._enter(request.option_class, request.series)
                return self._quotes.quote(request, rules, refusal_withdraws=self.withdraws_refused_quotes)
            case Cancel():
                entry = self.books.find(request.order)
                return self._orders.cancel(entry, self._enter(entry.option_class))
            case Replace():
                entry = self.books.find(request.order)
                rules = self._enter(entry.option_class, entry.series)
                return self._orders.replace(request, self.books.find(request.order), rules)
            case CancelAll():
                return self._cancel_all(request, self._enter(request.option_class))
            case AwayQuote():
                return self._quotes.away_quote(request, self._enter(request.option_class))
            case Depth():
                rules = self._enter(request.option_class, request.series)
                book = self.books.by_series.get((request.option_class, request.series))
                return depth.answer(request, book or Book(Resting()), rules)
            case Malformed():
                self._class = request.option_class
                raise Rejected(request.cause)
        assert isinstance(request, AnyQuestion)
        return self._question(request, self._enter(request.option_class))

    def _question(self, request: AnyQuestion, rules: AllocationRules) -> Reply:
        if request.option_class is None:
            raise Rejected("missing 'class', without which it is not known whether the option is trading")
        reply = calculator.answer(request, rules)
        refusal = self.gate.refusal(request.option_class, request.id)
        if not refusal and calculator.is_market_order(request):
            refusal = self.gate.market_orders.refusal(request.option_class, request.id)
        if refusal:
            refusal.fields |= calculator.untraded(request)
        return refusal or reply

    def _cancel_all(self, request: CancelAll, rules: AllocationRules) -> Reply:
        """Answer from the member's running totals. Any removals and reports beyond one slice are left for `work`."""
        member = request.member
        holding = self.books.resting.holding(member, request.option_class)
        orders, quotes = len(holding.entries) - holding.quotes, holding.quotes
        text = f"Withdrew {counted(orders, 'order')} and {counted(quotes, 'quote side')} of {member}."
        fields = {"member": member, "orders": orders, "quotes": quotes, "cancelled": holding.contracts}
        if holding.entries:
            self.backlog.gone.append(unreported := Gone("withdrawn", f"{member} sent cancel_all.", []))
            self.withdrawal = Withdrawal(holding, self.books, unreported)
        self._work()
        return Reply("cancelled", rules.book.citation, text, fields)
