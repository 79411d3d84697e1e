"""Alpaca: every stock's bands and halts, and the trades, quotes and daily bars of `--stocks`.

The connector uses the WebSocket directly, because Alpaca's library has no call that subscribes to bands.
"""

import asyncio
import os
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import date

from msgspec import Struct

from halts.feeds.catalog import Choice
from halts.feeds.handler import FeedHandler, Stream, VendorError
from halts.feeds.stocks import transport
from halts.feeds.stocks.daily_bars import DailyBar
from halts.feeds.stocks.reporter import StockReporter
from halts.feeds.stocks.transport import REFUSED_WAIT_S, TIMEOUT_S, Message, Socket
from state_machines.units import MINUTE_NS, Instant, nanoseconds_of

STREAM, BARS = "wss://stream.data.alpaca.markets/v2/", "https://data.alpaca.markets/v2/stocks/bars"
KEY, SECRET = "APCA_API_KEY_ID", "APCA_API_SECRET_KEY"
REFUSED_KEY, SECOND_CONNECTION, NOT_IN_PLAN = 402, 406, 409
FREE_PLAN_DELAY_NS = 16 * MINUTE_NS  # The free plan has the whole tape's bars, except for the last 15 minutes.
SYMBOLS_A_REQUEST = 200

# Status codes. Tapes A and B use the digits and E, and tapes C and O the other letters.
HALTED, QUOTES_ONLY, TRADING, RESTRICTED = ("2", "H", "P"), "Q", ("3", "T"), "E"
# The reasons of tapes A and B, in Nasdaq's codes. Any other reason is given in Alpaca's own words.
NASDAQ_CODES = {"M": "LUDP", "P": "T1", "D": "T2", "X": "O1", "1": "MWC1", "2": "MWC2", "3": "MWC3"}


class Bar(Struct):
    t: str
    o: float
    h: float
    l: float  # noqa: E741
    c: float


class Page(Struct):
    bars: dict[str, list[Bar]] | None
    next_page_token: str | None = None


class NotInPlan(VendorError):
    pass


def streams(choice: Choice) -> list[Stream]:
    return [Stream({}, _run, has_stocks=True)]


def _run(handler: FeedHandler) -> None:
    try:
        asyncio.run(Session(handler, "sip").run())
    except NotInPlan:
        handler.report(
            "this plan lacks the consolidated tape (SIP), so the feed uses IEX's trades alone. "
            "They can miss a short-sale trigger, and show no limit state"
        )
        asyncio.run(Session(handler, "iex").run())


