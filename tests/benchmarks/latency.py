"""Measures the delay from when a tick or a timer is due until a subscriber has the resulting record."""

import sys
import time
from datetime import UTC, datetime
from statistics import median

import redis
from apscheduler.schedulers.blocking import BlockingScheduler

from tests.benchmarks.rig import (
    CHANGES,
    ORDERS,
    TRIGGER_EVERY_MS,
    against,
    appends,
    arrivals,
    bursts,
    feed,
    in_process,
    relay,
    rig,
    send,
)
from tests.made_up import now
from tests.servers import eventually

SECONDS, ROUNDS, RATE = 7, 3, 20_000
TIMERS, TIMER_GAP_NS = 400, 17 * 10**6
FLOOD, RESTING = 300_000, 250_000
# Runs a service that takes a snapshot after each second of work, whatever the cost, so a short run has several.
FREQUENT_SNAPSHOTS = [
    sys.executable,
    "-c",
    "import halts.cli as c, halts.service.failover.snapshots as s; s.WORK_PER_COST = 0; c.main()",
]


def trigger_delays(server, rate, matches=lambda data: b'"NYSE"' in data):
    planned = list(bursts(SECONDS, rate))
    start_ns = time.time_ns() + 5 * 10**8
    with in_process(feed, server.port, planned, start_ns):
        times = arrivals(server.port, SECONDS * 1000 // TRIGGER_EVERY_MS, matches)
    return [time_ns - start_ns - n * TRIGGER_EVERY_MS * 10**6 for n, time_ns in enumerate(times)]


def through_service(rate):
    with rig() as server:
        return trigger_delays(server, rate)


def through_relay(joined):
    with rig(serve=False) as server, in_process(relay, server.port, joined):
        return trigger_delays(server, RATE, lambda data: data.count(b'.01"'))


def order(number, side, series=0, cents=430):
    start = b'{"time":"2003-10-15T09:00:00-05:00","type":"order","class":"XYZ","size":10,'
    return start + b'"id":%d,"side":"%s","series":"S%d","price":"%.2f"}' % (number, side, series, cents / 100)


def send_orders(server, lines):
    entries = (b"\n".join(lines[start : start + 5]) for start in range(0, len(lines), 5))
    return send(server, ORDERS, appends(ORDERS, entries))


def flooded_delays(server):
    """Measure trigger delays behind a backlog of orders too large to be matched before the last trigger."""
    last_id = send_orders(server, [order(n, (b"buy", b"sell")[n % 2]) for n in range(FLOOD)])
    delays = trigger_delays(server, 0)
    assert server.store.get("mark")["orders_id"] != last_id and server.redis.xlen("{halts}:fills")
    return delays


def under_flood():
    with rig() as server:
        return flooded_delays(server)


def across_snapshots():
    """Measure delays under a flood of orders while the service takes snapshots of full books.

    The flood's first resting order fills the books to their limit. Redis's rewriting of its append-only file is turned
    off, because that stall is not caused by Halts.
    """
    with rig(program=FREQUENT_SNAPSHOTS) as server:
        server.redis.config_set("auto-aof-rewrite-percentage", 0)
        bids = [order(FLOOD + n, b"buy", 1 + n % 500, 400 + n // 500 % 20 * 10) for n in range(RESTING - 1)]
        last_id = send_orders(server, bids)
        eventually(lambda: server.store.get("mark")["orders_id"] == last_id, 120)
        assert '"resting"' in server.redis.xrevrange("{halts}:answers", count=1)[0][1]["data"]

        def written():
            return server.redis.info("commandstats")["cmdstat_rename"]["calls"]

        before, delays = written(), flooded_delays(server)
        assert written() > before
        return delays, written() - before


def due_times():
    start_ns = (time.time_ns() // 10**6 + 1500) * 10**6
    return [start_ns + n * TIMER_GAP_NS for n in range(TIMERS)]


def to_datetime(time_ns):
    return datetime.fromtimestamp(time_ns // 10**9, UTC).replace(microsecond=time_ns // 1000 % 10**6)


def timer_delays(server, due):
    times = arrivals(server.port, TIMERS, lambda data: b'"CBOE:T' in data and b'"open"' in data)
    return [time_ns - due_ns for time_ns, due_ns in zip(times, due, strict=True)]


def service_timers():
    with rig(clock="wall") as server:
        due = due_times()
        halts = (
            {"type": "halt", "subject": f"CBOE:T{n}", "until": to_datetime(ns).isoformat()} for n, ns in enumerate(due)
        )
        server.store.apply(*(halt | {"time": now()} for halt in halts))
        return timer_delays(server, due)


def bare_scheduler(port, due):
    client, scheduler = redis.Redis("127.0.0.1", port, protocol=2), BlockingScheduler(timezone=UTC)
    client.ping()
    for due_ns in due:
        scheduler.add_job(client.xadd, "date", [CHANGES, {"data": '"CBOE:T "open"'}], run_date=to_datetime(due_ns))
    scheduler.start()


def bare_timers():
    with rig(serve=False) as server, in_process(bare_scheduler, server.port, due := due_times()):
        return timer_delays(server, due)


def interleaved(*measures):
    """Run the measurements in alternation, so that changes in the machine's load affect them equally."""
    rounds = [[measure() for measure in measures] for _ in range(ROUNDS)]
    return [[delay for delays in column for delay in delays] for column in zip(*rounds, strict=True)]


def run():
    ours, copying, joining = interleaved(
        lambda: through_service(RATE), lambda: through_relay(False), lambda: through_relay(True)
    )
    yield "Triggering tick to subscriber, 20,000 ticks a second", against(ours, copying), "2x or less"
    yield "The same, against a relay that joins each read into one entry", against(ours, joining), ""
    ours, bare = interleaved(service_timers, bare_timers)
    yield (
        "Timer to subscriber",
        f"{against(ours, bare)}; earliest {min(ours) / 1e6:+.2f} ms",
        "1.5x or less, never early",
    )
    flooded, calm = interleaved(under_flood, lambda: through_service(0))
    yield "Triggering tick under a flood of orders, against none", against(flooded, calm), "1.25x or less"
    delays, snapshots = across_snapshots()
    yield (
        f"The same with {RESTING:,} resting orders, across {snapshots} snapshots",
        f"{against(delays, calm)}; longest stall {(max(delays) - median(calm)) / 1e6:.1f} ms",
        "no stall over 10 ms",
    )
