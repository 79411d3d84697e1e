"""Helpers for the service's benchmarks: servers, a steady feed, and the baseline processes."""

import json
import multiprocessing
import socket
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import redis

from tests.made_up import REFERENCES, price
from tests.servers import Namespace, Server, Service, eventually

EVENTS, ORDERS, CHANGES = "{halts}:events", "{halts}:orders", "{halts}:changes"
TRIGGER_EVERY_MS = 20
# These DJIA prices start and end NYSE's trading collar. Like a halt, each runs every state machine and publishes a
# record.
TRIGGERS = [b"9600.01", b"9750.01"]


@contextmanager
def rig(*flags, serve=True, clock="events", program=None):
    """Start Redis with its append-only file on and, if `serve` is true, a service on a quiet market."""
    with tempfile.TemporaryDirectory() as folder:
        server, services = Server(Path(folder, "redis"), "--appendonly", "yes"), []
        server.store = Namespace(server.redis)

        def start(until="leading", *more):
            arguments = ["--redis", server.url, "--clock", clock, "--data-dir", folder, "--port", 0, *flags, *more]
            services.append(Service(Path(folder, f"{len(services)}.log"), *arguments, program=program))
            services[-1].logged(until)
            return services[-1]

        server.start_service = start
        try:
            if serve:
                server.service = start()
                if clock == "events":
                    server.store.apply(*REFERENCES, price("09:00:00", "DJIA", 9800))
                eventually(server.store.leader)
                time.sleep(2)  # Let the dashboard's process finish starting.
            yield server
        finally:
            for service in services:
                service.stop()
            server.stop()


@contextmanager
def in_process(function, *arguments):
    process = multiprocessing.get_context("fork").Process(target=function, args=arguments)
    process.start()
    try:
        yield process
    finally:
        process.kill()
        process.join()


def command(*words):
    """Encode a Redis command ahead of time, so that sending the load uses little CPU."""
    words = [word if isinstance(word, bytes) else str(word).encode() for word in words]
    return b"*%d\r\n" % len(words) + b"".join(b"$%d\r\n%s\r\n" % (len(word), word) for word in words)


def appends(stream, entries):
    return b"".join(command("XADD", stream, "*", "data", data) for data in entries)


def send(server, stream, commands):
    """Send encoded commands as fast as Redis accepts them, and return the id of the stream's last entry."""
    with socket.create_connection(("127.0.0.1", server.port)) as connection:
        connection.sendall(command("CLIENT", "REPLY", "OFF") + commands + command("CLIENT", "REPLY", "ON"))
        connection.recv(16)
    return server.redis.xrevrange(stream, count=1)[0][0]


def tick(number, value=None):
    """Return a DJIA tick, one microsecond after tick `number - 1`. The default price triggers nothing."""
    clock = b"14:%02d:%02d.%06d" % (1 + number // 60_000_000, number // 1_000_000 % 60, number % 1_000_000)
    value = value or b"96%d.%d0" % (50 + number % 40, number % 10)
    return b'{"time":"2003-10-15T%sZ","type":"price","symbol":"DJIA","price":"%s"}' % (clock, value)


def bursts(seconds, rate):
    """Yield the commands for each millisecond, one tick per entry. Every twentieth burst ends with a trigger."""
    count = rate // 1000
    for ms in range(seconds * 1000):
        lines = [tick(ms * (count + 1) + n) for n in range(count)]
        if ms % TRIGGER_EVERY_MS == 0:
            lines[-1:] = [tick(ms * (count + 1) + count, TRIGGERS[ms // TRIGGER_EVERY_MS % 2])]
        yield b"".join(command("XADD", EVENTS, "*", "data", line) for line in lines)


def feed(port, planned, start_ns):
    """Send the bursts on a fixed schedule, so that a server stall counts against every tick that it delays."""
    with socket.create_connection(("127.0.0.1", port)) as connection:
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        connection.sendall(command("CLIENT", "REPLY", "OFF"))
        for ms, burst in enumerate(planned):
            if burst:
                time.sleep(max(0, start_ns + ms * 10**6 - time.time_ns()) / 1e9)
                connection.sendall(burst)
        time.sleep(60)


def relay(port, joined, decode=False):
    """The baseline: copy one stream to another, entry by entry or with each read joined into one entry."""
    client, last = redis.Redis("127.0.0.1", port, protocol=2), "0-0"
    while True:
        for _, entries in client.xread({EVENTS: last}, count=500, block=1000):
            last, lines = entries[-1][0], [fields[b"data"] for _, fields in entries]
            if decode:
                for line in lines:
                    json.loads(line)
            pipeline = client.pipeline(transaction=False)
            for data in [b"\n".join(lines)] if joined else lines:
                pipeline.xadd(CHANGES, {"data": data})
            pipeline.execute()


def arrivals(port, count, matches):
    """Return the times, in nanoseconds, at which a Redis subscriber receives the next `count` matching records."""
    client, times = redis.Redis("127.0.0.1", port, protocol=2), []
    newest = client.xrevrange(CHANGES, count=1)
    last = newest[0][0] if newest else "0-0"
    while len(times) < count:
        [(_, entries)] = client.xread({CHANGES: last}, block=30_000)
        now_ns, last = time.time_ns(), entries[-1][0]
        times += [now_ns] * sum(matches(fields[b"data"]) for _, fields in entries)
    return times


def percentiles(delays_ns):
    ordered = sorted(delay / 1e6 for delay in delays_ns)
    return ordered[len(ordered) // 2], ordered[len(ordered) * 99 // 100], ordered[-1]


def spread(delays_ns):
    return "p50 {:.2f}, p99 {:.2f}, max {:.2f} ms".format(*percentiles(delays_ns))


def against(ours, theirs):
    return f"{spread(ours)}; baseline {spread(theirs)}; p99 {percentiles(ours)[1] / percentiles(theirs)[1]:.2f}x"
