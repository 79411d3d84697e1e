"""A TWS or Gateway, as far as a read-only client of market data needs one."""

import struct
import threading
from contextlib import suppress
from datetime import UTC, datetime

from state_machines.units import SECOND_NS, to_ns
from tests.feeds.stand_ins.market import SCHEDULE, StandIn

SYMBOLS = {"SPX": "SPX", "INDU": "DJIA", "NDX": "NDX", "ES": "ES", "YM": "YM", "NQ": "NQ"}


def message(*fields):
    body = "".join(f"{field}\0" for field in fields).encode()
    return struct.pack(">I", len(body)) + body


class Ibkr(StandIn):
    data_type, has_daily_bars = 1, True

    def __init__(self, market):
        self.requests = {}  # The latest subscription to each symbol.
        super().__init__(market)

    def broadcast(self, *fields):
        for connection in self.sockets:
            connection.sendall(message(*fields))

    def serve(self, connection):
        with connection.makefile("rb") as stream:

            def receive():
                length = stream.read(4) or end()
                return stream.read(struct.unpack(">I", length)[0]).decode().split("\0")

            stream.read(4)
            receive()
            connection.sendall(message(178, "20200309 09:00:00 EST"))
            self.register(connection)
            subscribed = {}
            threading.Thread(target=self.stream, args=(connection, subscribed), daemon=True).start()
            while True:
                connection.sendall(b"".join(self.answer(receive(), subscribed)))

    def answer(self, request, subscribed):
        match request:
            case ["71", *_]:
                yield message(15, 1, "DU1") + message(9, 1, 1)
            case ["61", *_]:
                yield message(62, 1)
            case ["9", _, number, _, name, kind, _, _, _, _, exchange, *_]:
                is_future = kind == "CONTFUT"
                contract = [name, "FUT" if is_future else kind, "20991231" * is_future, 0, "", exchange, "USD"]
                contract += [name + self.market.month * is_future, name, name, 1 + [*SYMBOLS].index(name), 0.25]
                yield message(10, number, *contract, *[""] * 16, 0, *[""] * 9) + message(52, 1, number)
            case ["1", _, number, _, name, kind, *_]:
                assert kind != "CONTFUT"
                yield message(58, 1, number, self.data_type)
                symbol, day = SYMBOLS[name], SCHEDULE.day_at(self.market.now_ns())
                yield message(1, 6, number, 9, self.market.reference(symbol, day.date), 0, 0)
                subscribed[symbol] = self.requests[symbol] = number
            case ["20", number, _, name, *_, end_time, size, _, _, _, _, _, _, ""]:
                bars = self.bars(SYMBOLS[name], size, end_time)
                fields = [field for start, price in bars for field in (start, *[price] * 4, 1, price, 1)]
                yield message(17, number, "", "", len(bars), *fields)

    def bars(self, symbol, size, end_time):
        market, now_ns = self.market, self.market.now_ns()
        if size == "1 day":
            return [(f"{day.date:%Y%m%d}", close) for day, close in market.days(symbol, now_ns)] * self.has_daily_bars
        if size == "1 min":
            return [(start_ns // SECOND_NS, low) for start_ns, low in market.minutes(symbol, now_ns)]
        end_ns = to_ns(datetime.strptime(end_time[:17].replace("-", " "), "%Y%m%d %H:%M:%S").replace(tzinfo=UTC))
        return [(end_ns // SECOND_NS - 30, market.reference(symbol, SCHEDULE.day_at(end_ns).next_date) + 0.07)]

    def stream(self, connection, subscribed):
        with suppress(OSError):
            for time_ns in self.ticks(connection):
                for symbol, number in [*subscribed.items()]:
                    price = self.market.streamed(symbol, time_ns)
                    if not self.market.trades(symbol, time_ns):
                        continue
                    if symbol in ("ES", "YM", "NQ"):
                        connection.sendall(
                            message(1, 6, number, 1, price - 1, 5, 0) + message(1, 6, number, 2, price, 5, 0)
                        )
                    else:
                        stamp = message(46, 6, number, 45, time_ns // SECOND_NS)
                        connection.sendall(stamp + message(1, 6, number, 4, price, 0, 0))


def end():
    raise EOFError
