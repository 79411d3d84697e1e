"""Measures how fast the service drains a backlog, how its memory grows, and how soon a standby takes over."""

import re
import signal
import time
from functools import lru_cache
from pathlib import Path

from tests.benchmarks.rig import CHANGES, EVENTS, appends, in_process, relay, rig, send, tick
from tests.servers import eventually

BACKLOG, ROUNDS = 300_000, 3
USUAL_DAY = 100_000


@lru_cache(maxsize=1)  # Every round has the same backlog.
def ticks(numbers):
    return appends(EVENTS, map(tick, numbers))


def load(server, numbers):
    return send(server, EVENTS, ticks(numbers))


def service_rate():
    with rig() as server:
        server.service.send(signal.SIGSTOP)
        last_id = load(server, range(BACKLOG))
        began = time.perf_counter()
        server.service.send(signal.SIGCONT)
        server.store.wait_for(last_id)
        return BACKLOG / (time.perf_counter() - began)


def relay_rate(joined):
    with rig(serve=False) as server:
        load(server, range(BACKLOG))
        began = time.perf_counter()
        with in_process(relay, server.port, joined, True):
            eventually(lambda: server.redis.xlen(CHANGES) == (BACKLOG // 500 if joined else BACKLOG), 120)
            return BACKLOG / (time.perf_counter() - began)


def memory_over_ten_days():
    with rig() as server:
        peaks, began = [], time.perf_counter()
        for start in range(0, 10 * USUAL_DAY, 10_000):
            server.store.wait_for(load(server, range(start, start + 10_000)))
            own_kb = int(re.search(r"VmHWM:\s+(\d+)", Path(f"/proc/{server.service.pid}/status").read_text())[1])
            peaks.append(
                (time.perf_counter() - began, own_kb / 1024, server.redis.info("memory")["used_memory_peak"] / 2**20)
            )
        return "; ".join("{:.1f} s, service {:.0f} MB, Redis {:.0f} MB".format(*peaks[at]) for at in (9, -1))


def takeovers():
    with rig() as server:
        leader, seconds = server.service, []
        for round_number in range(5):
            standby = server.start_service("standing by")
            server.store.wait_for(load(server, range(round_number * 20_000, (round_number + 1) * 20_000)))
            time.sleep(2 + round_number * 0.05)
            began = time.perf_counter()
            leader.stop(signal.SIGKILL)
            eventually(lambda pid=standby.pid: server.store.leader() == pid)
            seconds.append(time.perf_counter() - began)
            leader = standby
        return seconds


def run():
    rates = [(service_rate(), relay_rate(False), relay_rate(True)) for _ in range(ROUNDS)]
    ours, copying, joining = map(max, zip(*rates, strict=True))
    yield "Sustained input", f"{ours:,.0f} a second; relay {copying:,.0f}; {ours / copying:.2f}x", "0.5x or more"
    yield (
        "The same, against a relay that joins each read",
        f"relay {joining:,.0f}; {ours / joining:.2f}x",
        "0.9x or more",
    )
    yield "100,000 events, and then 1,000,000", memory_over_ten_days(), "flat memory"
    seconds = takeovers()
    yield "From kill -9 to the standby's heartbeat", f"{min(seconds):.2f} to {max(seconds):.2f} s", "0.3 s"
