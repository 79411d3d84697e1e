"""Databento's live gateway, for its futures and its indexes."""

from hashlib import sha256

import databento_dbn as dbn

from state_machines.units import MINUTE_NS
from tests.feeds.stand_ins.market import SCHEDULE, StandIn

KEY = "db-made-up-key-for-a-stand-in-12345"
IDS = {"SPX": 1, "ES": 2, "YM": 3, "NQ": 4}
OFFSETS = {"ES": ("SPX", 0.5), "YM": ("DJIA", 1), "NQ": ("NDX", 1)}


def raw(price):
    return dbn.UNDEF_PRICE if price is None else round(price * 100) * 10**7


def trade(symbol, time_ns, price):
    return dbn.TradeMsg(0, IDS[symbol], time_ns, raw(price), 0, dbn.Action.TRADE, dbn.Side.NONE, 0, time_ns)


def quote(symbol, time_ns, bid, ask, flags=128):
    book = dbn.BidAskPair(raw(bid), raw(ask), 1, 1, 1, 1)
    return dbn.MBP1Msg(
        1, IDS[symbol], time_ns, raw(ask), 1, dbn.Action.ADD, dbn.Side.ASK, 0, time_ns, flags, levels=book
    )


def status(symbol, time_ns, action, reason, is_trading):
    trading = dbn.TriState.YES if is_trading else dbn.TriState.NO
    return dbn.StatusMsg(
        1, IDS[symbol], time_ns, time_ns, dbn.StatusAction(action), dbn.StatusReason(reason), is_trading=trading
    )


def statistic(symbol, time_ns, kind, price):
    return dbn.StatMsg(1, IDS[symbol], time_ns, time_ns, dbn.UNDEF_TIMESTAMP, raw(price), 0, dbn.StatType(kind))


class Databento(StandIn):
    def __init__(self, market):
        self.records_to_send = []  # Further records about the futures. Each connection replays them.
        super().__init__(market)

    def serve(self, connection):
        lines = connection.makefile("r")

        def receive():
            return dict(pair.partition("=")[::2] for pair in lines.readline().strip().split("|"))

        with lines:
            connection.sendall(b"lsg_version=0.1\ncram=challenge\n")
            login = receive()
            if login.get("auth") != f"{sha256(f'challenge|{KEY}'.encode()).hexdigest()}-{KEY[-5:]}":
                connection.sendall(b"success=0|error=Authentication failed.\n")
                return
            connection.sendall(b"success=1|session_id=1\n")
            asked = [receive()]
            while "schema" in (request := receive()):
                asked.append(request)
        self.register(connection)
        now_ns, names = self.market.now_ns(), asked[0]["symbols"].split(",")
        symbols, kind = [name.partition(".")[0] for name in names], dbn.SType(asked[0]["stype_in"])
        records = [dbn.Metadata(login["dataset"], now_ns, None, dbn.SType.INSTRUMENT_ID, None)]
        for name, symbol in zip(names, symbols, strict=True):
            month = symbol + self.market.month * (symbol in OFFSETS)
            records.append(dbn.SymbolMappingMsg(0, IDS[symbol], now_ns, kind, name, dbn.SType.RAW_SYMBOL, month, 0, 0))
        connection.sendall(b"".join(map(bytes, records)))
        (self.indexes if symbols == ["SPX"] else self.futures)(connection, symbols, int(asked[0]["start"]), now_ns)

    def indexes(self, connection, symbols, start_ns, now_ns):
        market = self.market
        missed = market.seconds(start_ns, now_ns - market.late_ns)
        connection.sendall(b"".join(bytes(trade("SPX", time_ns, market.price("SPX", time_ns))) for time_ns in missed))
        for time_ns in self.ticks(connection):
            if market.trades("SPX", time_ns):
                connection.sendall(bytes(trade("SPX", time_ns, market.price("SPX", time_ns))))

    def futures(self, connection, symbols, start_ns, now_ns):
        """The book never changes, so after the replay there are only heartbeats."""
        self.futures_connection = connection
        market, day, records = self.market, SCHEDULE.day_at(now_ns), []
        for symbol in symbols:
            reference, (index, step) = market.reference(symbol, day.date), OFFSETS[symbol]
            band = market.reference(index, day.date) * float(day.rules.contracts[symbol].overnight.percent) / 100
            evening_ns, band = day.start_ns - 15 * MINUTE_NS, band // step * step
            records += [
                statistic(symbol, evening_ns, kind, reference + side * band) for kind, side in ((17, 1), (18, -1))
            ]
            if now_ns > day.nyse.start_ns:  # Neither another fixing nor the day's own limit is the reference.
                records += [statistic(symbol, day.nyse.start_ns, kind, reference * 0.93 // 1) for kind in (10, 18)]
            price = market.price(symbol, now_ns)
            records += [quote(symbol, max(start_ns, now_ns - MINUTE_NS), price - 1, price)]
        connection.sendall(b"".join(map(bytes, records)))
        sent = 0
        for time_ns in self.ticks(connection):
            records_to_send, sent = self.records_to_send[sent:], len(self.records_to_send)
            connection.sendall(
                b"".join(map(bytes, [*records_to_send, dbn.SystemMsg(time_ns, "Heartbeat", dbn.SystemCode.HEARTBEAT)]))
            )
