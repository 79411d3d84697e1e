"""Measures a service with 12,000 stocks: a band for each at once, a trigger meanwhile, a new client, and memory."""

import gc
import socket
import time
from pathlib import Path
from statistics import median

import redis

from halts.client import Client
from tests.benchmarks.rig import (
    CHANGES,
    EVENTS,
    TRIGGER_EVERY_MS,
    against,
    appends,
    arrivals,
    bursts,
    command,
    feed,
    in_process,
    relay,
    rig,
    send,
)
from tests.servers import eventually

STOCK_EVENTS, STOCK_CHANGES = "{halts}:stock-events", "{halts}:stock-changes"
STOCKS, ROUNDS, SECONDS = 12_000, 5, 4


def bands(turn):
    """A new band for every stock, each with its own time and prices."""
    start = b'{"time":"2003-10-15T14:00:%02d.%06dZ","type":"band","subject":"STOCK:S%d","lower":"%.2f","upper":"%.2f"}'
    return [start % (turn, n, n, 9 + (n + turn) / 100, 200 + (n + turn) / 100) for n in range(STOCKS)]


def burst_ms(server, source, sink, turn):
    """The time from sending the first band, each in an entry of its own, until a subscriber has the last."""
    commands, last = appends(source, bands(turn)), b'"STOCK:S%d"' % (STOCKS - 1)
    newest = server.redis.xrevrange(sink, count=1)
    client, place = redis.Redis("127.0.0.1", server.port, protocol=2), newest[0][0] if newest else "0-0"
    began_s = time.perf_counter()
    send(server, source, commands)
    while True:
        [(_, entries)] = client.xread({sink: place}, block=30_000)
        place, fields = entries[-1]
        if last in fields[b"data"]:
            return (time.perf_counter() - began_s) * 1000


def keep_bursting(port, planned):
    """Send each burst, 100 bands to an entry, as soon as the service has applied the last."""
    client = redis.Redis("127.0.0.1", port, protocol=2)
    with socket.create_connection(("127.0.0.1", port)) as connection:
        connection.sendall(command("CLIENT", "REPLY", "OFF"))
        while True:
            for commands in planned:
                before = client.xrevrange(STOCK_EVENTS, count=1)[0][0]
                connection.sendall(commands)
                while before in (newest := client.xrevrange(STOCK_EVENTS, count=1)[0][0]) or newest not in client.get(
                    "{halts}:mark"
                ):
                    time.sleep(0.02)


def trigger_delays(server, planned):
    start_ns = time.time_ns() + 3 * 10**8
    with in_process(feed, server.port, planned, start_ns):
        times = arrivals(server.port, len(planned) // TRIGGER_EVERY_MS, lambda data: b'"NYSE"' in data)
    return [time_ns - start_ns - n * TRIGGER_EVERY_MS * 10**6 for n, time_ns in enumerate(times)]


def resident_bytes(pid):
    return int(Path(f"/proc/{pid}/statm").read_text().split()[1]) * 4096


def cpu_ms(pid):
    return sum(int(path.read_text().split()[0]) for path in Path(f"/proc/{pid}/task").glob("*/schedstat")) / 1e6


def run():
    with rig() as server, rig(serve=False) as bare, in_process(relay, bare.port, True) as joining:
        server.redis.config_set("auto-aof-rewrite-percentage", 0)  # That stall is not caused by Halts.
        empty = resident_bytes(server.service.pid)
        first_ms = burst_ms(server, STOCK_EVENTS, STOCK_CHANGES, 0)
        pids = server.service.pid, joining.pid
        before = list(map(cpu_ms, pids))
        rounds = [
            (burst_ms(server, STOCK_EVENTS, STOCK_CHANGES, turn), burst_ms(bare, EVENTS, CHANGES, turn))
            for turn in range(1, ROUNDS + 1)
        ]
        ours, theirs = map(median, zip(*rounds, strict=True))
        figure = f"{ours:.0f} ms ({first_ms:.0f} for new stocks); joining relay {theirs:.0f} ms; {ours / theirs:.1f}x"
        yield "A band for every stock, until a subscriber has the last", figure, "3x or less"
        ours, theirs = ((cpu_ms(pid) - ms) * 1000 / ROUNDS / STOCKS for pid, ms in zip(pids, before, strict=True))
        yield "CPU for each band", f"{ours:.1f} µs; joining relay {theirs:.1f} µs", ""
        size = (resident_bytes(server.service.pid) - empty) / STOCKS
        yield "The service's resident memory", f"{size:,.0f} bytes a stock", "under 2 KB"

        began_s = time.process_time()
        with Client(server.url, timeout_s=20) as client:
            eventually(lambda: client.heartbeat)
            yield "A new client's start", f"{time.process_time() - began_s:.2f} s of CPU", "under 0.5 s"
            full = gc.get_stats()[2]["collections"]
            for turn in (6, 7, 8):
                burst_ms(server, STOCK_EVENTS, STOCK_CHANGES, turn)
            yield "Full collections in that client during three bursts", gc.get_stats()[2]["collections"] - full, ""

        triggers = list(bursts(2 * SECONDS, 0))
        calm = trigger_delays(server, triggers[: SECONDS * 1000])
        entries = ([b"\n".join(each[n : n + 100]) for n in range(0, STOCKS, 100)] for each in map(bands, (10, 11)))
        with in_process(keep_bursting, server.port, [appends(STOCK_EVENTS, each) for each in entries]):
            busy = trigger_delays(server, triggers[SECONDS * 1000 :])
        figure = f"{against(busy, calm)}; longest stall {(max(busy) - median(calm)) / 1e6:.1f} ms"
        yield "A market-wide trigger during such bursts, against none", figure, "1.5x or less, no stall over 10 ms"
