"""Interactive Brokers, through a TWS or Gateway that is logged in: the indexes, the futures and their closes."""

import asyncio
import math
import os
from collections.abc import Awaitable, Callable
from datetime import datetime
from functools import partial
from typing import Any

from ib_async import IB, ContFuture, Contract, Future, Index, StartupFetch, Ticker

from halts.feeds.catalog import Choice
from halts.feeds.handler import FeedHandler, Stream, VendorError, scaled
from state_machines.facts.closing import FUTURES_WINDOW_NS
from state_machines.rules.schedule import TradingDay
from state_machines.units import SECOND_NS, Instant, to_ns

WATCH_S = 20
GATEWAY = "127.0.0.1", 4001
REQUEST_S = 5
FIRST_RETRY_S, LONGEST_RETRY_S = 15, 300  # IBKR refuses a request for history that is repeated within 15 s.
LAST, HALTED = 4, 49  # Types of tick.
PRICE_AND_SIZE_TICKS, DELAYED_TICKS = range(6), range(66, 77)
# Errors that stop all data, although the connection to the gateway stays open.
LOST = {
    1100: "its link to IBKR is lost",
    1101: "its link to IBKR was lost",
    10197: "the account is logged in elsewhere",
}
# A data farm is one of IBKR's servers. Each serves some of the symbols, and IBKR does not say which.
FARM_BROKEN, FARM_RESTORED = 2103, 2104
UNSUBSCRIBED = (354, 10089, 10090, 10167, 10168)
NOT_LIVE = "it has only delayed data for {}, which is not used; the account needs a real-time subscription"


def streams(choice: Choice) -> list[Stream]:
    return [Stream(dict.fromkeys(choice.symbols, WATCH_S), lambda handler: asyncio.run(Session(handler).run()))]


class Subscription:
    """What one connection knows about one symbol. Symbols fail separately, so none of this applies to another."""

    def __init__(self, symbol: str, contract: Contract, now_ns: int) -> None:
        self.symbol, self.contract = symbol, contract
        self.renew_at_ns = now_ns + WATCH_S * SECOND_NS
        self.renewed_ns = 0
        self.halted_ns = now_ns  # Only a trade after this time shows that a future is trading.
        self.book: tuple[float, ...] = (math.nan,) * 4
        self.quote: tuple[int | None, int | None] = None, None
        self.last_trade: tuple[int | None, float, datetime | None] | None = None
        self.lacks_dated_close = False


