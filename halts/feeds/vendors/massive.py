"""Massive, formerly Polygon: the indexes, every stock's bands, Nasdaq's halts, and the prices of `--stocks`.

The connector uses the WebSocket directly, because Massive's library reconnects by itself, which would hide a gap.
"""

import asyncio
import os
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import date
from urllib.parse import quote

from msgspec import Struct

from halts.feeds.catalog import Choice
from halts.feeds.handler import FeedHandler, Stream, VendorError, scaled
from halts.feeds.stocks import transport
from halts.feeds.stocks.daily_bars import DailyBar
from halts.feeds.stocks.reporter import StockReporter
from halts.feeds.stocks.transport import REFUSED_WAIT_S, TIMEOUT_S, Message, Socket
from state_machines.units import NEW_YORK, Instant

STREAM, BARS = "wss://socket.massive.com/", "https://api.massive.com/v2/aggs/ticker/"
KEY = "MASSIVE_API_KEY"
WATCH_S = 15
MILLISECOND_NS = 10**6
HALTED, RESUMED = 17, 18
# The tape's letter for each of Massive's trade conditions that decides whether a trade counts, or opens the stock.
LETTERS = {
    2: "W",
    7: "C",
    10: "4",
    12: "T",
    13: "U",
    15: "M",
    16: "Q",
    17: "O",
    18: "5",
    19: "6",
    20: "N",
    21: "H",
    22: "P",
    25: "O",
    28: "5",
    29: "R",
    32: "Z",
    33: "Z",
    37: "I",
    52: "V",
    53: "7",
}


class Bar(Struct):
    t: int
    o: float
    h: float
    l: float  # noqa: E741
    c: float


class Page(Struct):
    results: list[Bar] = []


def streams(choice: Choice) -> list[Stream]:
    return [
        Stream({}, lambda handler: asyncio.run(Stocks(handler).run()), has_stocks=True),
        Stream(dict.fromkeys(choice.indexes, WATCH_S), lambda handler: asyncio.run(Indexes(handler).run())),
        Stream({}, _closes),
    ]


class Stocks:
    def __init__(self, handler: FeedHandler) -> None:
        self._handler, self._stocks = handler, StockReporter(handler)

    async def run(self) -> None:
        handler, stocks = self._handler, self._stocks
        async with transport.connected(
            STREAM + "stocks", handler, self._on_message, stocks.on_broken, stocks.poll
        ) as socket:
            with stocks.connection():
                await asyncio.wait_for(_log_in(socket, "stocks"), TIMEOUT_S)
                stocks.logged_in()
                if has_bands := await self._subscribe(socket, "bands and halts", "LULD", ["*"]):
                    stocks.subscribed_to_bands()
                symbols = [*handler.choice.stocks]
                if symbols and await self._subscribe(socket, "the trades of --stocks", "T", symbols):
                    stocks.subscribed_to_trades(self._daily_bars)
                    await self._subscribe(socket, "the quotes of --stocks", "Q", symbols)
                elif not has_bands:
                    raise VendorError("it refused every subscription to stocks", REFUSED_WAIT_S)
                stocks.subscribed()
                await _listen(socket)

    async def _subscribe(self, socket: Socket, what: str, channel: str, symbols: Sequence[str]) -> bool:
        if refusal := await _subscribe(socket, channel, symbols):
            self._handler.report(f"it refused the subscription to {what} ({refusal})")
        return not refusal

    def _on_message(self, message: Message) -> bool:
        match message["ev"]:
            case "T":
                conditions = "".join([LETTERS.get(number, "") for number in message.get("c") or ()])
                self._stocks.trade(message["sym"], _time_ns(message["t"]), message["p"], conditions)
            case "Q":
                self._stocks.quote(message["sym"], _time_ns(message["t"]), message.get("bp", 0), message.get("ap", 0))
            case "LULD":
                self._on_band(message["T"], _time_ns(message["t"]), message.get("i") or (), message)
            case "status":
                return False
        return True

    def _on_band(self, symbol: str, time_ns: int, indicators: Sequence[int], message: Message) -> None:
        if HALTED in indicators:
            self._stocks.halt(symbol, time_ns, "regulatory")  # Massive does not say whether a halt is a pause.
        elif RESUMED not in indicators:
            self._stocks.band(symbol, time_ns, message.get("l", 0), message["h"])
        else:
            self._stocks.resume(symbol, time_ns)
            if message.get("h"):
                self._stocks.band(symbol, time_ns, message.get("l", 0), message["h"])

    def _daily_bars(self, symbols: Sequence[str], since: date) -> Iterator[DailyBar]:
        for symbol in symbols:
            for bar in () if self._handler.ended.is_set() else _bars(self._handler, symbol, "day", since):
                yield DailyBar(symbol, bar.t * MILLISECOND_NS, bar.o, bar.h, bar.l, bar.c)


