"""The events that the market accepts. Each class is one `type` of event line; docs/events.md has the fields."""

import datetime
from typing import Annotated, Literal

from msgspec import Meta, Struct

from state_machines.status import HaltKind
from state_machines.subjects import EXCHANGES, STOCK_PREFIX, VENUES, is_instrument, is_security
from state_machines.units import PRICE_CEILING, Instant, Price, quoted

MAX_NAME_LENGTH = 32
SMALLEST_SCALED_PRICE = 10**6  # Anything less is a price that someone forgot to scale.

Side = Literal["buy", "sell", "sell_short", "sell_short_exempt"]
Topic = Literal["halts", "bands", "short_restrictions", "listings"]  # What a source can cover.
Via = Literal["stream", "list"]  # How an exchange's own halt reached Halts.
Id = Annotated[str, Meta(min_length=1, max_length=128)] | Annotated[int, Meta(ge=-(2**63), le=2**63 - 1)]
Name = Annotated[str, Meta(pattern=r"^[A-Za-z0-9][\w .:-]{0,31}\Z")]
Text = Annotated[str, Meta(max_length=500)]


class Rejected(ValueError):
    """The event cannot be applied, and has changed nothing."""


def check_name(name: str, what: str) -> None:
    if not (0 < len(name) <= MAX_NAME_LENGTH and name.isprintable() and name == name.strip()):
        raise Rejected(
            f"expected {what} of 1 to {MAX_NAME_LENGTH} printable characters with no space at either end, "
            f"got {quoted(name)}"
        )


def check_unicode(*texts: str | None) -> None:
    """Reject text with half a surrogate pair: Python allows it, but no record or snapshot could encode it."""
    for text in filter(None, texts):
        try:
            text.encode()
        except UnicodeEncodeError:
            raise Rejected(f"expected valid Unicode, got {quoted(text)}") from None


def check_subject(subject: str) -> None:
    """Check only the form of a subject's name. The rulebook decides which contracts exist."""
    prefix, colon, name = subject.partition(":")
    if is_security(subject):
        check_name(name, "a stock or class")
    elif colon and prefix in EXCHANGES:
        check_name(name, "a contract")
    elif subject not in VENUES and not (len(subject) <= MAX_NAME_LENGTH and is_instrument(subject)):
        raise Rejected(
            f"expected a subject out of {', '.join(VENUES)}, or one like CME:NQ, STOCK:IBM or CBOE:OEX, "
            f"got {quoted(subject)}"
        )


class Event(Struct, kw_only=True, tag_field="type", forbid_unknown_fields=True, omit_defaults=True, gc=False):
    time: Instant
    id: Id | None = None
    # Set by a live service on an event stamped ahead of its clock, so that a replay gives the same result.
    received: Instant | None = None


class Clock(Event, kw_only=True, tag="clock"):
    pass


class SymbolEvent(Event, kw_only=True):
    symbol: str
    source: Name | None = None  # The feed that sent the event, when a symbol has several feeds.


class Reference(SymbolEvent, kw_only=True, tag="reference"):
    price: Price
    date: datetime.date | None = None
    second_day: bool | None = None
    levels: Annotated[tuple[Price, ...], Meta(max_length=16)] | None = None
    by: Text | None = None
    reason: Text | None = None
    force: bool = False
    derived: bool = False  # An estimate, which is used only while the day has no other reference.

    def __post_init__(self) -> None:
        check_unicode(self.by, self.reason)


class Tick(SymbolEvent, kw_only=True, tag="price"):
    price: Price
    size: Annotated[int, Meta(ge=0, le=10**9)] | None = None
    conditions: Annotated[str, Meta(max_length=16)] | None = None  # A stock trade's letters on the consolidated tape.

    @classmethod
    def of_integers(cls, symbol: str, time_ns: int, price: int) -> "Tick":
        if not (isinstance(price, int) and SMALLEST_SCALED_PRICE <= price < PRICE_CEILING):
            raise Rejected(
                f"expected a price as an integer of billionths, such as 2764_210_000_000, got {quoted(price)}"
            )
        if not (isinstance(time_ns, int) and 10**17 < time_ns < 4 * 10**18):
            raise Rejected(f"expected a time as an integer of nanoseconds since 1970, got {quoted(time_ns)}")
        return cls(time=Instant(time_ns), symbol=symbol, price=Price(price))


