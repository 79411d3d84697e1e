"""The orders and requests that can be sent. docs/order-book.md describes the fields.

Each type checks its own fields. Checks that need the rules or the book are made later, but before anything changes.
"""

import datetime
from collections import Counter
from collections.abc import Iterable
from decimal import Decimal
from functools import lru_cache
from typing import Annotated, Literal

from msgspec import Meta, Struct, field

from halts.allocation.rates import rate_of
from state_machines.events import Event, Id, Rejected, check_name
from state_machines.units import Price, quoted

Side = Literal["buy", "sell"]
QuoterRole = Literal["dpm", "edpm", "mm"]
OrderRole = Literal["customer", "broker"]
Role = Literal[OrderRole, QuoterRole]
Size = Annotated[int, Meta(ge=1, le=2**63 - 1)]
SizeOrZero = Annotated[int, Meta(ge=0, le=2**63 - 1)]

OPPOSITE: dict[Side, Side] = {"buy": "sell", "sell": "buy"}
# Multiplying a price by its side's sign makes the better bid, or the better offer, the greater number.
SIGN: dict[Side, int] = {"buy": 1, "sell": -1}


def _check_uncrossed(bid: Price | None, ask: Price | None) -> None:
    if bid and ask and bid > ask:
        raise Rejected(f"the quote is crossed: its bid {bid} is above its ask {ask}")


def _check_distinct(names: Iterable[str], what: str) -> None:
    for name, count in Counter(names).items():
        if count > 1:
            raise Rejected(f"the {what} {quoted(name)} is listed more than once")


class Interest(Struct, eq=False, forbid_unknown_fields=True, omit_defaults=True, gc=False):
    """One order or quote at a price. Instances compare by identity, so that they can be dictionary keys."""

    id: Id
    role: Role
    size: Size
    established: bool = True


class Away(Struct, forbid_unknown_fields=True, gc=False):
    """Another exchange's best bid and offer."""

    exchange: str
    bid: Price | None = None
    ask: Price | None = None

    def __post_init__(self) -> None:
        check_name(self.exchange, "an exchange")
        _check_uncrossed(self.bid, self.ask)


class Request(Event, kw_only=True):
    id: Id


class Malformed(Request, kw_only=True, tag="malformed"):
    """Replaces a request that has a valid id and time but a bad field, so that its rejection is sent in sequence."""

    cause: str
    option_class: str | None = field(name="class", default=None)


# Requests that carry their own quotes and participants, and need no order book


class Question(Request, kw_only=True):
    size: Size
    option_class: str | None = field(name="class", default=None)
    date: datetime.date | None = None

    def __post_init__(self) -> None:
        if self.option_class is not None:
            check_name(self.option_class, "a class")


class Allocate(Question, kw_only=True, tag="allocate"):
    interest: tuple[Interest, ...]
    preferred: Id | None = None
    at_nbbo: bool = False
    dpm_agent: bool = False
    resting: bool = False
    against_book: bool = False
    rate: Decimal | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        _check_distinct((str(each.id) for each in self.interest), "id")
        if len(dpms := [quoted(each.id) for each in self.interest if each.role == "dpm"]) > 1:
            raise Rejected(f"a class has one DPM, and the interest has two DPMs: {dpms[0]} and {dpms[1]}")
        if self.rate is not None:
            try:
                rate_of(self.rate)
            except ValueError as error:
                raise Rejected(f"rate: {error}") from None


class QuotedQuestion(Question, kw_only=True):
    side: Side
    bid: Price | None
    ask: Price | None

    def __post_init__(self) -> None:
        super().__post_init__()
        _check_uncrossed(self.bid, self.ask)

    @property
    def near(self) -> Price | None:
        """The quote on the order's own side."""
        return self.bid if self.side == "buy" else self.ask

    @property
    def far(self) -> Price | None:
        """The quote that the order would hit."""
        return self.ask if self.side == "buy" else self.bid


class RaesOrder(QuotedQuestion, kw_only=True, tag="raes"):
    away: tuple[Away, ...] = ()
    book_bid: Price | None = None
    book_ask: Price | None = None
    excluded_exchanges: tuple[str, ...] = ()
    class_relief: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        _check_uncrossed(self.book_bid, self.book_ask)


