"""Massive's streams of stocks and of indexes, and its bars."""

import json
import threading
from contextlib import suppress

from tests.feeds.stand_ins.stock_vendor import KEY, StockVendor

INDEXES = {"I:SPX": "SPX", "I:DJI": "DJIA", "I:NDX": "NDX"}


def status(name, words):
    return {"ev": "status", "status": name, "message": words}


class Massive(StockVendor):
    BANDS, HALTS, TRADES, QUOTES = "LULD", "LULD", "T", "Q"

    def greet(self, peer):
        self.send(peer, status("connected", "Connected Successfully"))
        if peer.path == "/indices":
            threading.Thread(target=self._stream_indexes, args=(peer,), daemon=True).start()

    def answer(self, peer, data):
        request = json.loads(data)
        if request["action"] == "subscribe":
            self.send(peer, *(self._subscribe(peer, name) for name in request["params"].split(",")))
        elif request["params"] != KEY:
            self.send(peer, status("auth_failed", f"authentication failed for {request['params']}"))
        else:
            self.send(peer, status("auth_success", "authenticated"))
            if self.is_in_use:
                self.send(peer, status("max_connections", "Maximum number of websocket connections exceeded."))

    def _subscribe(self, peer, name):
        channel, _, symbol = name.partition(".")
        if channel in self.refused:
            return status("error", "not authorized")
        peer.channels[channel].add(symbol)
        return status("success", f"subscribed to: {name}")

    def _stream_indexes(self, peer):
        with suppress(OSError):
            for time_ns in self.ticks(peer.connection):
                for name in [*peer.channels["V"]] if self.market.trades("SPX", time_ns) else ():
                    value = self.market.price(INDEXES[name], time_ns)
                    self.send(peer, {"ev": "V", "val": value, "T": name, "t": time_ns // 10**6})

    def is_logged_in(self, headers):
        return headers.get("Authorization") == f"Bearer {KEY}"

    def page(self, path, query):
        name, _, _, length, _, _ = path.removeprefix("/v2/aggs/ticker/").split("/")
        now_ns = self.market.now_ns()
        if name not in INDEXES:
            bars = [(time_ns, low, 100) for time_ns, low in self.daily_lows(name)]
        elif length == "day":
            bars = [(day.nyse.start_ns, close, close) for day, close in self.market.days(INDEXES[name], now_ns)]
        else:
            bars = [(time_ns, low, low) for time_ns, low in self.market.minutes(INDEXES[name], now_ns)]
        results = [
            {"t": time_ns // 10**6, "o": close, "h": close, "l": low, "c": close} for time_ns, low, close in bars
        ]
        return {"ticker": name, "status": "OK", "results": results}

    def band_message(self, symbol, lower, upper, time_ns, indicator=16):
        return {"ev": "LULD", "T": symbol, "h": upper, "l": lower, "i": [indicator], "z": 3, "t": time_ns, "q": 1}

    def pause_message(self, symbol, ended, time_ns):
        return self.band_message(symbol, 0, 0, time_ns, 18 if ended else 17)

    def trade_message(self, symbol, price, odd_lot, time_ns):
        conditions = {"c": [14, 37]} if odd_lot else {}
        return {
            "ev": "T",
            "sym": symbol,
            "x": 4,
            "i": "1",
            "z": 3,
            "p": price,
            "s": 100,
            "t": time_ns // 10**6,
        } | conditions

    def quote_message(self, symbol, bid, ask, time_ns):
        return {"ev": "Q", "sym": symbol, "bp": bid, "bs": 1, "ap": ask, "as": 1, "z": 3, "t": time_ns // 10**6}
