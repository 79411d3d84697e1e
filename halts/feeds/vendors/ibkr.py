"""Interactive Brokers, through a TWS or Gateway that is logged in: the indexes, the futures and their closes."""

import asyncio
import os
from datetime import date, datetime
from typing import Any

from ib_async import IB, ContFuture, Contract, Future, Index, StartupFetch, Ticker

from halts.feeds.catalog import Choice
from halts.feeds.handler import FeedHandler, Stream, VendorError, scaled
from state_machines.facts.closing import FUTURES_WINDOW_NS
from state_machines.units import Instant, to_ns

WATCH_S = 20
GATEWAY = "127.0.0.1", 4001
REQUEST_S = 5
LAST, HALTED = 4, 49  # Types of tick.
DELAYED_TICKS = range(66, 77)
# Errors that stop all data, although the connection to the gateway stays open.
LOST = {
    1100: "its link to IBKR is lost",
    1101: "its link to IBKR was lost",
    10197: "the account is logged in elsewhere",
}
UNSUBSCRIBED = (354, 10089, 10090, 10167, 10168)
NOT_LIVE = "it has only delayed data for {}, which is not used; the account needs a real-time subscription"


def streams(choice: Choice) -> list[Stream]:
    return [Stream(dict.fromkeys(choice.symbols, WATCH_S), lambda handler: asyncio.run(_Session(handler).run()))]


