"""The connectors, against their vendors' bare libraries. Both are fed by the tests' stand-ins."""

import asyncio
import json
import logging
import multiprocessing
import os
import random
import re
import threading
import time
import warnings
from contextlib import contextmanager
from pathlib import Path

from websockets.frames import Frame, Opcode
from websockets.sync.client import connect

from halts.store.keys import id_order
from state_machines.units import Instant
from tests.benchmarks.rig import EVENTS, arrivals, in_process, percentiles, rig
from tests.feeds.rig import STAND_INS
from tests.feeds.stand_ins import databento, ibkr, stock_vendor, yahoo
from tests.feeds.stand_ins.market import Market
from tests.servers import eventually

COUNT, GAP_NS, ROUNDS = 350, 20 * 10**6, 3
QUOTES = 500_000
# Each message starts or ends something that is published: the collar of 2003, ES's limit, or a stock's pause.
MORNINGS = {"yahoo": "2003-10-15T09:31:00-04:00"} | dict.fromkeys(("databento", "ibkr"), "2020-03-09T09:31:00-04:00")
STOCK_VENDORS, BANDS, TRADES = ("alpaca", "massive"), 12_000, 50_000
MORNINGS |= dict.fromkeys(STOCK_VENDORS, "2020-03-09T09:31:00-04:00")
STOCKS = [f"S{number}" for number in range(100)]
DJIA, OFFERS = (39700, 40000), (2759.5, 2800)


@contextmanager
def fed(name):
    os.environ["DATABENTO_API_KEY"] = databento.KEY
    os.environ.update(stock_vendor.ENVIRONMENT)
    with rig("--start-at", MORNINGS[name], "--no-dashboard", serve=False, clock="wall") as server:
        vendor = STAND_INS[name](Market(server.redis))
        stocks = [f"--stocks={','.join(STOCKS)}"] if name in STOCK_VENDORS else []
        server.service = server.start_service("leading", f"--feed={name}={vendor.url}", *stocks)
        eventually(server.store.leader)
        if name == "databento":
            now = str(Instant(vendor.market.now_ns()))
            server.store.apply({"time": now, "type": "reference", "symbol": "SPX", "price": 2972.37})
        if stocks:
            eventually(lambda: vendor.subscribers(vendor.QUOTES, STOCKS[0]))
        else:
            eventually(lambda: server.store.status("NYSE" if name == "yahoo" else "CME").get("state") == "open")
        time.sleep(1)
        try:
            yield server, vendor
        finally:
            vendor.stop()