class Session:
    def __init__(self, handler: FeedHandler) -> None:
        self._handler, self._ib = handler, IB()
        self._subscriptions: dict[int, Subscription] = {}  # By contract id.
        self._broken_farms: set[str] = set()
        self._early_values: list[tuple[str, int, int | None]] | None = []  # None once the history has been read.

    async def run(self) -> None:
        handler, ib = self._handler, self._ib
        choice, retries = handler.choice, list[asyncio.Task[None]]()
        host, port = (choice.host, choice.port) if choice.host and choice.port else GATEWAY
        ib.errorEvent += self._on_error
        ib.pendingTickersEvent += self._on_tickers
        self._intercept_halted_ticks()
        try:
            client_id = int(os.environ.get("IBKR_CLIENT_ID", "8330"))
            await ib.connectAsync(host, port, client_id, REQUEST_S, readonly=True, fetchFields=StartupFetch(0))
        except (OSError, TimeoutError):
            raise VendorError(f"no TWS or Gateway answers at {host}:{port}; log in, and enable its API") from None
        try:
            contracts = await asyncio.gather(*map(self._find, choice.symbols))
            # Subscribe before asking for the history, so that no value falls between the two.
            for symbol, contract in zip(choice.symbols, contracts, strict=True):
                if contract:
                    self._subscriptions[contract.conId] = each = Subscription(symbol, contract, handler.now_ns())
                    ib.reqMktData(contract)
                    retries += map(asyncio.create_task, map(self._retry, self._reference_requests(each)))
            await self._catch_up()
            while ib.isConnected() and not handler.ended.is_set():
                self._renew_due_subscriptions()
                await asyncio.sleep(0.05)
        finally:
            for task in retries:
                task.cancel()
            ib.disconnect()

    def _renew_due_subscriptions(self) -> None:
        """Subscribe again to each silent symbol, since a subscription can be lost while the others carry on."""
        now_ns = self._handler.now_ns()
        for each in self._subscriptions.values():
            if now_ns >= each.renew_at_ns:
                each.renewed_ns, each.renew_at_ns = now_ns, now_ns + WATCH_S * SECOND_NS
                self._ib.cancelMktData(each.contract)
                self._ib.reqMktData(each.contract)

    # History

    async def _find(self, symbol: str) -> Contract | None:
        handler, future = self._handler, self._handler.schedule.symbols.contracts.get(symbol)
        wanted = ContFuture(symbol, future.exchange) if future else Index(*handler.choice.indexes[symbol].split("@"))
        details = await asyncio.wait_for(self._ib.reqContractDetailsAsync(wanted), REQUEST_S)
        if not (details and (found := details[0].contract)):
            handler.report(f"it does not know {symbol}")
            return None
        if future is None:
            return found
        handler.month(symbol, found.localSymbol or found.lastTradeDateOrContractMonth)
        # IBKR streams no prices for a continuous future, so subscribe to the month that it stands for.
        return Future(symbol, found.lastTradeDateOrContractMonth, found.exchange, found.localSymbol, conId=found.conId)

    async def _bars(
        self, contract: Contract, end_ns: int | None, span: str, size: str, *, day_only: bool = True
    ) -> Any:
        """Return no bars if the request fails or times out: ib_async raises no error for either."""
        end = Instant(end_ns).to_datetime() if end_ns else ""
        return await self._ib.reqHistoricalDataAsync(
            contract, end, span, size, "TRADES", day_only, 2, timeout=REQUEST_S
        )

    async def _catch_up(self) -> None:
        handler, day = self._handler, self._handler.day
        for each in self._subscriptions.values():
            if each.symbol == day.rules.nyse.index and handler.connected_ns > day.nyse.start_ns:
                bars = await self._bars(each.contract, None, "1 D", "1 min")
                lows = [(to_ns(bar.date), scaled(bar.low)) for bar in bars if isinstance(bar.date, datetime)]
                if handler.has_gap and not any(low and day.nyse.covers(time_ns) for time_ns, low in lows):
                    raise VendorError(f"it has no bars of {each.symbol} for today, so a halt may have been missed")
                for time_ns, low in lows:
                    handler.bar(each.symbol, time_ns, low)
        handler.caught_up()
        early_values, self._early_values = self._early_values or [], None
        for value in early_values:
            handler.value(*value)

    def _reference_requests(self, subscription: Subscription) -> list[Callable[[], Awaitable[bool]]]:
        handler = self._handler
        if subscription.symbol in handler.choice.indexes:
            return [partial(self._fetch_closes, subscription)]
        days = handler.schedule.before(handler.day.date), handler.day
        return [partial(self._fetch_fixing, subscription, day) for day in days if day.nyse.end_ns <= handler.now_ns()]

    async def _retry(self, request: Callable[[], Awaitable[bool]]) -> None:
        wait_s = FIRST_RETRY_S
        try:
            while not await request():
                await asyncio.sleep(wait_s)
                wait_s = min(2 * wait_s, LONGEST_RETRY_S)
        except Exception as error:
            self._handler.end(error)

    async def _fetch_closes(self, subscription: Subscription) -> bool:
        """Report an index's daily closes, and return whether they include the previous trade date's."""
        handler, bars = self._handler, await self._bars(subscription.contract, None, "5 D", "1 day")
        closes = {bar.date: scaled(bar.close) for bar in bars if not isinstance(bar.date, datetime)}
        for day, price in closes.items():
            handler.close(subscription.symbol, day, price)
        subscription.lacks_dated_close = not closes.get(handler.schedule.before(handler.day.date).date)
        return not subscription.lacks_dated_close

    async def _fetch_fixing(self, subscription: Subscription, day: TradingDay) -> bool:
        """IBKR has no reference for a future, so use CME's method: the mean price in the 30 s before NYSE's close."""
        for bar in await self._bars(subscription.contract, day.nyse.end_ns, "30 S", "30 secs", day_only=False):
            is_fixing = isinstance(bar.date, datetime) and to_ns(bar.date) == day.nyse.end_ns - FUTURES_WINDOW_NS
            if is_fixing and (price := scaled(bar.average, 4)):
                self._handler.close(subscription.symbol, day.date, price)
                return True
        self._handler.report(f"it gave no bar of {subscription.symbol} for the close of {day.date}; asking again")
        return False

    # Live data

    def _subscription_to(self, contract: Contract | None) -> Subscription | None:
        return self._subscriptions.get(contract.conId) if contract else None

    def _on_tickers(self, tickers: set[Ticker]) -> None:
        for ticker in tickers:
            if (subscription := self._subscription_to(ticker.contract)) and self._is_live(subscription.symbol, ticker):
                is_index = subscription.symbol in self._handler.choice.indexes
                (self._on_index if is_index else self._on_future)(subscription, ticker)

    def _on_index(self, subscription: Subscription, ticker: Ticker) -> None:
        handler, day, symbol = self._handler, self._handler.day, subscription.symbol
        # One read may hold several values, and the ticker's own field keeps only the last.
        prices = [tick.price for tick in ticker.ticks if tick.tickType == LAST]
        is_new = self._has_new_trade(subscription, ticker)
        if is_new or (prices and not self._may_be_cached(subscription)):
            self._record_activity(subscription)
            for price in prices or [ticker.last]:
                if self._early_values is None:
                    handler.value(symbol, self._stamp(ticker), scaled(price))
                else:
                    self._early_values.append((symbol, self._stamp(ticker), scaled(price)))
        # The ticker's close has no date and changes overnight, so use it only by day and if no daily bar came.
        if subscription.lacks_dated_close and day.midnight_ns <= handler.now_ns() < day.nyse.end_ns:
            handler.close(symbol, handler.schedule.before(day.date).date, scaled(ticker.close))

    def _on_future(self, subscription: Subscription, ticker: Ticker) -> None:
        handler, symbol, now_ns = self._handler, subscription.symbol, self._handler.now_ns()
        kinds = {tick.tickType for tick in ticker.ticks}
        if self._has_new_trade(subscription, ticker) and self._stamp(ticker) > now_ns - REQUEST_S * SECOND_NS:
            for tick in (tick for tick in ticker.ticks if tick.tickType == LAST):
                handler.trade(symbol, now_ns, scaled(tick.price, 4), int(tick.size))
            # IBKR sends "not halted" only for a contract in a watchlist, so a later trade must also end a halt.
            if self._stamp(ticker) > subscription.halted_ns and HALTED not in kinds:
                handler.status(symbol, now_ns, None)
        # A side that has never come is NaN, and one that is empty is -1.
        before, subscription.book = subscription.book, (ticker.bid, ticker.ask, ticker.bidSize, ticker.askSize)
        has_changed = any(abs(old - new) > 0 for old, new in zip(before, subscription.book, strict=True))
        is_current = has_changed or (
            not kinds.isdisjoint(PRICE_AND_SIZE_TICKS) and not self._may_be_cached(subscription)
        )
        quote = scaled(ticker.bid, 4), scaled(ticker.ask, 4)
        if is_current and any(quote):
            if quote != subscription.quote:
                subscription.quote = quote
                handler.quote(symbol, now_ns, *quote)  # Quotes have no time stamp of their own.
            self._record_activity(subscription)

    def _may_be_cached(self, subscription: Subscription) -> bool:
        """Whether a tick that changes nothing may be the gateway's own copy, sent in answer to a subscription."""
        return bool(self._broken_farms) or self._handler.now_ns() < subscription.renewed_ns + REQUEST_S * SECOND_NS

    def _has_new_trade(self, subscription: Subscription, ticker: Ticker) -> bool:
        """Whether the last trade or index value has changed. The first counts only if a time stamp shows its age."""
        if not (price := scaled(ticker.last, 4)):
            return False
        before, subscription.last_trade = subscription.last_trade, (price, ticker.lastSize, ticker.lastTimestamp)
        return subscription.last_trade != before and bool(before or ticker.lastTimestamp)

    def _record_activity(self, subscription: Subscription) -> None:
        now_ns = self._handler.now_ns()
        subscription.renew_at_ns = now_ns + WATCH_S * SECOND_NS
        self._handler.record_activity(subscription.symbol, now_ns)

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
        handler, wrapper = self._handler, self._ib.wrapper
        original = wrapper.tickGeneric

        def on_generic_tick(request: int, kind: int, value: float) -> None:
            ticker = wrapper.reqId2Ticker.get(request)
            each = self._subscription_to(ticker.contract) if ticker else None
            if kind == HALTED and value >= 0 and each and each.symbol not in handler.choice.indexes:
                each.halted_ns = handler.now_ns()
                handler.status(each.symbol, each.halted_ns, "halted by the exchange" if value else None)
            original(request, kind, value)

        setattr(wrapper, "tickGeneric", on_generic_tick)  # noqa: B010

    def _on_error(self, request: int, code: int, text: str, contract: Contract | None) -> None:
        farm = text.rpartition(":")[2].strip()
        if code in LOST:
            self._handler.end(VendorError(f"{LOST[code]} (error {code})"))
        elif code == FARM_BROKEN:
            self._broken_farms.add(farm)
            self._handler.report(f"its data farm {farm} is down (error {code}), so that farm's symbols will go stale")
        elif code == FARM_RESTORED and farm in self._broken_farms:
            self._broken_farms.remove(farm)
            for each in self._subscriptions.values():  # A new subscription reports a halt that began meanwhile.
                each.renew_at_ns = 0
            self._renew_due_subscriptions()
        elif code in UNSUBSCRIBED:
            subscription = self._subscription_to(contract)
            symbol = subscription.symbol if subscription else "a symbol"
            self._handler.report(f"{NOT_LIVE.format(symbol)} (error {code})")
