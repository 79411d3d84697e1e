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
# The gateway stays connected to us through all of these.
LOST = {
    1100: "its link to IBKR is lost",
    1101: "its link to IBKR was lost",
    10197: "the account is logged in elsewhere",
}
UNSUBSCRIBED = (354, 10089, 10090, 10167, 10168)
NOT_LIVE = "it has only delayed data for {}, which is not used; the account needs a real-time subscription"


def streams(choice: Choice) -> list[Stream]:
    return [Stream(dict.fromkeys(choice.symbols, WATCH_S), lambda line: asyncio.run(_Session(line).run()))]


class _Session:
    def __init__(self, line: FeedHandler) -> None:
        self._line, self._ib = line, IB()
        self._symbols: dict[int, str] = {}  # By contract id.
        self._early: list[tuple[str, int, int | None]] = []
        self._last: dict[str, object] = {}
        self._closed: set[str] = set()  # The indexes whose prior close came with its date.

    async def run(self) -> None:
        line, ib = self._line, self._ib
        host, port = (line.choice.host, line.choice.port) if line.choice.host and line.choice.port else GATEWAY
        try:
            client_id = int(os.environ.get("IBKR_CLIENT_ID", "8330"))
            await ib.connectAsync(host, port, client_id, REQUEST_S, readonly=True, fetchFields=StartupFetch(0))
        except (OSError, TimeoutError):
            raise VendorError(f"no TWS or Gateway answers at {host}:{port}; log in, and enable its API") from None
        try:
            ib.errorEvent += self._hear_error
            self._overhear_halts()
            found = await asyncio.gather(*map(self._find, line.choice.symbols))
            contracts = {symbol: each for symbol, each in zip(line.choice.symbols, found, strict=True) if each}
            # Before the history is asked for, so that no value falls between the two.
            tickers = [ib.reqMktData(contract) for contract in contracts.values()]
            ib.pendingTickersEvent += (note := self._keep_early)
            await asyncio.gather(*(self._catch_up(*each) for each in contracts.items()))
            ib.pendingTickersEvent -= note
            ib.pendingTickersEvent += self._hear
            self._hear({ticker for ticker in tickers if ticker.time})
            while ib.isConnected() and not line.ended.is_set():
                await asyncio.sleep(0.05)
        finally:
            ib.disconnect()

    async def _find(self, symbol: str) -> Contract | None:
        line, future = self._line, self._line.schedule.symbols.contracts.get(symbol)
        wanted = ContFuture(symbol, future.exchange) if future else Index(*line.choice.indexes[symbol].split("@"))
        details = await asyncio.wait_for(self._ib.reqContractDetailsAsync(wanted), REQUEST_S)
        if not (details and (found := details[0].contract)):
            line.say(f"it does not know {symbol}")
            return None
        self._symbols[found.conId] = symbol
        if future is None:
            return found
        line.month(symbol, found.localSymbol or found.lastTradeDateOrContractMonth)
        # A continuous future is for history only.
        return Future(symbol, found.lastTradeDateOrContractMonth, found.exchange, found.localSymbol, conId=found.conId)

    async def _bars(
        self, contract: Contract, end_ns: int | None, span: str, size: str, *, day_only: bool = True
    ) -> Any:
        end = Instant(end_ns).to_datetime() if end_ns else ""
        return await self._ib.reqHistoricalDataAsync(
            contract, end, span, size, "TRADES", day_only, 2, timeout=REQUEST_S
        )

    async def _catch_up(self, symbol: str, contract: Contract) -> None:
        line, day = self._line, self._line.day
        if symbol not in line.choice.indexes:
            for closed in (line.schedule.before(day.date), day):
                await self._fetch_fixing(symbol, contract, closed.date, closed.nyse.end_ns)
            return
        wants_minutes = symbol == day.rules.nyse.index and line.connected_ns > day.nyse.start_ns
        requests = [("5 D", "1 day"), ("1 D", "1 min")][: 1 + wants_minutes]
        days, *minutes = await asyncio.gather(*(self._bars(contract, None, *request) for request in requests))
        for bar in (bar for bar in days if not isinstance(bar.date, datetime)):
            line.close(symbol, bar.date, scaled(bar.close))
            self._closed |= {symbol} if bar.date == line.schedule.before(day.date).date else set()
        lows = [
            (to_ns(bar.date), scaled(bar.low)) for bars in minutes for bar in bars if isinstance(bar.date, datetime)
        ]
        if wants_minutes and line.has_gap and not any(day.nyse.covers(time_ns) for time_ns, _ in lows):
            raise VendorError(f"it has no bars of {symbol} for today, so a halt may have been missed")
        for time_ns, low in lows:
            line.bar(symbol, time_ns, low)

    async def _fetch_fixing(self, symbol: str, contract: Contract, day: date, close_ns: int) -> None:
        """It has no reference for a future, but one bar's mean price is how CME works that out."""
        if close_ns <= self._line.now_ns():
            for bar in await self._bars(contract, close_ns, "30 S", "30 secs", day_only=False):
                if isinstance(bar.date, datetime) and to_ns(bar.date) == close_ns - FUTURES_WINDOW_NS:
                    self._line.close(symbol, day, scaled(bar.average, 4))

    def _keep_early(self, tickers: set[Ticker]) -> None:
        """A value that comes while the history is awaited must not be overwritten by the next."""
        for ticker in tickers:
            symbol = self._symbols[ticker.contract.conId] if ticker.contract else ""
            if symbol in self._line.choice.indexes and self._is_live(symbol, ticker):
                prices = (tick.price for tick in ticker.ticks if tick.tickType == LAST)
                self._early += [(symbol, self._stamp(ticker), scaled(price)) for price in prices]

    def _hear(self, tickers: set[Ticker]) -> None:
        line, now_ns = self._line, self._line.now_ns()
        while self._early:
            line.value(*self._early.pop(0))
        for ticker in tickers:
            symbol = self._symbols[ticker.contract.conId] if ticker.contract else ""
            if not self._is_live(symbol, ticker):
                continue
            line.alive(now_ns)
            if symbol in line.choice.indexes:
                self._hear_index(symbol, ticker)
                continue
            # Quotes have no stamp of their own. A side that has never come is NaN, and one that is empty is -1.
            for tick in (tick for tick in ticker.ticks if tick.tickType == LAST):
                line.trade(symbol, now_ns, scaled(tick.price, 4), int(tick.size))
            quote = scaled(ticker.bid, 4), scaled(ticker.ask, 4)
            if any(quote) and quote != self._last.get(symbol):
                self._last[symbol] = quote
                line.quote(symbol, now_ns, *quote)

    def _hear_index(self, symbol: str, ticker: Ticker) -> None:
        line, day = self._line, self._line.day
        # One read may hold several values, and the ticker's own field keeps only the last.
        prices = [tick.price for tick in ticker.ticks if tick.tickType == LAST]
        if not prices and scaled(ticker.last) and self._last.get(symbol, 0) != ticker.lastTimestamp:
            prices = [ticker.last]
        self._last[symbol] = ticker.lastTimestamp
        for price in prices:
            line.value(symbol, self._stamp(ticker), scaled(price))
        # This close has no date, and changes at some time in the night.
        if symbol not in self._closed and day.midnight_ns <= line.now_ns() < day.nyse.end_ns:
            line.close(symbol, line.schedule.before(day.date).date, scaled(ticker.close))

    def _stamp(self, ticker: Ticker) -> int:
        return to_ns(ticker.lastTimestamp) if ticker.lastTimestamp else self._line.now_ns()

    def _is_live(self, symbol: str, ticker: Ticker) -> bool:
        """Delayed ticks fill the same fields as live ones."""
        if ticker.marketDataType == 1 and not any(tick.tickType in DELAYED_TICKS for tick in ticker.ticks):
            return True
        ticker.marketDataType = max(2, ticker.marketDataType)
        self._line.say(NOT_LIVE.format(symbol))
        return False

    def _overhear_halts(self) -> None:
        """The library turns "unknown" into "not halted", so the tick is read before it gets there."""
        wrapper = self._ib.wrapper
        passed_on = wrapper.tickGeneric

        def hear(request: int, kind: int, value: float) -> None:
            ticker = wrapper.reqId2Ticker.get(request)
            symbol = self._symbols[ticker.contract.conId] if ticker and ticker.contract else None
            if kind == HALTED and value >= 0 and symbol and symbol not in self._line.choice.indexes:
                self._line.status(symbol, self._line.now_ns(), "halted by the exchange" if value else None)
            passed_on(request, kind, value)

        setattr(wrapper, "tickGeneric", hear)  # noqa: B010

    def _hear_error(self, request: int, code: int, text: str, contract: Contract | None) -> None:
        if code in LOST:
            self._line.end(VendorError(f"{LOST[code]} (error {code})"))
        elif code in UNSUBSCRIBED:
            symbol = self._symbols.get(contract.conId if contract else 0, "a symbol")
            self._line.say(NOT_LIVE.format(symbol))