def message(name, vendor, number, time_ns):
    if name in STOCK_VENDORS:
        return stock_vendor.frame([vendor.pause_message("XYZ", number % 2, time_ns)])
    if name == "yahoo":
        text = yahoo.frame(id="^DJI", price=DJIA[number % 2], time=time_ns // 10**6)
        return Frame(Opcode.TEXT, text.encode()).serialize(mask=False)
    if name == "databento":
        return bytes(databento.quote("ES", time_ns, OFFERS[number % 2] - 1, OFFERS[number % 2]))
    bid, ask = ((1, 6, vendor.requests["ES"], side, OFFERS[number % 2] - 2 + side, 5, 0) for side in (1, 2))
    return ibkr.message(*bid) + ibkr.message(*ask)


def paced(send, offset_ns):
    """Send from another process, and return that process and the time at which each message is due."""
    due = [time.time_ns() + 3 * 10**8 + number * GAP_NS for number in range(COUNT)]

    def run():
        for number, due_ns in enumerate(due):
            time.sleep(max(0, due_ns - time.time_ns()) / 1e9)
            send(number, due_ns + offset_ns)

    return in_process(run), due


def quieten(name, vendor):
    """Stop the stand-in's own prices. A vendor of stocks sends none unasked, and must go on answering pings."""
    if name not in STOCK_VENDORS:
        vendor.fail("stall")
        time.sleep(0.3)


def from_vendor(name, vendor):
    quieten(name, vendor)
    connection = getattr(vendor, "futures_connection", vendor.sockets[-1])
    if name in STOCK_VENDORS:
        connection = vendor.subscribers(vendor.BANDS)[-1].connection
    offset_ns = vendor.market.now_ns() - time.time_ns()
    planned = [message(name, vendor, n, time.time_ns() + offset_ns + (n + 15) * GAP_NS) for n in range(COUNT)]
    return paced(lambda number, _: connection.sendall(planned[number]), offset_ns)


def delays(sending, due, receive):
    with sending:
        return [came_ns - due_ns for came_ns, due_ns in zip(receive()[:COUNT], due, strict=True)]


def published(server, name):
    subject = b'"subject":"NYSE"' if name == "yahoo" else b'"subject":"CME"'
    subject = b'"subject":"STOCK:XYZ"' if name in STOCK_VENDORS else subject
    return lambda: arrivals(server.port, COUNT, lambda data: subject in data)


def through_connector(name):
    with fed(name) as (server, vendor):
        return delays(*from_vendor(name, vendor), published(server, name))


def through_service(name):
    """Time the same events when they are written straight to Redis."""
    with fed(name) as (server, vendor):
        quieten(name, vendor)

        def send(number, time_ns):
            event = {"type": "quote", "symbol": "ES", "bid": OFFERS[number % 2] - 1, "ask": OFFERS[number % 2]}
            event = {"type": "price", "symbol": "DJIA", "price": DJIA[number % 2]} if name == "yahoo" else event
            if name in STOCK_VENDORS:
                event = {"type": "resume" if number % 2 else "halt", "subject": "STOCK:XYZ"}
            server.redis.xadd(EVENTS, {"data": json.dumps(event | {"time": str(Instant(time_ns))})})

        return delays(*paced(send, vendor.market.now_ns() - time.time_ns()), published(server, name))


def bare_library(name, port, on_message):
    warnings.simplefilter("ignore")
    logging.disable()
    if name in STOCK_VENDORS:
        with connect(f"ws://127.0.0.1:{port}") as socket:
            channels = {"lulds": ["*"]} if name == "alpaca" else {"params": "LULD.*"}
            socket.send(json.dumps({"action": "subscribe", **channels}))
            for text in socket:
                on_message(json.loads(text))
    elif name == "yahoo":
        from yfinance import WebSocket

        socket = WebSocket(f"ws://127.0.0.1:{port}", verbose=False)
        socket.subscribe("^DJI")
        socket.listen(on_message)
    elif name == "databento":
        from databento import Live

        client = Live(databento.KEY, "127.0.0.1", port)
        client.subscribe("GLBX.MDP3", "mbp-1", "ES.v.0", "continuous", start=0)
        client.add_callback(lambda record: hasattr(record, "flags") and on_message(record))
        client.start()
        threading.Event().wait()
    else:
        from ib_async import IB, Future, StartupFetch

        asyncio.set_event_loop(asyncio.new_event_loop())
        client = IB().connect("127.0.0.1", port, readonly=True, fetchFields=StartupFetch(0))
        client.reqMktData(Future("ES", conId=4))
        client.pendingTickersEvent += on_message
        client.run()


@contextmanager
def bare(name, on_message):
    """Yield a stand-in to which only the vendor's library is connected."""
    market = Market(None, Instant.parse(MORNINGS[name]) - time.time_ns())
    vendor = STAND_INS[name](market)
    with in_process(bare_library, name, int(vendor.url.rpartition(":")[2]), on_message):
        eventually(lambda: vendor.connections)
        time.sleep(1)
        yield vendor
        vendor.stop()


def through_library(name):
    times, count = multiprocessing.RawArray("q", 10 * COUNT), multiprocessing.RawValue("i")

    def on_message(_):
        times[count.value] = time.time_ns()
        count.value += 1

    def receive():
        time.sleep(COUNT * GAP_NS / 1e9 + 1)
        return times[first : count.value]

    with bare(name, on_message) as vendor:
        sending, due = from_vendor(name, vendor)
        first = count.value
        # A stall of the machine may join two of IBKR's messages into one update, which then counts for both.
        with sending:
            came = receive()
        return [next(each for each in came if each >= due_ns) - due_ns for due_ns in due]


def burst(vendor):
    """Every quote has a new price, which is the worst case. The last is at the limit."""
    chance, offer, now_ns, records = random.Random(1), 2800, vendor.market.now_ns(), []
    for _ in range(1000):
        offer += chance.choice((-0.25, 0.25))
        records.append(bytes(databento.quote("ES", now_ns, offer - 0.25, offer)))
    return b"".join(records) * (QUOTES // 1000), bytes(databento.quote("ES", now_ns, None, OFFERS[0]))


def connector_rate(repeats):
    with fed("databento") as (server, vendor):
        vendor.stalled.add(vendor.futures_connection)
        time.sleep(0.3)
        (quotes, last), began_s = burst(vendor), time.perf_counter()
        for part in (*[quotes] * repeats, last):
            vendor.futures_connection.sendall(part)
        eventually(lambda: server.store.status("CME")["at_limit"], timeout=120)
        status = Path(f"/proc/{server.service.logged('started a feed')['pid']}/status").read_text()
        return repeats * QUOTES / (time.perf_counter() - began_s), int(re.search(r"VmHWM:\s*(\d+)", status)[1]) // 1024


def library_rate():
    done, countdown = multiprocessing.Event(), iter(range(QUOTES + 1, -10, -1))
    with bare("databento", lambda _: next(countdown) or done.set()) as vendor:
        vendor.fail("stall")
        time.sleep(0.3)
        (quotes, last), began_s = burst(vendor), time.perf_counter()
        vendor.futures_connection.sendall(quotes + last)
        done.wait(120)
        return QUOTES / (time.perf_counter() - began_s)


def stock_burst(server, vendor, make, count):
    """Send each message in a frame of its own, and then a pause.

    Return the seconds until the service has committed them all, the connector's CPU seconds, and its peak memory in MB.
    """
    process, now_ns = Path(f"/proc/{server.service.logged('started a feed')['pid']}"), vendor.market.now_ns()
    frames = b"".join(stock_vendor.frame([make(number, now_ns + 1000 * number)]) for number in range(count))
    symbol, began_s, used_s = f"Z{now_ns % 10**9}", time.perf_counter(), cpu_s(process)
    vendor.subscribers(vendor.BANDS)[-1].write(frames)
    vendor.pause(symbol)
    eventually(lambda: server.store.status(f"STOCK:{symbol}"), timeout=60)
    # A pause overtakes the stocks' other events, so wait for the last of those too.
    [(last_id, _)] = server.store.redis.xrevrange("{halts}:stock-events", count=1)
    eventually(
        lambda: id_order(server.store.get("mark").get("stock_events_id", "0-0")) >= id_order(last_id), timeout=60
    )
    memory = int(re.search(r"VmHWM:\s*(\d+)", (process / "status").read_text())[1]) // 1024
    return time.perf_counter() - began_s, cpu_s(process) - used_s, memory


def cpu_s(process):
    return sum(map(int, (process / "stat").read_text().split()[13:15])) / os.sysconf("SC_CLK_TCK")


def stock_rates(name):
    with fed(name) as (server, vendor):

        def band(number, time_ns):
            return vendor.band_message(f"B{number}", 90 + number / 100, 110 + number / 100, time_ns)

        def trade(number, time_ns):
            return vendor.trade_message(STOCKS[number % 100], 100 + number % 97 / 100, False, time_ns)

        took_s, used_s, _ = stock_burst(server, vendor, band, BANDS)
        yield f"{name}'s {BANDS:,} bands", f"{took_s:.2f} s to a subscriber; connector's CPU {used_s:.2f} s", "1 s"
        took_s, used_s, memory = zip(*(stock_burst(server, vendor, trade, TRADES) for _ in range(6)), strict=True)
        rate, cpu_rate = 6 * TRADES / sum(took_s), 6 * TRADES / sum(used_s)
        yield f"{name}'s trades", f"{rate:,.0f} a second; {cpu_rate:,.0f} a second of the connector's CPU", "20,000"
        figures = f"{memory[1]} MB after {2 * TRADES:,} trades, {memory[5]} MB after {6 * TRADES:,}"
        yield "Its process's peak memory", figures, "flat"


def latencies(names):
    for name in names:
        rounds = [[each(name) for each in (through_connector, through_library, through_service)] for _ in range(ROUNDS)]
        ours, library, service = (
            percentiles([d for one in column for d in one])[1] for column in zip(*rounds, strict=True)
        )
        figures = f"p99 {ours:.2f} ms; the bare library {library:.2f} and the service {service:.2f}"
        yield f"From {name}'s message to a subscriber", f"{figures}; {ours / (library + service):.2f}x", "2x or less"


def run():
    yield from latencies(STAND_INS)
    for name in STOCK_VENDORS:
        yield from stock_rates(name)
    (ours, memory), theirs, (_, later) = connector_rate(1), library_rate(), connector_rate(4)
    figures = f"{ours:,.0f} a second; the bare library {theirs:,.0f}; {ours / theirs:.2f}x"
    yield "Databento's quotes", figures, "100,000 or 0.5x, whichever is less"
    yield "Its process's peak memory", f"{memory} MB after {QUOTES:,} quotes, {later} MB after {4 * QUOTES:,}", "flat"
