"""The reference prices of today and of later trade dates: those that were sent, and those derived from a feed."""

from datetime import date

from msgspec import Struct, field

AGREEMENT_PERCENT = 1


class Close(Struct, frozen=True):
    """A reference price: the prior close from which a day's triggers or limits are calculated."""

    price: int
    # Trigger or limit prices sent with the reference, which replace the calculated prices.
    levels: tuple[int, ...] | None = None
    second_day: bool | None = None
    derived: bool = False  # Taken from the feed's own closing prices, not sent.
    forced: bool = field(
        default=False, name="insisted"
    )  # An operator sent the price with force=true, so no feed may replace it.


class Derived(Struct):
    """A reference price taken from the feed's own closing prices."""

    price: int
    disputed: bool = False  # A reference that was sent disagreed with this price, so neither is in use.


def within(price: int, other: int, percent: int) -> bool:
    return abs(price - other) * 100 <= other * percent


def agrees(price: int, other: int) -> bool:
    return within(price, other, AGREEMENT_PERCENT)


class References:
    def __init__(self) -> None:
        self.by_date: dict[date, dict[str, Close]] = {}  # The references in use.
        # Derived prices are kept even when not in use, to check sent references against.
        self.derived: dict[date, dict[str, Derived]] = {}

    def get(self, day: date, symbol: str) -> Close | None:
        return self.by_date.get(day, {}).get(symbol)

    def price(self, day: date, symbol: str) -> int | None:
        close = self.get(day, symbol)
        return None if close is None else close.price

    def sent(self, day: date, symbol: str) -> Close | None:
        close = self.get(day, symbol)
        return None if close is None or close.derived else close

    def any_is_derived(self, day: date, *symbols: str) -> bool:
        return any(close.derived for symbol in symbols if (close := self.get(day, symbol)))

    def derived_price(self, day: date, symbol: str) -> int | None:
        derived = self.derived.get(day, {}).get(symbol)
        return None if derived is None else derived.price

    def put(self, day: date, symbol: str, close: Close) -> None:
        self.by_date.setdefault(day, {})[symbol] = close

    def derive(self, day: date, symbol: str, price: int) -> None:
        derived = self.derived.setdefault(day, {}).setdefault(symbol, Derived(price))
        derived.price = price
        if not (derived.disputed or self.sent(day, symbol)):
            self.put(day, symbol, Close(price, derived=True))

    def withdraw_derived(self, day: date, symbol: str) -> None:
        del self.derived[day][symbol]
        if self.any_is_derived(day, symbol):
            del self.by_date[day][symbol]

    def dispute(self, day: date, symbol: str) -> None:
        self.derived[day][symbol].disputed = True
        self.by_date.get(day, {}).pop(symbol, None)

    def forget(self, symbol: str) -> None:
        for closes in self.by_date.values():
            closes.pop(symbol, None)
        for derived in self.derived.values():
            derived.pop(symbol, None)

    def forget_before(self, day: date) -> None:
        self.by_date = {other: closes for other, closes in self.by_date.items() if other >= day}
        self.derived = {other: closes for other, closes in self.derived.items() if other >= day}
