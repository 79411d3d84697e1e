"""What the stand-ins serve, on a drill's clock.

The closes and references for 9 March 2020 are real, and so is the value that reached level 1. All else is made up.
"""

import json
import socket
import struct
import threading
import time
from contextlib import suppress
from datetime import date

from redis import RedisError

from halts.rulebooks.rulebook import Rulebook
from state_machines.rules.schedule import Schedule
from state_machines.units import MINUTE_NS, NEVER_NS, SECOND_NS

SCHEDULE = Schedule(Rulebook())
MONDAY = date(2020, 3, 9)
REAL = {"SPX": 2972.37, "DJIA": 25864.78, "ES": 2967.5, "YM": 25827}
MORNING = {"SPX": 2790, "DJIA": 24200, "ES": 2800, "YM": 24300}
OTHER_DAYS = {"SPX": 5000, "DJIA": 40000, "ES": 5010, "YM": 40100, "NDX": 20000, "NQ": 20050}
LOW = 2764.21
TICK_S = 0.1


class Market:
    def __init__(self, redis, offset_ns=0):
        self._redis, self._offset_ns = redis, offset_ns
        # The index is at its low for `fall_length_ns`, and then back above the trigger.
        self.fall_ns, self.fall_length_ns = NEVER_NS, SECOND_NS
        self.future_halts = []  # The exchange's own halts, each as a symbol, a start and an end.
        self.month, self.spread = "H0", 0  # `spread` is how much higher a later month trades.
        self.late_ns = 0
        self.frozen = False  # The streams repeat one value, while the bars show the truth.
        self.bars_until_ns = NEVER_NS

    def now_ns(self):
        with suppress(RedisError, ValueError):  # Redis stops before the stand-ins' threads do.
            if beat := self._redis and self._redis.get("{halts}:heartbeat"):
                self._offset_ns = json.loads(beat)["offset_ns"]
        return time.time_ns() + self._offset_ns

    def fall(self):
        self.fall_ns = (self.now_ns() // SECOND_NS + 1) * SECOND_NS

    def halt(self, symbol, seconds):
        self.future_halts.append((symbol, start_ns := self.now_ns() + 1, start_ns + seconds * SECOND_NS))

    def is_halted(self, symbol, time_ns):
        return any(name == symbol and start_ns <= time_ns < end_ns for name, start_ns, end_ns in self.future_halts)

    def reference(self, symbol, day):
        """Return the day's reference, which is the previous trade date's close."""
        if day.year == 2020:
            return REAL[symbol] if day == MONDAY else 1.01 * REAL[symbol] // 1
        return OTHER_DAYS[symbol] + day.day + self.spread * (symbol in ("ES", "YM", "NQ"))

    def price(self, symbol, time_ns):
        day = SCHEDULE.day_at(time_ns)
        if symbol == "SPX" and 0 <= time_ns - self.fall_ns < self.fall_length_ns:
            return LOW
        level = MORNING[symbol] if day.date == MONDAY else self.reference(symbol, day.next_date)
        return level + (symbol in ("SPX", "DJIA", "NDX")) * (time_ns // 10**8 % 50) / 100

    def streamed(self, symbol, time_ns):
        return MORNING[symbol] if self.frozen else self.price(symbol, time_ns)

    def seconds(self, since_ns, until_ns):
        """Return the whole seconds of NYSE's session between two times."""
        hours = SCHEDULE.day_at(until_ns).nyse
        return range(-(-max(since_ns, hours.start_ns) // SECOND_NS) * SECOND_NS, min(until_ns, hours.end_ns), SECOND_NS)

    def minutes(self, symbol, now_ns):
        """The start and the low of each of today's bars. The last is unfinished."""
        starts = self.seconds(0, min(now_ns, self.bars_until_ns))[::60]
        has_fall = [start <= self.fall_ns < min(start + MINUTE_NS, now_ns) for start in starts]
        return [(s, self.price(symbol, self.fall_ns if fell else s)) for s, fell in zip(starts, has_fall, strict=True)]

    def days(self, symbol, now_ns):
        """The last few trade dates with their closes. Today's is unfinished until the bell."""
        days = [SCHEDULE.day_at(now_ns)]
        for _ in range(3):
            days.insert(0, SCHEDULE.before(days[0].date))
        closes = [
            (day, self.reference(symbol, day.next_date) * (1 if now_ns >= day.nyse.end_ns else 0.9)) for day in days
        ]
        return [(day, close) for day, close in closes if now_ns >= day.nyse.start_ns]

    def trades(self, symbol, time_ns):
        day = SCHEDULE.day_at(time_ns)
        return any(part.covers(time_ns) for part in day.sessions["CME" if symbol in ("ES", "YM", "NQ") else "NYSE"])


class StandIn:
    """A vendor on loopback, where each connection has a thread that runs `serve`, or in memory with no socket."""

    scheme = "tcp"

    def __init__(self, market, in_memory=False):
        self.market, self.connections, self.sockets = market, 0, []
        self.stalled = set()  # Connections that stay open and send nothing.
        self.is_up = threading.Event()  # Clear this to make new connections wait.
        self.is_up.set()
        if in_memory:
            return
        self.listener = socket.create_server(("127.0.0.1", 0))
        self.url = f"{self.scheme}://127.0.0.1:{self.listener.getsockname()[1]}"
        threading.Thread(target=self._accept, daemon=True).start()

    def _accept(self):
        with suppress(OSError):
            while True:
                connection, _ = self.listener.accept()
                connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                threading.Thread(target=self._run, args=(connection,), daemon=True).start()

    def _run(self, connection):
        with connection, suppress(OSError, EOFError, ValueError):
            self.is_up.wait()
            self.serve(connection)

    def register(self, connection):
        self.connections += 1
        self.sockets.append(connection)

    def ticks(self, connection):
        """Yield the time stamp of each round of prices, for as long as the connection lasts."""
        while connection in self.sockets:
            time.sleep(TICK_S)  # A connection that is closed meanwhile still gets this round, as if it were in flight.
            if connection not in self.stalled:
                yield self.market.now_ns() - self.market.late_ns

    def fail(self, how):
        """`close`, `reset` or `stall` each connection."""
        if how == "stall":
            self.stalled.update(self.sockets)
            return
        sockets, self.sockets = self.sockets, []
        for connection in sockets:
            with suppress(OSError):
                if how == "reset":
                    connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
                connection.shutdown(socket.SHUT_RD)

    def stop(self):
        self.listener.close()
        self.fail("close")
        self.is_up.set()
