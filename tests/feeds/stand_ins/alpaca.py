"""Alpaca's stream of stocks, in JSON or msgpack, and its daily bars."""

import json

import msgpack
from websockets.frames import Frame, Opcode

from state_machines.units import Instant
from tests.feeds.stand_ins.stock_vendor import KEY, SECRET, StockVendor


def error(code, words):
    return {"T": "error", "code": code, "msg": words}


class Alpaca(StockVendor):
    BANDS, HALTS, TRADES, QUOTES = "lulds", "statuses", "trades", "quotes"
    is_free_plan = False

    def send(self, peer, *messages):
        if not peer.wants_msgpack:
            return super().send(peer, *messages)
        stamps = ({"t": msgpack.Timestamp.from_unix_nano(Instant.parse(m["t"]))} if "t" in m else {} for m in messages)
        packed = msgpack.packb([message | stamp for message, stamp in zip(messages, stamps, strict=True)])
        return peer.write(Frame(Opcode.BINARY, packed).serialize(mask=False))

    def greet(self, peer):
        self.send(peer, {"T": "success", "msg": "connected"})

    def answer(self, peer, data):
        request = msgpack.unpackb(data) if peer.wants_msgpack else json.loads(data)
        if request.pop("action") == "auth":
            self.send(peer, self._log_in(peer, request))
        elif request.keys() & set(self.refused):
            self.send(peer, error(409, "insufficient subscription"))
        else:
            for channel, symbols in request.items():
                peer.channels[channel].update(symbols)
            self.send(peer, {"T": "subscription"} | {name: sorted(each) for name, each in [*peer.channels.items()]})

    def _log_in(self, peer, request):
        if request != {"key": KEY, "secret": SECRET}:
            return error(402, f"auth failed for {request['key']} {request['secret']}")
        if self.is_free_plan and peer.path != "/v2/iex":
            return error(409, "insufficient subscription")
        return error(406, "connection limit exceeded") if self.is_in_use else {"T": "success", "msg": "authenticated"}

    def is_logged_in(self, headers):
        return (headers.get("APCA-API-KEY-ID"), headers.get("APCA-API-SECRET-KEY")) == (KEY, SECRET)

    def page(self, path, query):
        """Each page holds one stock."""
        assert (path, query["timeframe"]) == ("/v2/stocks/bars", "1Day")
        symbols, number = query["symbols"].split(","), int(query.get("page_token", 0))
        bars = [
            {"t": str(Instant(time_ns)), "o": 100, "h": 100, "l": low, "c": 100, "v": 9, "n": 9, "vw": 100}
            for time_ns, low in self.daily_lows(symbols[number])
        ]
        return {"bars": {symbols[number]: bars}, "next_page_token": str(number + 1) if symbols[number + 1 :] else None}

    def band_message(self, symbol, lower, upper, time_ns):
        return {"T": "l", "S": symbol, "u": upper, "d": lower, "i": "B", "t": str(Instant(time_ns)), "z": "C"}

    def status_message(self, symbol, status, reason, time_ns):
        words = {"sm": "Status", "rm": "Order Imbalance" if reason == "I" else "Reason"}
        return {"T": "s", "S": symbol, "sc": status, "rc": reason, "t": str(Instant(time_ns)), "z": "C", **words}

    def status(self, symbol, status, reason=""):
        self.publish(self.HALTS, symbol, self.status_message(symbol, status, reason, self.stamp_ns()))

    def pause_message(self, symbol, ended, time_ns):
        return self.status_message(symbol, "T" if ended else "P", "LUDP", time_ns)

    def trade_message(self, symbol, price, odd_lot, time_ns):
        trade = {"p": price, "s": 100, "c": ["@", "I"] if odd_lot else ["@"], "t": str(Instant(time_ns))}
        return {"T": "t", "S": symbol, "i": 1, "x": "Q", "z": "C", **trade}

    def quote_message(self, symbol, bid, ask, time_ns):
        sides = {"bx": "Q", "bp": bid, "bs": 1, "ax": "Q", "ap": ask, "as": 1}
        return {"T": "q", "S": symbol, "c": ["R"], "t": str(Instant(time_ns)), "z": "C", **sides}
