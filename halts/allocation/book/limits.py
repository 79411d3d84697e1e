"""Limits on a book's size and on the work that one event may cause. A check raises Rejected, and changes nothing."""

from itertools import chain

from halts.allocation.book.resting import Entry
from halts.allocation.book.series import Book
from halts.allocation.events import OPPOSITE, OptionQuote, QuoterRole
from halts.allocation.explain import counted
from halts.allocation.rules.parameters import Capacity
from state_machines.events import Rejected


def check_room(book: Book, entries: list[Entry], capacity: Capacity) -> None:
    """Check that the book has room for the entries.

    An entry that trades on arrival is exempt, because its remainder takes the place of the entries that it filled.
    """
    count = len(book.resting)
    for entry in entries:
        if book.would_trade(entry.side, entry.price):
            continue
        old = book.resting.get(entry.key)
        if old is None and (count := count + 1) > capacity.resting:
            raise Rejected(f"it would pass the limit of {capacity.resting:,} resting orders and quotes")
        level = None if entry.role == "customer" else book.ladders[entry.side].at(entry.price)
        if level and len(level.crowd) >= capacity.crowd and old not in level.crowd:
            raise Rejected(f"it would pass the limit of {capacity.crowd:,} quotes and brokers' orders at one price")


def check_sweep(book: Book, order: Entry, capacity: Capacity, ahead: int = 0) -> None:
    """Limit how many resting entries one order trades with, because a halt must wait for the sweep to finish.

    `ahead` is the number of contracts that may trade before this order.
    """
    if order.size + ahead <= capacity.sweep:
        return
    ladder, count, contracts = book.ladders[OPPOSITE[order.side]], 0, -ahead
    own = order.role not in ("customer", "broker")  # A member's old quote is withdrawn before its new quote trades.
    for level in ladder:
        if order.price and ladder.sign * level.price < ladder.sign * order.price:
            return
        for each in chain(level.customers, level.crowd):
            if own and (each.id, each.role) == (order.id, order.role):
                continue
            if count == capacity.sweep:
                raise Rejected(
                    f"it would pass the limit of {count:,} resting orders and quotes in one sweep; "
                    f"the most that can be sent now is {counted(max(0, contracts))}"
                )
            count, contracts = count + 1, contracts + each.size
            if contracts >= order.size:
                return


def check_queue(book: Book, entries: list[Entry], capacity: Capacity) -> None:
    """Check that the auction queue has room for the entries.

    A halt must wait for an auction to finish, so each side of the queue is also held to the limit of one sweep.
    """
    new = [entry for entry in entries if entry.key not in book.resting]
    if len(book.resting) + len(new) > capacity.resting:
        raise Rejected(f"it would pass the limit of {capacity.resting:,} resting orders and quotes")
    if len(book.queue) + sum(book.resting.get(entry.key) not in book.queue for entry in entries) > capacity.queue:
        raise Rejected(f"it would pass the limit of {capacity.queue:,} orders and quotes that wait in one series")
    for entry in entries:
        if len(book.resting) - len(book.queue) > capacity.sweep and book.would_trade(entry.side, entry.price):
            others = sum(each.size for each in book.queue if each.side == entry.side and each.key != entry.key)
            check_sweep(book, entry, capacity, others)


def check_member(quote: OptionQuote, members: dict[str, QuoterRole], capacity: Capacity) -> None:
    """Check the quoting member's role and the class's capacity. `members` have quoted the class today."""
    if role := members.get(quote.member):
        if role != quote.role and (quote.bid or quote.ask):
            raise Rejected(f"{quote.member} has the role {role} in {quote.option_class} today, not {quote.role}")
    elif len(members) >= capacity.members:
        raise Rejected(f"a new member would pass the limit of {capacity.members:,} in a class")
    elif quote.role == "dpm" and (dpms := [member for member, role in members.items() if role == "dpm"]):
        raise Rejected(f"{quote.option_class} cannot have two DPMs, and {dpms[0]} is its DPM today")
