"""Thins the prices that history keeps for charts. A day has a bounded number, whatever the feeds send."""

from collections.abc import Sequence
from datetime import date

from halts.engine.codec import Output
from halts.engine.view import EngineView
from state_machines.events import Bar, Event, Tick
from state_machines.status import Status
from state_machines.subjects import STOCK_PREFIX
from state_machines.symbols.spellings import readings
from state_machines.units import MINUTE_NS, SECOND_NS

EVERY_NS = 5 * SECOND_NS  # For an index or a future.
STOCK_EVERY_NS = MINUTE_NS
MAX_STOCKS = 1000  # Only this many stocks a day have their prices kept: the first to trade.


class PriceSamples:
    """Keeps the first price of each period, and any price that changed a status."""

    def __init__(self, view: EngineView) -> None:
        self._view = view
        self._periods: dict[str, int] = {}  # The latest period in which each symbol's price was kept.
        self._date: date | None = None
        self._rows: list[tuple[str, int, int]] = []

    def on_event(self, event: Event, outputs: Sequence[Output]) -> None:
        if type(event) is not Tick and type(event) is not Bar:
            return
        is_stock = event.symbol.startswith(STOCK_PREFIX)
        symbol = readings(event.symbol)[0] if is_stock else self._view.symbols.known(event.symbol)
        price = event.price if isinstance(event, Tick) else event.close
        if outputs and any(isinstance(output, Status) and output.price for output in outputs):
            self._rows.append((symbol, int(event.time), int(price)))
        elif is_stock and (symbol in self._periods or len(self._periods) < MAX_STOCKS + self._view.symbol_count):
            self._keep_first(symbol, int(event.time), int(price), STOCK_EVERY_NS)

    def sample(self) -> None:
        """Read the indexes and futures from the engine, since most of their prices never become events."""
        if self._date != self._view.trade_date:
            self._date, self._periods = self._view.trade_date, {}
        for symbol, time_ns, price in self._view.latest_prices():
            self._keep_first(symbol, int(time_ns), int(price), EVERY_NS)

    def _keep_first(self, symbol: str, time_ns: int, price: int, every_ns: int) -> None:
        if time_ns // every_ns > self._periods.get(symbol, 0):
            self._periods[symbol] = time_ns // every_ns
            self._rows.append((symbol, time_ns, price))

    def take(self) -> list[tuple[str, int, int]]:
        rows, self._rows = self._rows, []
        return rows