class Cross(QuotedQuestion, kw_only=True, tag="cross"):
    kind: Literal["regular", "facilitation"]
    price: Price
    market_requested: bool
    terms_disclosed: bool = False
    taken: SizeOrZero = 0
    matching_price: Price | None = None
    for_members: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.taken > self.size:
            raise Rejected(f"taken {self.taken:,} is more than the size {self.size:,}")


class FloorOrder(QuotedQuestion, kw_only=True, tag="floor_order"):
    price: Price | None = None
    tried: Price | None = None
    taken: SizeOrZero = 0
    prompt: bool = True
    protect: bool = False
    for_members: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.taken > self.size or (self.taken and not self.tried):
            raise Rejected(f"taken {self.taken:,} needs a tried price, and may not be more than the size {self.size:,}")
        sign = SIGN[self.side]
        if self.tried and self.bid and self.tried <= self.bid:
            raise Rejected(f"tried {self.tried} is not above the bid {self.bid}")
        if self.tried and self.ask and self.tried >= self.ask:
            raise Rejected(f"tried {self.tried} is not below the ask {self.ask}")
        if self.tried and self.price and sign * self.tried > sign * self.price:
            raise Rejected(f"tried {self.tried} is beyond the order's limit {self.price}")


# Requests to the order book


@lru_cache(maxsize=2**16)
def _check_names(option_class: str, series: str, *members: str | None) -> None:
    check_name(option_class, "a class")
    check_name(series, "a series")
    for member in members:
        if member is not None:
            check_name(member, "a member")


class SeriesEvent(Request, kw_only=True):
    option_class: str = field(name="class")
    series: str

    def __post_init__(self) -> None:
        _check_names(self.option_class, self.series)


class Order(SeriesEvent, kw_only=True, tag="order"):
    side: Side
    size: Size
    price: Price | None = None
    role: OrderRole = "customer"
    time_in_force: Literal["day", "ioc"] = "day"
    route: Literal["book", "raes"] = "book"
    preferred: str | None = None
    floor_broker: str | None = None
    protect: bool = False
    member: str | None = None
    queue: bool = False

    def __post_init__(self) -> None:
        _check_names(self.option_class, self.series, self.preferred, self.floor_broker, self.member)
        if self.queue and (self.route == "raes" or self.protect):
            raise Rejected("only an order for the book can wait for the auction, so leave out queue, route or protect")


class OptionQuote(SeriesEvent, kw_only=True, tag="option_quote"):
    member: str
    role: QuoterRole = "mm"
    bid: Price | None = None
    bid_size: Size | None = None
    ask: Price | None = None
    ask_size: Size | None = None
    queue: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        check_name(self.member, "a member")
        for name, price, size in (("bid", self.bid, self.bid_size), ("ask", self.ask, self.ask_size)):
            if (price is None) != (size is None):
                raise Rejected(f"give both {name} and {name}_size, or neither")
        _check_uncrossed(self.bid, self.ask)
        if self.bid and self.bid == self.ask:
            raise Rejected(f"the quote is locked: its bid and its ask are both {self.bid}")


class AwayQuote(SeriesEvent, kw_only=True, tag="away_quote"):
    exchange: str
    bid: Price | None = None
    ask: Price | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_name(self.exchange, "an exchange")
        _check_uncrossed(self.bid, self.ask)


class Depth(SeriesEvent, kw_only=True, tag="depth"):
    levels: Annotated[int, Meta(ge=1, le=20)] = 5


class Cancel(Request, kw_only=True, tag="cancel"):
    order: Id


class CancelAll(Request, kw_only=True, tag="cancel_all"):
    member: str
    option_class: str | None = field(name="class", default=None)

    def __post_init__(self) -> None:
        check_name(self.member, "a member")
        if self.option_class is not None:
            check_name(self.option_class, "a class")


class Replace(Request, kw_only=True, tag="replace"):
    order: Id
    size: Size | None = None
    price: Price | None = None
    queue: bool = False

    def __post_init__(self) -> None:
        if self.size is None and self.price is None:
            raise Rejected("give a new size, a new price or both")


AnyQuestion = Allocate | RaesOrder | Cross | FloorOrder
AnyRequest = AnyQuestion | Order | OptionQuote | AwayQuote | Depth | Cancel | CancelAll | Replace | Malformed