class Quote(SymbolEvent, kw_only=True, tag="quote"):
    bid: Price | None = None
    ask: Price | None = None


class Bar(SymbolEvent, kw_only=True, tag="bar"):
    """Four prices whose times are known only to lie between `time` and `end`."""

    end: Instant
    open: Price
    high: Price
    low: Price
    close: Price

    def __post_init__(self) -> None:
        if self.end <= self.time:
            raise Rejected(f"the bar's end {self.end} is not after its time {self.time}")
        if self.low > self.high:
            raise Rejected(f"the bar's low {self.low} is above its high {self.high}")

    def path(self) -> tuple[Price, Price, Price, Price]:
        """The bar's four prices, in the order in which they most likely printed."""
        if self.close >= self.open:
            return self.open, self.low, self.high, self.close
        return self.open, self.high, self.low, self.close


class Watch(SymbolEvent, kw_only=True, tag="watch"):
    """Treat the symbol's feed as stale after `stale_after_s` of silence. None ends the watch."""

    stale_after_s: Annotated[float, Meta(ge=0.001, le=10**7)] | None
    default: bool = False  # The watch comes from the service's settings, not from an operator or a feed.
    awaited: bool = False  # A feed is catching up, so the symbol is stale at once unless it has a fresh value.
    instrument: Name | None = None  # The futures delivery month that the source supplies.
    # With `default`: a shorter limit for the first value after the watch starts, the session opens or a halt ends.
    first_within_s: Annotated[float, Meta(ge=0.001, le=10**7)] | None = None
    advice: Text | None = None  # What to tell users until a price comes.
    by: Text | None = None
    reason: Text | None = None

    def __post_init__(self) -> None:
        check_unicode(self.by, self.reason, self.advice)


class PriceRejected(SymbolEvent, kw_only=True, tag="price_rejected"):
    """Journalled in place of a rejected price, so that a replay also knows why the feed went stale."""

    at_once: bool = False  # The feed is stale from this moment, instead of when its watch runs out.


class OperatorEvent(Event, kw_only=True):
    by: Text | None = None
    reason: Text | None = None

    def __post_init__(self) -> None:
        check_unicode(self.by, self.reason)


class Reopened(OperatorEvent, kw_only=True, tag="reopened"):
    weight: Annotated[float, Meta(ge=0, le=1)]
    assumed: bool = False


class LevelEvent(OperatorEvent, kw_only=True):
    level: Annotated[int, Meta(ge=1, le=16)]


class OfficialBreaker(LevelEvent, kw_only=True, tag="breaker"):
    """The exchanges declare that NYSE's index has reached a circuit-breaker level."""

    began: Instant | None = None
    until: Instant | None = None
    # Set when the evidence is a feed's history, which shows the level reached between this time and `began`.
    earliest: Instant | None = None


class Void(LevelEvent, kw_only=True, tag="void"):
    """Cancel today's breach of this level and of every deeper level."""


class SubjectEvent(OperatorEvent, kw_only=True):
    subject: str
    # Distinguishes overlapping halts of one subject.
    key: Annotated[str, Meta(min_length=1, max_length=128)] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_subject(self.subject)
        check_unicode(self.key)


class Halt(SubjectEvent, kw_only=True, tag="halt"):
    until: Instant | None = None
    kind: HaltKind | None = None  # By default it is read from `reason`.
    via: Via | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.until is not None and self.until <= self.time:
            raise Rejected(f"the halt's until {self.until} is not after its time {self.time}")


class Resume(SubjectEvent, kw_only=True, tag="resume"):
    override: bool = False
    via: Literal["stream"] | None = None  # Ends only the reports of the exchange's halt, and never an operator's halt.

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.via and (self.key or self.override or not self.subject.startswith(STOCK_PREFIX)):
            raise Rejected("a resume with via names a stock, and has neither key nor override")


