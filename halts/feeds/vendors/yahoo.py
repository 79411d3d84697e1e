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
from state_machines.units import HOUR_NS, NEW_YORK, SECOND_NS, Instant

# Yahoo says that it updates the S&P 500 every 15 s and the Dow every 120 s, and its frames are about 3 s late.
WATCH_S, OTHERS_WATCH_S = {"SPX": 45}, 300
CHARTS = "https://query2.finance.yahoo.com/v8/finance/chart/"
RATE_LIMIT_WAIT_S = 60
SUBSCRIBE_EVERY_S = 15  # As its own page does.


def streams(choice: Choice) -> list[Stream]:
    watches = {symbol: WATCH_S.get(symbol, OTHERS_WATCH_S) for symbol in choice.indexes}
    return [Stream(watches, _values), Stream({}, _closes)]


def _closes(line: FeedHandler) -> None:
    """Only a daily bar can be trusted for one. `chartPreviousClose` is the close before the whole range."""
    previous, lacking = line.schedule.before(line.day.date), []
    for symbol in line.choice.indexes:
        bars = _chart(line, symbol, "1d", previous.midnight_ns - 96 * HOUR_NS, "close")
        closes = {Instant(time_ns).to_datetime(NEW_YORK).date(): price for time_ns, price in bars if price}
        for day, price in closes.items():
            line.close(symbol, day, price)
        lacking += [symbol] * (previous.date not in closes)
    if lacking:
        raise VendorError(f"it has no close of {lacking[0]} for {previous.date}")
    line.ended.wait()


def _values(line: FeedHandler) -> None:
    choice, index = line.choice, line.day.rules.nyse.index
    ours = {theirs: symbol for symbol, theirs in choice.indexes.items()}
    socket = WebSocket(**{"url": f"ws://{_netloc(choice)}/?version=2"} if choice.host else {}, verbose=False)

    def hear(frame: dict[str, Any]) -> None:
        time_ms = str(frame.get("time"))
        if frame.get("id") in ours and time_ms.isdigit():
            line.alive(int(time_ms) * 10**6)
            line.value(ours[frame["id"]], int(time_ms) * 10**6, scaled(frame.get("price")))
        else:
            line.skipped += 1

    def keep_subscribed() -> None:
        with suppress(Exception):  # The listener meets the same failure.
            while not line.ended.wait(SUBSCRIBE_EVERY_S):
                socket.subscribe([*ours])
        with suppress(Exception):
            socket.close()

    try:
        socket.subscribe([*ours])  # First, so that no value falls between the bars and the stream.
    except Exception as error:
        raise _failure("cannot reach its stream", error) from None
    threading.Thread(target=keep_subscribed, daemon=True).start()
    if index in choice.indexes and line.connected_ns > line.day.nyse.start_ns:
        _catch_up(line, index)
    while not line.ended.is_set():
        socket.listen(hear)  # It returns, in silence, both on a broken frame and when the connection ends.
        try:
            socket.subscribe([*ours])
        except Exception:
            return
        line.skipped += 1


def _catch_up(line: FeedHandler, index: str) -> None:
    try:
        bars = _chart(line, index, "1m", line.day.nyse.start_ns, "low")
        if line.has_gap and not any(low and line.day.nyse.covers(time_ns) for time_ns, low in bars):
            raise VendorError(f"it has no bars of {index} for today, so a halt may have been missed")
    except VendorError as error:
        if line.has_gap:
            raise
        line.say(str(error))
    else:
        for time_ns, low in bars:
            line.bar(index, time_ns, low)


def _chart(line: FeedHandler, symbol: str, interval: str, since_ns: int, column: str) -> list[tuple[int, int | None]]:
    """Not through `Ticker.history`, which caches old ranges and turns an HTTP error into an empty table."""
    span = {"period1": since_ns // SECOND_NS, "period2": line.now_ns() // SECOND_NS + 60}
    try:
        data = _data(_netloc(line.choice))
        reply = data.get(CHARTS + line.choice.indexes[symbol], span | {"interval": interval}, timeout=10)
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


def _netloc(choice: Choice) -> str | None:
    return choice.host and f"{f'[{choice.host}]' if ':' in choice.host else choice.host}:{choice.port}"


@cache
def _data(netloc: str | None) -> YfData:
    """The library takes no address, so another one is put into each of its requests."""

    class Redirected(Session[Any]):
        def request(self, method: Any, url: str, *arguments: Any, **options: Any) -> Any:
            url = urlsplit(url)._replace(scheme="http", netloc=netloc or "").geturl()
            return super().request(method, url, *arguments, **options)

    return YfData(session=Redirected() if netloc else None)
