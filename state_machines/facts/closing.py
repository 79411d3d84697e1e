"""The prices around NYSE's close, from which a watched symbol supplies its own next reference."""

from msgspec import Struct, field

from state_machines.units import HOUR_NS, SECOND_NS

FUTURES_WINDOW_NS = 30 * SECOND_NS
INDEX_REVISED_FOR_NS = HOUR_NS  # An index's official close prints late, so revisions count for this long.


class Mean(Struct):
    """A running weighted mean of prices."""

    # The total is text because it can exceed the 64 bits of a snapshot's integers.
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
    """An index's latest value around the close."""

    time_ns: int
    price: int
    jumped: bool = False  # Far from the previous value, so possibly a bad print.


class Closing(Struct):
    """The prices collected around today's NYSE close, by symbol."""

    windows: dict[str, Window] = {}
    last_values: dict[str, LastValue] = {}  # Indexes only.
    has_closed: bool = field(
        default=False, name="bell_has_rung"
    )  # NYSE has closed, and the next references have been derived.

    def window(self, symbol: str) -> Window:
        return self.windows.setdefault(symbol, Window(Mean(), Mean()))