class UnderlyingEvent(OperatorEvent, kw_only=True):
    underlying: str

    def __post_init__(self) -> None:
        super().__post_init__()
        check_name(self.underlying, "an underlying")


class RestrictExercise(UnderlyingEvent, kw_only=True, tag="restrict_exercise"):
    pass


class AllowExercise(UnderlyingEvent, kw_only=True, tag="allow_exercise"):
    pass


class Exercise(Event, kw_only=True, tag="exercise"):
    """A request: may this series be exercised now?"""

    id: Id
    underlying: str
    kind: Literal["index", "equity"]
    style: Literal["american", "european"]
    settlement: Literal["cash", "physical"]
    expiration: datetime.date

    def __post_init__(self) -> None:
        check_name(self.underlying, "an underlying")
        if not 1970 < self.expiration.year < 2100:
            raise Rejected(f"expected an expiration from 1971 to 2099, got {self.expiration}")


class Check(Event, kw_only=True, tag="check"):
    """A request: may this order trade now?"""

    id: Id
    subject: str
    side: Side | None = None
    price: Price | None = None
    extended: bool = False
    bid: Price | None = None
    market: bool = False
    strict: bool = False

    def __post_init__(self) -> None:
        check_subject(self.subject)


class StockEvent(OperatorEvent, kw_only=True):
    """An official fact about one stock."""

    subject: str
    source: Name | None = None  # The `feed` that reports the fact.

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.subject.startswith(STOCK_PREFIX):
            raise Rejected(f"expected a stock such as STOCK:IBM as the subject, got {quoted(self.subject)}")
        check_subject(self.subject)


class Listing(StockEvent, kw_only=True, tag="listing"):
    """The security exists. A field that is left out keeps its value."""

    tier: Literal[0, 1, 2] | None = None  # Its tier in the Limit Up-Limit Down Plan, or 0 if it has no price bands.
    leverage: Annotated[float, Meta(gt=0, le=100)] | None = None
    listed: bool = True  # False once the security is delisted.


class Band(StockEvent, kw_only=True, tag="band"):
    """An official price band. A side that is None has no limit."""

    lower: Price | None = None
    upper: Price | None = None
    at_limit: Literal["offered", "bid"] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.lower and self.upper and self.lower > self.upper:
            raise Rejected(f"the band's lower {self.lower} is above its upper {self.upper}")
        if self.at_limit and not (self.lower if self.at_limit == "offered" else self.upper):
            raise Rejected(f"at_limit is {self.at_limit}, and the band has no limit on that side")


class ShortRestriction(StockEvent, kw_only=True, tag="short_restriction"):
    """The short-sale restriction was triggered, or with `on` false, is not in force on this trade date."""

    on: bool
    triggered: datetime.date | None = None  # By default, the trade date.

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.triggered and not 1970 < self.triggered.year < 2100:
            raise Rejected(f"expected a date from 1971 to 2099 as triggered, got {self.triggered}")


class Feed(Event, kw_only=True, tag="feed"):
    """Whether a source of facts about stocks, such as a downloaded list of halts, is working."""

    name: str
    ok: bool = True
    stale_after_s: Annotated[float, Meta(gt=0, le=10**7)] | None = None
    retired: bool = False
    # While the source is fresh, it reports every fact of these topics. A new source covers halts by default.
    covers: Annotated[tuple[Topic, ...], Meta(max_length=8)] | None = None

    def __post_init__(self) -> None:
        check_name(self.name, "a feed's name")


_PRICED = (Tick, Quote, Bar, Reference)


def stock_of(event: Event) -> str | None:
    """The stock whose listing, band, restriction or price the event gives. None for any other event, halts included."""
    if isinstance(event, _PRICED):
        return event.symbol if event.symbol.startswith(STOCK_PREFIX) else None
    return event.subject if isinstance(event, StockEvent) else None


MarketEvent = (
    Clock
    | Reference
    | Tick
    | Quote
    | Bar
    | Watch
    | PriceRejected
    | OfficialBreaker
    | Void
    | Reopened
    | Halt
    | Resume
    | RestrictExercise
    | AllowExercise
    | Exercise
    | Check
    | Listing
    | Band
    | ShortRestriction
    | Feed
)
