"""A stock's recent eligible trades, whose mean its reference price follows."""

from array import array
from bisect import bisect_right
from collections.abc import Iterable, Sequence
from typing import Self

from msgspec import Struct

from state_machines.units import NEVER_NS

MAX_TRADES = 1_000_000  # Beyond this many, a stock's oldest trades leave the mean early.


class Column(array):  # type: ignore[type-arg]  # Python 3.11 cannot subscript `array`.
    """64-bit integers. A snapshot stores a column as a list."""

    __slots__ = ()

    def __new__(cls, values: Iterable[int] = ()) -> Self:
        return super().__new__(cls, "q", values)  # type: ignore[return-value]


_EMPTY = Column()  # Shared by the windows that have had no trade, as most have when bands are official. Never changed.


class Window(Struct, array_like=True, gc=False):
    """The trades from position `first` on, in the order in which they leave the mean."""

    leaves_ns: Column = _EMPTY
    prices: Column = _EMPTY
    first: int = 0
    total: int = 0
    # No price in the window is outside these bounds, though trades that have left may have set them.
    low: int = 0
    high: int = 0

    @property
    def count(self) -> int:
        return len(self.prices) - self.first

    def add(self, leaves_ns: int, price: int) -> None:
        if not self.prices:
            self.leaves_ns, self.prices = Column(), Column()
            self.low = self.high = price
        elif price < self.low:
            self.low = price
        elif price > self.high:
            self.high = price
        self.leaves_ns.append(leaves_ns)
        self.prices.append(price)
        self.total += price
        if len(self.prices) - self.first > MAX_TRADES:
            self._remove_before(self.first + 1)

    def extend(self, leaves_ns: Sequence[int], prices: Sequence[int]) -> None:
        if prices:
            if not self.prices:
                self.leaves_ns, self.prices = Column(), Column()
            self.low, self.high = min(min(prices), self.low or prices[0]), max(max(prices), self.high)
            self.leaves_ns.extend(leaves_ns)
            self.prices.extend(prices)
            self.total += sum(prices)

    def expire(self, now_ns: int) -> None:
        if self.prices and self.leaves_ns[self.first] <= now_ns:
            self._remove_before(bisect_right(self.leaves_ns, now_ns, self.first))

    def _remove_before(self, position: int) -> None:
        self.total -= sum(self.prices[self.first : position])
        self.first = position
        if 4 * position >= len(self.prices):  # Moving the rest only this often keeps the cost of a trade constant.
            del self.leaves_ns[:position], self.prices[:position]
            self.first, self.low, self.high = 0, min(self.prices, default=0), max(self.prices, default=0)

    def between_until_ns(self, above: int, below: int) -> int:
        """The earliest time at which, with no new trade, the mean could reach either price. Zero if it already has.

        The answer assumes that each trade that leaves has the most harmful price, so it costs no walk over the trades.
        """
        count = len(self.prices) - self.first
        if not count:
            return NEVER_NS
        room_down, room_up = self.total - above * count, below * count - self.total
        if room_down <= 0 or room_up <= 0:
            return 0
        harmless = count  # How many trades can leave without moving the mean out.
        if self.high >= below:
            harmless = (room_up - 1) // (below - self.low)
        if self.low <= above:
            harmless = min(harmless, (room_down - 1) // (self.high - above))
        return NEVER_NS if harmless >= count - 1 else self.leaves_ns[self.first + harmless]
