"""Yahoo's charts and its stream, on one port."""

import json
from base64 import b64encode
from urllib.parse import parse_qsl, unquote, urlsplit

from websockets.server import ServerProtocol
from yfinance.pricing_pb2 import PricingData

from state_machines.units import MINUTE_NS, SECOND_NS
from tests.feeds.stand_ins.market import SCHEDULE, StandIn

SYMBOLS = {"^GSPC": "SPX", "^DJI": "DJIA", "^NDX": "NDX"}


def frame(**fields):
    return json.dumps({"type": "pricing", "message": b64encode(PricingData(**fields).SerializeToString()).decode()})


class Yahoo(StandIn):
    scheme, chart_status, bad_frames, subscribed = "http", 200, (), ()
    null_close = False  # Whether the latest finished day's bar has a close of null.

    def serve(self, connection):
        protocol = ServerProtocol()

        def receive():
            while not (events := protocol.events_received()):
                protocol.receive_data(connection.recv(65536) or end())
            return events[0]

        def send(text):
            protocol.send_text(text.encode())
            connection.sendall(b"".join(protocol.data_to_send()))

        request = receive()
        is_stream = "Upgrade" in request.headers
        protocol.send_response(protocol.accept(request) if is_stream else protocol.reject(*self.page(request.path)))
        connection.sendall(b"".join(protocol.data_to_send()))
        if is_stream:
            self.subscribed = json.loads(receive().data)["subscribe"]
            self.register(connection)
            self.stream(connection, send)

    def stream(self, connection, send):
        for text in (
            frame(id="^GSPC", price=1000, time=10**12),
            *self.bad_frames,
        ):  # Yahoo's first frame may be days old.
            send(text)
        for time_ns in self.ticks(connection):
            for name in self.subscribed if self.market.trades("SPX", time_ns) else ():
                send(frame(id=name, price=self.market.price(SYMBOLS[name], time_ns), time=time_ns // 10**6))

    def page(self, target):
        url, now_ns = urlsplit(target), self.market.now_ns()
        if not url.path.startswith("/v8/finance/chart/"):
            return 200, "crumb"
        if self.chart_status != 200:
            return self.chart_status, "no"
        symbol = SYMBOLS[unquote(url.path.rpartition("/")[2])]
        query, previous = dict(parse_qsl(url.query)), SCHEDULE.before(SCHEDULE.day_at(now_ns).date)
        if query["interval"] == "1d":
            days = self.market.days(symbol, now_ns)
            bars = [
                (day.nyse.start_ns, None if self.null_close and day.date == previous.date else close)
                for day, close in days
            ]
        elif int(query["period1"]) * SECOND_NS < previous.nyse.end_ns:
            # The last minute's price differs a little from the official close.
            bars = [(previous.nyse.end_ns - MINUTE_NS, self.market.reference(symbol, previous.next_date) + 1)]
        else:
            bars = self.market.minutes(symbol, now_ns)
        prices = [price and price + 0.00006 for _, price in bars]  # Yahoo's prices carry float32 rounding errors.
        chart = {"meta": {"chartPreviousClose": 1}, "timestamp": [time_ns // SECOND_NS for time_ns, _ in bars]}
        chart["indicators"] = {"quote": [{"low": prices, "close": prices}]}
        return 200, json.dumps({"chart": {"result": [chart], "error": None}})


def end():
    raise EOFError
