"""The real reconnector, normaliser and connectors, feeding an engine in this process. No Redis or service runs.

`LoopbackRig` joins each vendor's library to its stand-in over a socket, on a real clock that a test can move forward.
`SimulatedRig` has no socket, thread or real clock, so minutes pass in a moment and every run is the same.
"""

import asyncio
import time
from collections import defaultdict, deque
from importlib import import_module
from types import SimpleNamespace

from halts import Engine
from halts.feeds import catalog, reconnection
from halts.feeds.handler import VendorError
from halts.feeds.service_view import ServiceView
from halts.feeds.vendors import databento, ibkr
from halts.rulebooks.rulebook import Rulebook
from halts.store.keys import Keys
from state_machines.events import Clock, Tick
from state_machines.subjects import VENUES
from state_machines.units import SECOND_NS, Instant
from tests.feeds.stand_ins import databento as databento_stand_in
from tests.feeds.stand_ins import ibkr as ibkr_stand_in
from tests.feeds.stand_ins.alpaca import Alpaca
from tests.feeds.stand_ins.market import SCHEDULE, Market
from tests.feeds.stand_ins.massive import Massive
from tests.feeds.stand_ins.yahoo import Yahoo
from tests.servers import eventually

RULES = Rulebook()
STAND_INS = {"yahoo": Yahoo, "databento": databento_stand_in.Databento, "ibkr": ibkr_stand_in.Ibkr}
STAND_INS |= {"alpaca": Alpaca, "massive": Massive}


class EngineView(ServiceView):
    def __init__(self, choice, rig):
        super().__init__(choice, SCHEDULE, SimpleNamespace(send=rig.queue.append), Keys())
        self.now_ns, self.monotonic = rig.now_ns, lambda: rig.now_ns() / SECOND_NS

    def read(self, rig):
        self._records = {subject: record for subject in self._subjects if (record := rig.engine.status(subject))}
        ages_s = {symbol: (rig.now_ns() - time_ns) / SECOND_NS for symbol, time_ns in rig.priced_ns.items()}
        self.beat = SimpleNamespace(feeds=ages_s)


class Rig:
    def __init__(self, at):
        self.time_ns = Instant.parse(at)
        self.engine, self.market = Engine(RULES), Market(None)
        self.market.now_ns = self.now_ns
        self.queue, self.sent, self.priced_ns, self.states = deque(), [], {}, defaultdict(list)
        self.vendors, self.views, self.reconnectors = {}, [], []

    def feed(self, name, contracts=(), type_closes=True, stocks=()):
        """Databento has no closes, so they are typed in unless another feed is to supply them."""
        choice, logged = catalog.choose(self.address(name), RULES, contracts, stocks), set()
        self.views.append(view := EngineView(choice, self))
        for stream in import_module(f"halts.feeds.vendors.{name}").streams(choice):
            view.watch(stream.watches)
            self.reconnectors.append(reconnection.Reconnector(stream, view, logged, self.start))
        self.apply_queue()
        now, day = str(Instant(self.now_ns())), SCHEDULE.day_at(self.now_ns())
        for symbol in ("SPX", "DJIA") if name == "databento" and type_closes else ():
            price = self.market.reference(symbol, day.date)
            self.apply({"time": now, "type": "reference", "symbol": symbol, "price": price})
        return self.vendor(name)

    def apply(self, event):
        for record in self.engine.apply(event):
            if hasattr(record, "state") and [record.state] != self.states[record.subject][-1:]:
                self.states[record.subject].append(record.state)

    def apply_queue(self):
        """A rejected event raises, so every test also shows that the feed sends none."""
        while self.queue:
            self.sent.append(event := self.queue.popleft())
            self.apply(event)
            if isinstance(event, Tick):
                self.priced_ns[event.symbol] = event.time

    def poll(self):
        if self.now_ns() >= self.engine.deadline_ns:
            self.apply(Clock(time=Instant(self.now_ns())))
        self.apply_queue()
        for view in self.views:
            view.read(self)
        for reconnector in self.reconnectors:
            reconnector.poll()
        self.apply_queue()

    def status(self, subject):
        return self.engine.status(subject)

    def open_venues(self):
        return {venue for venue in VENUES if self.status(venue).state == "open"}

    def close(self):
        for reconnector in self.reconnectors:
            reconnector.stop()


