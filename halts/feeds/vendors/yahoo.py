"""Yahoo Finance: the indexes from its stream, and their closes and missed minutes from its charts."""

import threading
from contextlib import suppress
from functools import cache
from typing import Any
from urllib.parse import urlsplit

from curl_cffi.requests import Session
from yfinance import WebSocket
from yfinance.data import YfData
from yfinance.exceptions import YFRateLimitError

from halts.feeds.catalog import Choice
from halts.feeds.handler import FeedHandler, Stream, VendorError, scaled
from state_machines.rules.schedule import TradingDay
from state_machines.units import HOUR_NS, MINUTE_NS, NEW_YORK, SECOND_NS, Instant

# Yahoo says that it updates the S&P 500 every 15 s and the Dow every 120 s, and its frames are about 3 s late.
WATCH_S, OTHERS_WATCH_S = {"SPX": 45}, 300
CHARTS = "https://query2.finance.yahoo.com/v8/finance/chart/"
RATE_LIMIT_WAIT_S, CLOSE_RETRY_S = 60, 300
SUBSCRIBE_EVERY_S = 15  # Yahoo's own web page renews its subscription this often.


def streams(choice: Choice) -> list[Stream]:
    watches = {symbol: WATCH_S.get(symbol, OTHERS_WATCH_S) for symbol in choice.indexes}
    return [Stream(watches, _values), Stream({}, _closes)]


def _closes(handler: FeedHandler) -> None:
    """Report each index's close, and ask again for as long as an estimate stands in for one."""
    lacking, previous = list(handler.choice.indexes), handler.schedule.before(handler.day.date)
    while lacking := [symbol for symbol in lacking if not _report_daily_closes(handler, symbol, previous)]:
        if unknown := [symbol for symbol in lacking if not _report_last_minute(handler, symbol, previous)]:
            raise VendorError(f"it has no close of {unknown[0]} for {previous.date}")
        if handler.ended.wait(CLOSE_RETRY_S):
            return
    handler.ended.wait()


def _report_daily_closes(handler: FeedHandler, symbol: str, day: TradingDay) -> bool:
    """Return whether `day` has a close. Yahoo's `chartPreviousClose` is no use: it precedes the chart's whole range."""
    bars = _chart(handler, symbol, "1d", "close", day.midnight_ns - 96 * HOUR_NS)
    closes = {Instant(time_ns).to_datetime(NEW_YORK).date(): price for time_ns, price in bars if price}
    for closed, price in closes.items():
        handler.close(symbol, closed, price)
    return day.date in closes


def _report_last_minute(handler: FeedHandler, symbol: str, day: TradingDay) -> bool:
    """Estimate the day's close from the bar of its last minute, and return whether there is such a bar."""
    since_ns, until_ns = day.nyse.end_ns - MINUTE_NS, day.nyse.end_ns + MINUTE_NS
    bars = _chart(handler, symbol, "1m", "close", since_ns, until_ns)
    if prices := [price for time_ns, price in bars if price and since_ns <= time_ns < until_ns]:
        handler.report(f"it has no close of {symbol} for {day.date}, so one is derived from the last minute's bar")
        handler.close(symbol, day.date, prices[-1], derived=True)
    return bool(prices)


def _values(handler: FeedHandler) -> None:
    choice, index = handler.choice, handler.day.rules.nyse.index
    symbols = {vendor_name: symbol for symbol, vendor_name in choice.indexes.items()}
    socket = WebSocket(**{"url": f"ws://{choice.netloc}/?version=2"} if choice.host else {}, verbose=False)

    def on_message(frame: dict[str, Any]) -> None:
        time_ms = str(frame.get("time"))
        if frame.get("id") in symbols and time_ms.isdigit():
            handler.record_activity(symbols[frame["id"]], int(time_ms) * 10**6)
            handler.value(symbols[frame["id"]], int(time_ms) * 10**6, scaled(frame.get("price")))
        else:
            handler.skipped += 1

    def keep_subscribed() -> None:
        with suppress(Exception):  # `socket.listen` meets the same failure, and reports it.
            while not handler.ended.wait(SUBSCRIBE_EVERY_S):
                socket.subscribe([*symbols])
        with suppress(Exception):
            socket.close()

    try:
        socket.subscribe([*symbols])  # Subscribe first, so that no value falls between the bars and the stream.
    except Exception as error:
        raise _failure("cannot reach its stream", error) from None
    threading.Thread(target=keep_subscribed, daemon=True).start()
    handler.read_bars(index, lambda: _chart(handler, index, "1m", "low", handler.day.nyse.start_ns))
    handler.caught_up()
    while not handler.ended.is_set():
        socket.listen(on_message)  # Returns without an error on a broken frame and on a closed connection.
        try:
            socket.subscribe([*symbols])
        except Exception:
            return
        handler.skipped += 1


def _chart(
    handler: FeedHandler, symbol: str, interval: str, column: str, since_ns: int, until_ns: int | None = None
) -> list[tuple[int, int | None]]:
    """Fetch bars directly, because `Ticker.history` caches old ranges and turns an HTTP error into an empty table."""
    span = {"period1": since_ns // SECOND_NS, "period2": (until_ns or handler.now_ns() + MINUTE_NS) // SECOND_NS}
    try:
        data = _data(handler.choice.netloc)
        reply = data.get(CHARTS + handler.choice.indexes[symbol], span | {"interval": interval}, timeout=10)
    except Exception as error:
        raise _failure("cannot reach its charts", error) from None
    if reply.status_code != 200:
        raise VendorError(f"its chart of {symbol} answers HTTP {reply.status_code}")
    try:
        chart = reply.json()["chart"]["result"][0]
        bars = zip(chart.get("timestamp", ()), chart["indicators"]["quote"][0].get(column, ()), strict=True)
        return [(int(seconds) * SECOND_NS, scaled(price)) for seconds, price in bars]
    except (ValueError, LookupError, TypeError, AttributeError):
        raise VendorError(f"its chart of {symbol} is not in the form that Halts knows") from None


def _failure(what: str, error: Exception) -> VendorError:
    if isinstance(error, YFRateLimitError) or "HTTP 429" in str(error):
        return VendorError("it is rate limiting this machine (HTTP 429), which can last for days", RATE_LIMIT_WAIT_S)
    return VendorError(f"{what}: {str(error).partition('. See ')[0]}")


@cache
def _data(netloc: str | None) -> YfData:
    """Return yfinance's HTTP client. It has no address setting, so a given `netloc` is written into each request."""

    class Redirected(Session[Any]):
        def request(self, method: Any, url: str, *arguments: Any, **options: Any) -> Any:
            url = urlsplit(url)._replace(scheme="http", netloc=netloc or "").geturl()
            return super().request(method, url, *arguments, **options)

    return YfData(session=Redirected() if netloc else None)
