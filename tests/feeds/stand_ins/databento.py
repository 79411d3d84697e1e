"""Databento's live gateway, for its futures and its indexes."""

from hashlib import sha256

import databento_dbn as dbn

from state_machines.units import HOUR_NS, MINUTE_NS, NEVER_NS, SECOND_NS
from tests.feeds.stand_ins.market import SCHEDULE, StandIn

KEY = "db-made-up-key-for-a-stand-in-12345"
IDS = {"SPX": 1, "ES": 2, "YM": 3, "NQ": 4}
OFFSETS = {"ES": ("SPX", 0.5), "YM": ("DJIA", 1), "NQ": ("NDX", 1)}
OLDEST_START_NS = 23 * HOUR_NS + 40 * MINUTE_NS
BOOK_CHANGES_EVERY_NS = 30 * SECOND_NS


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
    status_lag_s = 0  # How long the status replay runs on after the other schemas have gone live.
    replay_end_text = "Finished {} replay"

    def __init__(self, market, in_memory=False):
        self.records_to_send = []  # Further records about the futures. Each connection replays them.
        self.lost_since_ns = {}  # The symbols whose exchange feed the gateway has lost. Its heartbeats go on.
        self.sessions = []
        super().__init__(market, in_memory)

    def fall_behind(self, seconds, skip_regardless=False):
        """Each reader stops reading for a time. The gateway then skips what it missed, unless asked only to warn."""
        for session in self.sessions:
            session.blocked_until_ns = self.market.now_ns() + seconds * SECOND_NS
            session.skips |= skip_regardless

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
        names, starts = asked[0]["symbols"].split(","), {each["schema"]: int(each["start"]) for each in asked}
        session = GatewaySession(self, names, asked[0]["stype_in"], starts, login.get("slow_reader_behavior"))
        if "mbp-1" in starts:
            self.futures_connection = connection
        metadata = dbn.Metadata(login["dataset"], self.market.now_ns(), None, dbn.SType.INSTRUMENT_ID, None)
        connection.sendall(b"".join(map(bytes, [metadata, *session.opening()])))
        for time_ns in self.ticks(connection) if session.is_open else ():
            connection.sendall(b"".join(map(bytes, session.until(time_ns))))


class GatewaySession:
    """The records that the gateway sends on one connection."""

    def __init__(self, vendor, names, symbology, starts, slow_reader_behavior):
        self.vendor, self.market, self.starts = vendor, vendor.market, starts
        self.names, self.symbology = {name.partition(".")[0]: name for name in names}, dbn.SType(symbology)
        self.is_open, self.skips, self.blocked_until_ns = True, slow_reader_behavior != "warn", 0
        self.opened_ns = self.sent_ns = self.book_sent_ns = self.market.now_ns() - self.market.late_ns
        self.status_from_ns, self.status_sent_ns = self.opened_ns + vendor.status_lag_s * SECOND_NS, 0
        self.extras_sent = 0
        vendor.sessions.append(self)

    def opening(self):
        now_ns = self.market.now_ns()
        if any(0 != start_ns < now_ns - OLDEST_START_NS for start_ns in self.starts.values()):
            self.is_open = False
            yield dbn.ErrorMsg(now_ns, "Invalid start time", code=dbn.ErrorCode.INVALID_SUBSCRIPTION)
            return
        for symbol, name in self.names.items():
            month = symbol + self.market.month * (symbol in OFFSETS)
            yield dbn.SymbolMappingMsg(0, IDS[symbol], now_ns, self.symbology, name, dbn.SType.RAW_SYMBOL, month, 0, 0)
        if "trades" in self.starts:
            last_ns = min(self.opened_ns, self.vendor.lost_since_ns.get("SPX", NEVER_NS))
            yield from self.values(self.market.seconds(self.starts["trades"], last_ns))
        else:
            for symbol in self.names:
                yield from self.statistics(symbol, now_ns)
                last_ns = min(now_ns - MINUTE_NS, self.vendor.lost_since_ns.get(symbol, NEVER_NS))
                yield self.book(symbol, max(self.starts["mbp-1"], last_ns))
        for schema in sorted(self.starts.keys() - {"status"}):
            yield from self.replay_end(schema)

    def until(self, time_ns):
        if time_ns < self.blocked_until_ns:
            return
        if self.blocked_until_ns and self.skips:
            self.sent_ns = self.status_sent_ns = time_ns
            yield dbn.ErrorMsg(time_ns, "Skipped", code=dbn.ErrorCode.SKIPPED_RECORDS_AFTER_SLOW_READING)
        elif self.blocked_until_ns:
            yield dbn.SystemMsg(time_ns, "Slow client", dbn.SystemCode.SLOW_READER_WARNING)
        self.blocked_until_ns = 0
        if "trades" in self.starts:
            backlog = self.market.seconds(self.sent_ns + 1, time_ns)
            yield from self.values([*backlog, time_ns]) if self.is_live("SPX", time_ns) else ()
        else:
            yield from self.futures(time_ns)
        self.sent_ns = time_ns
        yield dbn.SystemMsg(time_ns, "Heartbeat", dbn.SystemCode.HEARTBEAT)

    def is_live(self, symbol, time_ns):
        is_trading = self.market.trades(symbol, time_ns) and not self.market.is_halted(symbol, time_ns)
        return is_trading and symbol not in self.vendor.lost_since_ns

    def replay_end(self, schema):
        if text := self.vendor.replay_end_text:
            yield dbn.SystemMsg(self.market.now_ns(), text.format(schema), dbn.SystemCode.REPLAY_COMPLETED)

    def values(self, times_ns):
        return [trade("SPX", time_ns, self.market.price("SPX", time_ns)) for time_ns in times_ns]

    def book(self, symbol, time_ns):
        price = self.market.price(symbol, self.market.now_ns())
        return quote(symbol, time_ns, price - 1, price)

    def statistics(self, symbol, now_ns):
        market, day = self.market, SCHEDULE.day_at(now_ns)
        reference, (index, step) = market.reference(symbol, day.date), OFFSETS[symbol]
        band = market.reference(index, day.date) * float(day.rules.contracts[symbol].overnight.percent) / 100
        for kind, side in ((17, 1), (18, -1)):
            yield statistic(symbol, day.start_ns - 15 * MINUTE_NS, kind, reference + side * (band // step * step))
        if now_ns > day.nyse.start_ns:  # Neither another fixing nor the day's own limit is the reference.
            yield from (statistic(symbol, day.nyse.start_ns, kind, reference * 0.93 // 1) for kind in (10, 18))

    def futures(self, time_ns):
        """The market is quiet: its prices never change, and its books seldom do."""
        if "status" in self.starts and time_ns >= self.status_from_ns:
            changes = [(start_ns, symbol, False) for symbol, start_ns, _ in self.market.future_halts]
            changes += [(end_ns, symbol, True) for symbol, _, end_ns in self.market.future_halts]
            for change_ns, symbol, is_trading in sorted(changes):
                if self.status_sent_ns < change_ns <= time_ns:
                    yield status(symbol, change_ns, 7 if is_trading else 1, 3, is_trading)
            yield from () if self.status_sent_ns else self.replay_end("status")
            self.status_sent_ns = time_ns
        if time_ns >= self.book_sent_ns + BOOK_CHANGES_EVERY_NS:
            self.book_sent_ns = time_ns
            yield from (self.book(symbol, time_ns) for symbol in self.names if self.is_live(symbol, time_ns))
        extras = self.vendor.records_to_send[self.extras_sent :]
        self.extras_sent += len(extras)
        yield from extras