class LoopbackRig(Rig):
    start = staticmethod(reconnection.start)

    def __init__(self, at):
        self._began_ns = time.monotonic_ns()
        super().__init__(at)

    def now_ns(self):
        return self.time_ns + time.monotonic_ns() - self._began_ns

    def skip(self, seconds):
        self.time_ns += round(seconds * SECOND_NS)

    def vendor(self, name):
        if name not in self.vendors:
            self.vendors[name] = STAND_INS[name](self.market)
        return self.vendors[name]

    def address(self, name):
        return f"{name}={self.vendor(name).url}"

    def until(self, check, skipping_s=0):
        return eventually(lambda: self.poll() or check() or self.skip(skipping_s), timeout=30)

    def wait(self, subject, **facts):
        def matches():
            record = self.status(subject)
            return record and all(getattr(record, name) == value for name, value in facts.items())

        try:
            self.until(matches)
        except AssertionError as error:
            error.add_note(f"{facts} is not in {self.status(subject)}")
            raise
        return self.status(subject)

    def close(self):
        super().close()
        for vendor in self.vendors.values():
            vendor.stop()


class SimulatedRig(Rig):
    """Runs the real ib_async on a simulated event loop. Databento's records go to its connector without the client."""

    def __init__(self, at):
        super().__init__(at)
        self.loop, self.connections, self.is_reachable = SimulatedLoop(self), [], True

    def now_ns(self):
        return self.time_ns

    def vendor(self, name):
        if name not in self.vendors:
            self.vendors[name] = STAND_INS[name](self.market, in_memory=True)
        return self.vendors[name]

    def address(self, name):
        return f"{name}=tcp://127.0.0.1:1"  # Nothing is ever connected to this address.

    def start(self, stream, handler):
        if not self.is_reachable:
            handler.end(VendorError("the vendor cannot be reached"))
        elif handler.choice.name == "ibkr":
            task = self.loop.create_task(ibkr.Session(handler).run())
            task.add_done_callback(lambda done: done.cancelled() or handler.end(done.exception()))
        else:
            session = (databento.Indexes if "SPX" in stream.watches else databento.Futures)(handler)
            self.connections.append(DatabentoConnection(self.vendor("databento"), session, handler))

    def run(self, seconds, check=lambda: None):
        for _ in range(seconds):
            self.time_ns += SECOND_NS
            self.connections = [each for each in self.connections if each.is_open]
            for connection in self.connections:
                connection.deliver(self.time_ns - self.market.late_ns)
            self.loop.run_until_idle()
            self.poll()
            check()

    def disconnect(self):
        for connection in self.connections:
            connection.close()

    def close(self):
        super().close()
        for task in asyncio.all_tasks(self.loop):
            task.cancel()
        self.loop.run_until_idle()
        self.loop.close()


class DatabentoConnection:
    def __init__(self, vendor, session, handler):
        self._session, self._handler = session, handler
        self._gateway = databento_stand_in.GatewaySession(
            vendor, session.names, session.symbology, session.starts, "warn"
        )
        self._unread = [*self._gateway.opening()]

    @property
    def is_open(self):
        return not self._handler.ended.is_set()

    def deliver(self, time_ns):
        records, self._unread = self._unread, []
        for record in [*records, *(self._gateway.until(time_ns) if self._gateway.is_open else ())]:
            self._session.on_record(record)
        self._session.check_replay()
        if not self._gateway.is_open:
            self.close()

    def close(self):
        self._handler.end(VendorError("the vendor closed the connection"))


class IbkrConnection(asyncio.Transport):
    def __init__(self, vendor, protocol, loop):
        super().__init__()
        self._gateway, self._protocol, self._loop = ibkr_stand_in.GatewaySession(vendor), protocol, loop
        self.is_open = True

    def _send(self, data):
        if data and self.is_open:
            self._loop.call_soon(self._protocol.data_received, data)

    def write(self, data):
        self._send(self._gateway.receive(data))

    def deliver(self, time_ns):
        self._send(self._gateway.until(time_ns))

    def close(self):
        if self.is_open:
            self.is_open = False
            self._loop.call_soon(self._protocol.connection_lost, None)

    write_eof = close


class SimulatedLoop(asyncio.SelectorEventLoop):
    def __init__(self, rig):
        super().__init__()
        self._rig, self._origin_ns = rig, rig.time_ns

    def time(self):
        return (self._rig.time_ns - self._origin_ns) / SECOND_NS

    async def create_connection(self, make_protocol, *_):
        if not self._rig.is_reachable:
            raise ConnectionRefusedError
        protocol = make_protocol()
        self._rig.connections.append(connection := IbkrConnection(self._rig.vendor("ibkr"), protocol, self))
        return connection, protocol

    def run_until_idle(self):
        while True:
            self.stop()  # Makes `run_forever` run only the callbacks that are due.
            self.run_forever()
            if not self._ready:
                return