class Indexes:
    def __init__(self, handler: FeedHandler) -> None:
        self._handler = handler
        self._symbols = {name: symbol for symbol, name in handler.choice.indexes.items()}
        # Live values wait here until the history has been read. None from then on.
        self._early: list[tuple[str, int, int | None]] | None = []

    async def run(self) -> None:
        async with transport.connected(STREAM + "indices", self._handler, self._on_message, self._on_broken) as socket:
            await asyncio.wait_for(_log_in(socket, "indexes"), TIMEOUT_S)
            if refusal := await _subscribe(socket, "V", [*self._symbols]):
                raise VendorError(f"it refused the indexes ({refusal}); --feed yahoo has them", REFUSED_WAIT_S)
            await asyncio.gather(self._catch_up(), _listen(socket))

    async def _catch_up(self) -> None:
        handler, index = self._handler, self._handler.day.rules.nyse.index
        await asyncio.to_thread(handler.read_bars, index, lambda: self._lows(index))
        early, self._early = self._early, None
        for value in early or ():
            handler.value(*value)
        handler.caught_up()

    def _lows(self, index: str) -> list[tuple[int, int | None]]:
        bars = _bars(self._handler, self._handler.choice.indexes[index], "minute", self._handler.day.date)
        return [(bar.t * MILLISECOND_NS, scaled(bar.l)) for bar in bars]

    def _on_message(self, message: Message) -> bool:
        if message["ev"] == "V":
            symbol, time_ns = self._symbols[message["T"]], _time_ns(message["t"])
            self._handler.record_activity(symbol, time_ns)
            if self._early is None:
                self._handler.value(symbol, time_ns, scaled(message["val"]))
            else:
                self._early.append((symbol, time_ns, scaled(message["val"])))
        return bool(message["ev"] != "status")

    def _on_broken(self) -> None:
        self._handler.skipped += 1


def _closes(handler: FeedHandler) -> None:
    previous = handler.schedule.before(handler.day.date).date
    for symbol, name in handler.choice.indexes.items():
        bars = _bars(handler, name, "day", previous)
        closes = {Instant(bar.t * MILLISECOND_NS).to_datetime(NEW_YORK).date(): scaled(bar.c) for bar in bars}
        if not closes.get(previous):
            raise VendorError(f"it has no close of {symbol} for {previous}")
        for day, price in closes.items():
            handler.close(symbol, day, price)
    handler.ended.wait()


def _time_ns(stamp: int) -> int:
    """Massive documents its time stamps as milliseconds, but sends those of bands in nanoseconds."""
    if type(stamp) is not int:
        raise TypeError("not a time")
    return stamp if stamp > 10**17 else stamp * MILLISECOND_NS


def _bars(handler: FeedHandler, name: str, length: str, since: date) -> list[Bar]:
    url = f"{BARS}{quote(name, safe=':')}/range/1/{length}/{since}/{handler.day.date}"
    login = {"Authorization": f"Bearer {os.environ[KEY].strip()}"}
    return transport.get(url, {"adjusted": "true", "sort": "asc", "limit": 5000}, login, Page, handler.choice).results


async def _log_in(socket: Socket, market: str) -> None:
    _raise_if_error(await socket.reply())
    await socket.send(action="auth", params=os.environ[KEY].strip())
    while (reply := await socket.reply()).get("status") != "auth_success":
        if reply.get("status") == "auth_failed":
            cause = f"it refused the key for {market} ({reply.get('message')}); check {KEY} and your plan"
            raise VendorError(cause, REFUSED_WAIT_S)
        _raise_if_error(reply)


async def _subscribe(socket: Socket, channel: str, symbols: Sequence[str]) -> str | None:
    """Return the text of any refusal. Massive answers for each symbol, and a late refusal ends the connection."""
    await socket.send(action="subscribe", params=",".join(f"{channel}.{symbol}" for symbol in symbols))
    refusal = None
    with suppress(TimeoutError):
        for _ in symbols:
            reply = await asyncio.wait_for(socket.reply(), transport.REPLY_S)
            if reply.get("status") == "error":
                refusal = str(reply.get("message"))
            else:
                _raise_if_error(reply)
    return refusal


async def _listen(socket: Socket) -> None:
    while True:
        _raise_if_error(await socket.reply())


def _raise_if_error(reply: Message) -> None:
    status, words = reply.get("status"), reply.get("message")
    if status == "max_connections":
        raise VendorError(f"another connection is using this key ({words}); close the other")
    if status not in ("connected", "auth_success", "success"):
        raise VendorError(f"it reports an error: {words} ({status})")
