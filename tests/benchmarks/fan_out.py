"""How long one record takes to reach the last of many subscribers, and of many browsers, and what idle streams cost."""

import os
import resource
import selectors
import socket
import time
from contextlib import ExitStack
from pathlib import Path
from urllib.parse import urlsplit

from tests.benchmarks.rig import CHANGES, EVENTS, TRIGGERS, command, rig, spread, tick

RECORDS = 100
BROWSERS = 200
IDLE_STREAMS, IDLE_S = 1000, 5
STREAM_PATHS = ("/api/changes", "/api/live", "/api/verdicts?subjects=CME,STOCK:S{number}")


def connected(stack, port, count):
    return [stack.enter_context(socket.create_connection(("127.0.0.1", port))) for _ in range(count)]


def delivery_ns(server, connections, number, wanted):
    """Trigger a record, and time until every connection receives `wanted`. The time includes reading the sockets."""
    with selectors.DefaultSelector() as waiting:
        for connection in connections:
            waiting.register(connection, selectors.EVENT_READ, bytearray())
        began_ns = time.time_ns()
        server.redis.xadd(EVENTS, {"data": tick(number, TRIGGERS[number % 2])})
        while waiting.get_map():
            ready = waiting.select(10)
            assert ready
            for key, _ in ready:
                key.data.extend(key.fileobj.recv(2**16))
                if wanted in key.data:
                    waiting.unregister(key.fileobj)
        return time.time_ns() - began_ns


def subscribers(count):
    with rig() as server, ExitStack() as stack:
        connections, delays = connected(stack, server.port, count), []
        for number in range(RECORDS):
            for connection in connections:
                connection.sendall(command("XREAD", "BLOCK", 0, "STREAMS", CHANGES, "$"))
            while server.redis.info("clients")["blocked_clients"] < count:
                time.sleep(0.005)
            time.sleep(0.03)
            delays.append(delivery_ns(server, connections, number, b"epoch"))
        return delays


def browsers():
    """Return the delays to the last browser, and to a Redis subscriber. One extra browser connects but never reads."""
    with rig() as server, ExitStack() as stack:
        port = urlsplit(server.service.logged("dashboard")["address"]).port
        _, *readers = connections = connected(stack, port, BROWSERS + 1)
        for connection in connections:
            connection.sendall(b"GET /api/live HTTP/1.1\r\nHost: localhost\r\n\r\n")
        [plain], seq, to_browsers, to_plain = connected(stack, server.port, 1), server.store.get("mark")["seq"], [], []
        time.sleep(2)
        for number in range(0, 2 * RECORDS, 2):
            to_browsers.append(delivery_ns(server, readers, number, b'"seq":%d,' % (seq + number + 1)))
            plain.sendall(command("XREAD", "BLOCK", 0, "STREAMS", CHANGES, "$"))
            time.sleep(0.07)
            to_plain.append(delivery_ns(server, [plain], number + 1, b"epoch"))
            time.sleep(0.1)
        return to_browsers, to_plain


def children_cpu_s(pid):
    """The CPU time so far of a service's child processes, of which only the dashboard does any work. Linux only."""
    children = [child for path in Path(f"/proc/{pid}/task").glob("*/children") for child in path.read_text().split()]
    fields = [Path(f"/proc/{child}/stat").read_text().rpartition(")")[2].split() for child in children]
    assert fields
    return sum(int(each[11]) + int(each[12]) for each in fields) / os.sysconf("SC_CLK_TCK")


def idle_share(path, count):
    """The share of one core that the dashboard's process uses while `count` streams are open on a quiet market."""
    with rig() as server, ExitStack() as stack:
        port = urlsplit(server.service.logged("dashboard")["address"]).port
        connections = connected(stack, port, count)
        for number, connection in enumerate(connections):
            connection.sendall(f"GET {path.format(number=number)} HTTP/1.1\r\nHost: localhost\r\n\r\n".encode())
        for connection in connections:
            connection.settimeout(60)
            assert connection.recv(2**16).startswith(b"HTTP/1.1 200")
        time.sleep(2)
        before_s = children_cpu_s(server.service.pid)
        time.sleep(IDLE_S)
        return (children_cpu_s(server.service.pid) - before_s) / IDLE_S


def idle_streams():
    yield "The dashboard's process with no stream", f"{idle_share('', 0):.1%} of a core", ""
    for path in STREAM_PATHS:
        share = idle_share(path, IDLE_STREAMS)
        yield f"With {IDLE_STREAMS:,} idle streams of {path.partition('?')[0]}", f"{share:.1%} of a core", ""


def run():
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(most, 8192), most))
    for count in (1, 100, 1000):
        yield (
            f"To the last of {count:,} subscribers" if count > 1 else "To one subscriber",
            spread(subscribers(count)),
            "",
        )
    to_browsers, to_plain = browsers()
    yield f"To the last of {BROWSERS} dashboards, beside one that never reads", spread(to_browsers), ""
    yield "To a subscriber meanwhile", spread(to_plain), ""
    yield from idle_streams()