class Session:
    def __init__(self, handler: FeedHandler, tape: str) -> None:
        self._handler, self._tape, self._stocks = handler, tape, StockReporter(handler)
        self._key, self._secret = os.environ[KEY].strip(), os.environ[SECRET].strip()

    async def run(self) -> None:
        handler, stocks = self._handler, self._stocks
        async with transport.connected(
            STREAM + self._tape, handler, self._on_message, stocks.on_broken, stocks.poll
        ) as socket:
            with stocks.connection():
                await asyncio.wait_for(self._log_in(socket), TIMEOUT_S)
                stocks.logged_in()
                await self._subscribe_to_all(socket)
                while True:
                    _raise_if_error(await socket.reply())

    async def _log_in(self, socket: Socket) -> None:
        _raise_if_error(await socket.reply())
        await socket.send(action="auth", key=self._key, secret=self._secret)
        while (reply := await socket.reply()).get("msg") != "authenticated":
            if reply.get("code") == NOT_IN_PLAN:
                raise NotInPlan("this plan has no stream of stocks", REFUSED_WAIT_S)
            _raise_if_error(reply)

    async def _subscribe_to_all(self, socket: Socket) -> None:
        is_whole_tape, symbols = self._tape == "sip", [*self._handler.choice.stocks]
        if not is_whole_tape:
            self._stocks.lacks_some_trades()
        has_bands = await self._subscribe(socket, "bands", lulds=["*"], statuses=["*"])
        if has_bands and is_whole_tape:
            self._stocks.subscribed_to_bands()
        has_halts = has_bands or await self._subscribe(socket, "halts", statuses=["*"])
        prices = {"trades": symbols} | ({"quotes": symbols} if is_whole_tape else {})
        if symbols and await self._subscribe(socket, "the prices of --stocks", **prices):
            self._stocks.subscribed_to_trades(self._daily_bars, 0 if is_whole_tape else FREE_PLAN_DELAY_NS)
        elif not has_halts:
            raise VendorError("it refused every subscription", REFUSED_WAIT_S)
        self._stocks.subscribed()

    async def _subscribe(self, socket: Socket, what: str, **channels: list[str]) -> bool:
        """Return False if Alpaca refuses. A refusal that comes after the wait ends the connection."""
        await socket.send(action="subscribe", **channels)
        with suppress(TimeoutError):
            reply = await asyncio.wait_for(socket.reply(), transport.REPLY_S)
            if reply.get("code") == SECOND_CONNECTION:
                _raise_if_error(reply)
            if reply["T"] == "error" or not all(map(reply.get, channels)):
                self._handler.report(f"it refused the subscription to {what} ({reply.get('msg', 'not in this plan')})")
                return False
        return True

    def _on_message(self, message: Message) -> bool:
        match message["T"]:
            case "t":
                conditions = "".join(message.get("c") or ())
                self._stocks.trade(message["S"], nanoseconds_of(message["t"]), message["p"], conditions)
            case "q" if self._tape == "sip":
                self._stocks.quote(message["S"], nanoseconds_of(message["t"]), message["bp"], message["ap"])
            case "l":
                self._stocks.band(message["S"], nanoseconds_of(message["t"]), message["d"], message["u"])
            case "s":
                self._on_status(message["S"], nanoseconds_of(message["t"]), message["sc"], message)
            case "success" | "subscription" | "error":
                return False
        return True

    def _on_status(self, symbol: str, time_ns: int, status: str, message: Message) -> None:
        reason = str(message.get("rc") or "").strip() or ("LUDP" if status == "P" else "")
        if status == "2":
            reason = NASDAQ_CODES.get(reason) or str(message.get("rm") or reason)
        if status in HALTED or status == QUOTES_ONLY:
            self._stocks.halt(symbol, time_ns, reason, continued=status == QUOTES_ONLY)
        elif status in TRADING:
            self._stocks.resume(symbol, time_ns)
        elif status == RESTRICTED:
            self._stocks.restrict(symbol, time_ns)

    def _daily_bars(self, symbols: Sequence[str], since: date) -> Iterator[DailyBar]:
        login = {"APCA-API-KEY-ID": self._key, "APCA-API-SECRET-KEY": self._secret}
        query = {"timeframe": "1Day", "start": since, "adjustment": "all", "feed": "sip", "limit": 10_000}
        if self._tape == "iex":
            query["end"] = Instant(self._handler.now_ns() - FREE_PLAN_DELAY_NS)
        for first in range(0, len(symbols), SYMBOLS_A_REQUEST):
            request = query | {"symbols": ",".join(symbols[first : first + SYMBOLS_A_REQUEST])}
            while not self._handler.ended.is_set():
                page = transport.get(BARS, request, login, Page, self._handler.choice)
                for symbol, bars in (page.bars or {}).items():
                    yield from (DailyBar(symbol, nanoseconds_of(bar.t), bar.o, bar.h, bar.l, bar.c) for bar in bars)
                if page.next_page_token in (None, request.get("page_token")):
                    break
                request["page_token"] = page.next_page_token


def _raise_if_error(reply: Message) -> None:
    code, words = reply.get("code"), reply.get("msg")
    if code == REFUSED_KEY:
        raise VendorError(f"it refused the key ({words}); check {KEY} and {SECRET}", REFUSED_WAIT_S)
    if code == SECOND_CONNECTION:
        raise VendorError(f"another connection is using this key ({words}), and Alpaca allows one; close the other")
    if reply["T"] == "error":
        raise VendorError(f"it reports an error: {words} ({code})")
