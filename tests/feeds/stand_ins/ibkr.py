"""A TWS or Gateway, as far as a read-only client of market data needs one."""

import struct
import threading
from contextlib import suppress
from datetime import UTC, datetime

from state_machines.units import SECOND_NS, to_ns
from tests.feeds.stand_ins.market import SCHEDULE, StandIn

SYMBOLS = {"SPX": "SPX", "INDU": "DJIA", "NDX": "NDX", "ES": "ES", "YM": "YM", "NQ": "NQ"}
FARMS = {"SPX": "usfarm", "DJIA": "usfarm", "NDX": "usfarm", "ES": "usfuture", "YM": "usfuture", "NQ": "usfuture"}


def message(*fields):
    body = "".join(f"{field}\0" for field in fields).encode()
    return struct.pack(">I", len(body)) + body


def error(request, code, text):
    return message(4, 2, request, code, text, "")


def farm_notice(farm, is_broken):
    return error(
        -1, 2103 if is_broken else 2104, f"Market data farm connection is {'broken' if is_broken else 'OK'}:{farm}"
    )


class Ibkr(StandIn):
    data_type, has_daily_bars = 1, True
    in_watchlist = False  # Only then is a future's "not halted" tick sent.
    history_times_out = False

    def __init__(self, market, in_memory=False):
        self.requests = {}  # The latest subscription to each symbol.
        self.broken_farms, self.refused_symbols, self.sessions = set(), set(), []
        self.cached = {}  # Each symbol's last ticks, which answer a subscription while no new ones come.
        super().__init__(market, in_memory)

    def broadcast(self, data):
        for session in self.sessions:
            session.outbox.append(data)

    def set_farm(self, farm, is_broken):
        (self.broken_farms.add if is_broken else self.broken_farms.discard)(farm)
        self.broadcast(farm_notice(farm, is_broken))

    def lose_subscription(self, symbol):
        """The symbol's ticks stop for good, and it cannot be subscribed to again while in `refused_symbols`."""
        self.refused_symbols.add(symbol)
        for session in self.sessions:
            if request := session.subscribed.pop(symbol, None):
                session.outbox.append(error(request, 354, "Requested market data is not subscribed"))

    def serve(self, connection):
        session, lock = GatewaySession(self), threading.Lock()

        def stream():
            with suppress(OSError):
                for time_ns in self.ticks(connection):
                    with lock:
                        connection.sendall(session.until(time_ns))

        self.register(connection)
        threading.Thread(target=stream, daemon=True).start()
        while data := connection.recv(65536):
            with lock:
                connection.sendall(session.receive(data))

    def bars(self, symbol, size, end_time):
        market, now_ns = self.market, self.market.now_ns()
        if size == "1 day":
            return [(f"{day.date:%Y%m%d}", close) for day, close in market.days(symbol, now_ns)] * self.has_daily_bars
        if size == "1 min":
            return [(start_ns // SECOND_NS, low) for start_ns, low in market.minutes(symbol, now_ns)]
        end_ns = to_ns(datetime.strptime(end_time[:17].replace("-", " "), "%Y%m%d %H:%M:%S").replace(tzinfo=UTC))
        return [(end_ns // SECOND_NS - 30, market.reference(symbol, SCHEDULE.day_at(end_ns).next_date) + 0.07)]


class GatewaySession:
    """The bytes that the gateway sends on one connection."""

    def __init__(self, vendor):
        self.vendor, self.market = vendor, vendor.market
        self.subscribed, self.halted, self.outbox, self.received = {}, set(), [], b""
        vendor.sessions.append(self)

    def receive(self, data):
        self.received, answers = (self.received + data).removeprefix(b"API\0"), []
        while len(self.received) >= (end := 4 + int.from_bytes(self.received[:4])):
            request, self.received = self.received[4:end], self.received[end:]
            answers += self.answer(request.decode().split("\0"))
        return b"".join(answers)

    def answer(self, request):
        vendor, market = self.vendor, self.market
        match request:
            case [versions] if versions.startswith("v"):
                yield message(178, "20200309 09:00:00 EST")
            case ["71", *_]:
                yield message(15, 1, "DU1") + message(9, 1, 1)
                yield from (farm_notice(farm, is_broken=True) for farm in sorted(vendor.broken_farms))
            case ["61", *_]:
                yield message(62, 1)
            case ["9", _, number, _, name, kind, _, _, _, _, exchange, *_]:
                is_future = kind == "CONTFUT"
                contract = [name, "FUT" if is_future else kind, "20991231" * is_future, 0, "", exchange, "USD"]
                contract += [name + market.month * is_future, name, name, 1 + [*SYMBOLS].index(name), 0.25]
                yield message(10, number, *contract, *[""] * 16, 0, *[""] * 9) + message(52, 1, number)
            case ["1", _, number, _, name, *_] if SYMBOLS[name] in vendor.refused_symbols:
                yield error(number, 354, "Requested market data is not subscribed")
            case ["1", _, number, _, name, kind, *_]:
                assert kind != "CONTFUT"
                symbol, day = SYMBOLS[name], SCHEDULE.day_at(market.now_ns())
                self.subscribed[symbol] = vendor.requests[symbol] = number
                self.halted.discard(symbol)
                yield message(58, 1, number, vendor.data_type)
                yield message(1, 6, number, 9, market.reference(symbol, day.date), 0, 0)
                if FARMS[symbol] in vendor.broken_farms or market.is_halted(symbol, market.now_ns()):
                    yield from (message(kind, 6, number, *fields) for kind, *fields in vendor.cached.get(symbol, ()))
                yield from self.halted_tick(symbol, number, market.now_ns())
            case ["20", number, _, name, *_, end_time, size, _, _, _, _, _, _, ""] if not vendor.history_times_out:
                bars = vendor.bars(SYMBOLS[name], size, end_time)
                fields = [field for start, price in bars for field in (start, *[price] * 4, 1, price, 1)]
                yield message(17, number, "", "", len(bars), *fields)

    def halted_tick(self, symbol, number, time_ns):
        is_halted = self.market.is_halted(symbol, time_ns)
        if is_halted != (symbol in self.halted) and FARMS[symbol] not in self.vendor.broken_farms:
            self.halted ^= {symbol}
            if is_halted or self.vendor.in_watchlist:
                yield message(45, 6, number, 49, int(is_halted))

    def until(self, time_ns):
        market, messages = self.market, [self.outbox.pop(0) for _ in range(len(self.outbox))]
        for symbol, number in [*self.subscribed.items()]:
            messages += self.halted_tick(symbol, number, time_ns)
            is_trading = market.trades(symbol, time_ns) and not market.is_halted(symbol, time_ns)
            if is_trading and FARMS[symbol] not in self.vendor.broken_farms:
                price, size = market.streamed(symbol, time_ns), 1 + time_ns // 10**8 % 7
                ticks = [(46, 45, time_ns // SECOND_NS), (1, 4, price, size, 0)]
                if FARMS[symbol] == "usfuture":
                    ticks += [(1, 1, price - 1, size, 0), (1, 2, price, size, 0)]
                self.vendor.cached[symbol] = ticks
                messages += (message(kind, 6, number, *fields) for kind, *fields in ticks)
        return b"".join(messages)
