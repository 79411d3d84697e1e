"""The prices around NYSE's close, from which a watched symbol supplies its own next reference."""

from msgspec import Struct

from state_machines.units import HOUR_NS, SECOND_NS

FUTURES_WINDOW_NS = 30 * SECOND_NS
INDEX_REVISED_FOR_NS = HOUR_NS  # The official close prints late.


class Mean(Struct):
    # Text, since a snapshot's integers have 64 bits and these sums can need more.
    total: str = "0"
    weight: int = 0

    def add(self, price: int, weight: int = 1) -> None:
        self.total, self.weight = str(int(self.total) + price * weight), self.weight + weight

    @property
    def price(self) -> int | None:
        return int(self.total) // self.weight if self.weight else None


class Window(Struct):
    """A future's trades and quotes in the last seconds before the close."""

    trades: Mean
    midpoints: Mean

    @property
    def price(self) -> int | None:
        return self.trades.price or self.midpoints.price


class LastValue(Struct):
    time_ns: int
    price: int
    jumped: bool = False  # It may be a bad print, and no later value can show that.


class Closing(Struct):
    windows: dict[str, Window] = {}
    last_values: dict[str, LastValue] = {}  # Of each index, in the same last seconds.
    bell_has_rung: bool = False

    def window(self, symbol: str) -> Window:
        return self.windows.setdefault(symbol, Window(Mean(), Mean()))
