"""What the stand-ins of Alpaca and Massive share: a WebSocket and daily bars on one port. All prices are made up."""

import json
import threading
from collections import defaultdict
from urllib.parse import parse_qsl, unquote, urlsplit

from websockets.frames import Frame, Opcode
from websockets.server import ServerProtocol

from tests.feeds.stand_ins.market import SCHEDULE, StandIn

KEY, SECRET = "made-up-key-for-tests", "made-up-secret-for-tests"
ENVIRONMENT = {"APCA_API_KEY_ID": KEY, "APCA_API_SECRET_KEY": SECRET, "MASSIVE_API_KEY": KEY}


def frame(messages):
    return Frame(Opcode.TEXT, json.dumps(messages).encode()).serialize(mask=False)


class Peer:
    """One client of the WebSocket."""

    def __init__(self, connection, request):
        self.connection, self.path, self.channels = connection, request.path, defaultdict(set)
        self.wants_msgpack = request.headers.get("Content-Type") == "application/msgpack"
        self._lock = threading.Lock()

    def write(self, data):
        with self._lock:
            self.connection.sendall(data)

    def wants(self, channel, symbol):
        return not self.channels[channel].isdisjoint({"*", symbol})


class StockVendor(StandIn):
    scheme, bars_status, is_in_use, refused = "ws", 200, False, ()  # `refused` holds the channels outside the plan.

    def __init__(self, market):
        self.peers, self.requests = [], []
        self.lows = {}  # By symbol and by days before today. Every other price of a daily bar is 100.
        super().__init__(market)

    def serve(self, connection):
        protocol, peer, parts = ServerProtocol(max_size=None), None, b""
        while data := connection.recv(65536):
            protocol.receive_data(data)
            for event in protocol.events_received():
                if peer is None and "Upgrade" not in event.headers:
                    protocol.send_response(protocol.reject(*self._respond(event)))
                    return connection.sendall(b"".join(protocol.data_to_send()))
                if peer is None:
                    protocol.send_response(protocol.accept(event))
                    connection.sendall(b"".join(protocol.data_to_send()))
                    self.register(connection)
                    self.peers.append(peer := Peer(connection, event))
                    self.greet(peer)
                elif event.opcode in (Opcode.TEXT, Opcode.BINARY, Opcode.CONT):
                    parts += event.data
                    if event.fin:
                        self.answer(peer, parts)
                        parts = b""
            if (replies := protocol.data_to_send()) and peer and connection not in self.stalled:
                peer.write(b"".join(replies))
                if protocol.close_rcvd:
                    break
        self.sockets = [each for each in self.sockets if each is not connection]
        return None

    def _respond(self, request):
        url = urlsplit(request.path)
        self.requests.append(request.path)
        if self.bars_status != 200 or not self.is_logged_in(request.headers):
            return (403 if self.bars_status == 200 else self.bars_status), "{}"
        return 200, json.dumps(self.page(unquote(url.path), dict(parse_qsl(url.query))))

    def daily_lows(self, symbol):
        """The midnight and the low of each of the last three trade dates that has opened."""
        now_ns = self.market.now_ns()
        days = [SCHEDULE.day_at(now_ns)]
        days += [SCHEDULE.before(days[0].date), SCHEDULE.before(SCHEDULE.before(days[0].date).date)]
        lows = [(day, self.lows.get((symbol, age), 100)) for age, day in enumerate(days) if day.nyse.start_ns < now_ns]
        return [(day.nyse.start_ns - 570 * 60 * 10**9, low) for day, low in reversed(lows)]

    def subscribers(self, channel, symbol="*"):
        live = (peer for peer in self.peers if peer.connection in self.sockets and peer.connection not in self.stalled)
        return [peer for peer in live if peer.wants(channel, symbol)]

    def publish(self, channel, symbol, message):
        for peer in self.subscribers(channel, symbol):
            self.send(peer, message)

    def send(self, peer, *messages):
        peer.write(frame(messages))

    def send_broken(self, data):
        for peer in self.subscribers(self.BANDS):
            peer.write(Frame(Opcode.BINARY, data).serialize(mask=False))

    def stamp_ns(self):
        return self.market.now_ns() - self.market.late_ns

    def band(self, symbol, lower, upper):
        self.publish(self.BANDS, symbol, self.band_message(symbol, lower, upper, self.stamp_ns()))

    def pause(self, symbol, *, ended=False):
        self.publish(self.HALTS, symbol, self.pause_message(symbol, ended, self.stamp_ns()))

    def trade(self, symbol, price, *, odd_lot=False):
        self.publish(self.TRADES, symbol, self.trade_message(symbol, price, odd_lot, self.stamp_ns()))

    def quote(self, symbol, bid, ask):
        self.publish(self.QUOTES, symbol, self.quote_message(symbol, bid, ask, self.stamp_ns()))