class _Session:
    def __init__(self, handler: FeedHandler) -> None:
        self._handler, self._ib = handler, IB()
        self._symbols: dict[int, str] = {}  # By contract id.
        self._buffered_values: list[tuple[str, int, int | None]] = []
        self._last: dict[str, object] = {}
        self._has_dated_close: set[str] = set()  # The indexes whose prior close came with its date.

    async def run(self) -> None:
        handler, ib = self._handler, self._ib
        host, port = (
            (handler.choice.host, handler.choice.port) if handler.choice.host and handler.choice.port else GATEWAY
        )
        try:
            client_id = int(os.environ.get("IBKR_CLIENT_ID", "8330"))
            await ib.connectAsync(host, port, client_id, REQUEST_S, readonly=True, fetchFields=StartupFetch(0))
        except (OSError, TimeoutError):
            raise VendorError(f"no TWS or Gateway answers at {host}:{port}; log in, and enable its API") from None
        try:
            ib.errorEvent += self._on_error
            self._intercept_halted_ticks()
            found = await asyncio.gather(*map(self._find, handler.choice.symbols))
            contracts = {symbol: each for symbol, each in zip(handler.choice.symbols, found, strict=True) if each}
            # Subscribe before asking for the history, so that no value falls between the two.
            tickers = [ib.reqMktData(contract) for contract in contracts.values()]
            ib.pendingTickersEvent += (buffer := self._buffer_index_values)
            await asyncio.gather(*(self._catch_up(*each) for each in contracts.items()))
            ib.pendingTickersEvent -= buffer
            ib.pendingTickersEvent += self._on_tickers
            self._on_tickers({ticker for ticker in tickers if ticker.time})
            while ib.isConnected() and not handler.ended.is_set():
                await asyncio.sleep(0.05)
        finally:
            ib.disconnect()

    async def _find(self, symbol: str) -> Contract | None:
        handler, future = self._handler, self._handler.schedule.symbols.contracts.get(symbol)
        wanted = ContFuture(symbol, future.exchange) if future else Index(*handler.choice.indexes[symbol].split("@"))
        details = await asyncio.wait_for(self._ib.reqContractDetailsAsync(wanted), REQUEST_S)
        if not (details and (found := details[0].contract)):
            handler.report(f"it does not know {symbol}")
            return None
        self._symbols[found.conId] = symbol
        if future is None:
            return found
        handler.month(symbol, found.localSymbol or found.lastTradeDateOrContractMonth)
        # IBKR streams no prices for a continuous future, so subscribe to the month that it stands for.
        return Future(symbol, found.lastTradeDateOrContractMonth, found.exchange, found.localSymbol, conId=found.conId)

    async def _bars(
        self, contract: Contract, end_ns: int | None, span: str, size: str, *, day_only: bool = True
    ) -> Any:
        end = Instant(end_ns).to_datetime() if end_ns else ""
        return await self._ib.reqHistoricalDataAsync(
            contract, end, span, size, "TRADES", day_only, 2, timeout=REQUEST_S
        )

    async def _catch_up(self, symbol: str, contract: Contract) -> None:
        handler, day = self._handler, self._handler.day
        if symbol not in handler.choice.indexes:
            for closed in (handler.schedule.before(day.date), day):
                await self._fetch_fixing(symbol, contract, closed.date, closed.nyse.end_ns)
            return
        wants_minutes = symbol == day.rules.nyse.index and handler.connected_ns > day.nyse.start_ns
        requests = [("5 D", "1 day"), ("1 D", "1 min")][: 1 + wants_minutes]
        days, *minutes = await asyncio.gather(*(self._bars(contract, None, *request) for request in requests))
        for bar in (bar for bar in days if not isinstance(bar.date, datetime)):
            handler.close(symbol, bar.date, scaled(bar.close))
            self._has_dated_close |= {symbol} if bar.date == handler.schedule.before(day.date).date else set()
        lows = [
            (to_ns(bar.date), scaled(bar.low)) for bars in minutes for bar in bars if isinstance(bar.date, datetime)
        ]
        if wants_minutes and handler.has_gap and not any(day.nyse.covers(time_ns) for time_ns, _ in lows):
            raise VendorError(f"it has no bars of {symbol} for today, so a halt may have been missed")
        for time_ns, low in lows:
            handler.bar(symbol, time_ns, low)

    async def _fetch_fixing(self, symbol: str, contract: Contract, day: date, close_ns: int) -> None:
        """IBKR has no reference for a future, so use CME's method: the mean price in the 30 s before NYSE's close."""
        if close_ns <= self._handler.now_ns():
            for bar in await self._bars(contract, close_ns, "30 S", "30 secs", day_only=False):
                if isinstance(bar.date, datetime) and to_ns(bar.date) == close_ns - FUTURES_WINDOW_NS:
                    self._handler.close(symbol, day, scaled(bar.average, 4))

    def _buffer_index_values(self, tickers: set[Ticker]) -> None:
        """Keep the index values that arrive while the history is awaited, since a ticker holds only the latest."""
        for ticker in tickers:
            symbol = self._symbols[ticker.contract.conId] if ticker.contract else ""
            if symbol in self._handler.choice.indexes and self._is_live(symbol, ticker):
                prices = (tick.price for tick in ticker.ticks if tick.tickType == LAST)
                self._buffered_values += [(symbol, self._stamp(ticker), scaled(price)) for price in prices]

    def _on_tickers(self, tickers: set[Ticker]) -> None:
        handler, now_ns = self._handler, self._handler.now_ns()
        while self._buffered_values:
            handler.value(*self._buffered_values.pop(0))
        for ticker in tickers:
            symbol = self._symbols[ticker.contract.conId] if ticker.contract else ""
            if not self._is_live(symbol, ticker):
                continue
            handler.record_activity(now_ns)
            if symbol in handler.choice.indexes:
                self._on_index(symbol, ticker)
                continue
            # Quotes have no stamp of their own. A side that has never come is NaN, and one that is empty is -1.
            for tick in (tick for tick in ticker.ticks if tick.tickType == LAST):
                handler.trade(symbol, now_ns, scaled(tick.price, 4), int(tick.size))
            quote = scaled(ticker.bid, 4), scaled(ticker.ask, 4)
            if any(quote) and quote != self._last.get(symbol):
                self._last[symbol] = quote
                handler.quote(symbol, now_ns, *quote)

    def _on_index(self, symbol: str, ticker: Ticker) -> None:
        handler, day = self._handler, self._handler.day
        # One read may hold several values, and the ticker's own field keeps only the last.
        prices = [tick.price for tick in ticker.ticks if tick.tickType == LAST]
        if not prices and scaled(ticker.last) and self._last.get(symbol, 0) != ticker.lastTimestamp:
            prices = [ticker.last]
        self._last[symbol] = ticker.lastTimestamp
        for price in prices:
            handler.value(symbol, self._stamp(ticker), scaled(price))
        # The ticker's close has no date and changes overnight, so use it only by day and if no daily bar came.
        if symbol not in self._has_dated_close and day.midnight_ns <= handler.now_ns() < day.nyse.end_ns:
            handler.close(symbol, handler.schedule.before(day.date).date, scaled(ticker.close))

    def _stamp(self, ticker: Ticker) -> int:
        return to_ns(ticker.lastTimestamp) if ticker.lastTimestamp else self._handler.now_ns()

    def _is_live(self, symbol: str, ticker: Ticker) -> bool:
        """Whether the ticker has real-time data. Delayed ticks fill the same fields as live ones."""
        if ticker.marketDataType == 1 and not any(tick.tickType in DELAYED_TICKS for tick in ticker.ticks):
            return True
        ticker.marketDataType = max(2, ticker.marketDataType)
        self._handler.report(NOT_LIVE.format(symbol))
        return False

    def _intercept_halted_ticks(self) -> None:
        """Read each halted tick before ib_async does, because ib_async turns "unknown" into "not halted"."""
        wrapper = self._ib.wrapper
        original = wrapper.tickGeneric

        def on_generic_tick(request: int, kind: int, value: float) -> None:
            ticker = wrapper.reqId2Ticker.get(request)
            symbol = self._symbols[ticker.contract.conId] if ticker and ticker.contract else None
            if kind == HALTED and value >= 0 and symbol and symbol not in self._handler.choice.indexes:
                self._handler.status(symbol, self._handler.now_ns(), "halted by the exchange" if value else None)
            original(request, kind, value)

        setattr(wrapper, "tickGeneric", on_generic_tick)  # noqa: B010

    def _on_error(self, request: int, code: int, text: str, contract: Contract | None) -> None:
        if code in LOST:
            self._handler.end(VendorError(f"{LOST[code]} (error {code})"))
        elif code in UNSUBSCRIBED:
            symbol = self._symbols.get(contract.conId if contract else 0, "a symbol")
            self._handler.report(NOT_LIVE.format(symbol))
