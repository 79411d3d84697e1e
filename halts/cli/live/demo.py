"""The demo: for each day, a real service on a scratch Redis, a publisher, and a subscriber that prints."""

import secrets
import socket
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager, suppress
from heapq import merge
from http.client import HTTPConnection, HTTPException
from itertools import pairwise, takewhile
from typing import NamedTuple

import msgspec
import typer

from halts.cli.printing import note, print_outputs
from halts.engine import codec
from halts.engine.codec import Output
from halts.readers import days
from halts.replay.player import Step
from halts.replay.publish import Pace, publish
from halts.replay.replay import Replay, rulebook_of, steps
from halts.service.logging_setup import start_logging
from halts.service.settings import Settings
from halts.service.startup import prepared
from halts.store.connection import Redis, read_streams, redis_client
from halts.store.embedded.programs import describe_server
from halts.store.keys import Keys
from halts.store.sending import Delivery
from halts.web.process import dashboard_process, listening
from state_machines.status import Status
from state_machines.units import Instant

HALT_WEIGHT = 6  # During a halt, the pause between two events is this many times the usual pause.
DASHBOARD_TIMEOUT_S = 20
KEYS = Keys()
# The streams that the demo prints. Records of one instant are printed in this order.
DECODERS: dict[str, Callable[[bytes], Output]] = {
    KEYS.changes: codec.decode_status,
    KEYS.stock_changes: codec.decode_stock,
    KEYS.answers: msgspec.json.decode,
    KEYS.fills: msgspec.json.decode,
}


class DemoService(NamedTuple):
    """A running scratch service: its dashboard's address, its Redis, and how far its streams have been printed."""

    address: str
    redis: Redis
    positions: dict[str, str]
    has_stopped: Callable[[], bool]


def run_demo(names: Sequence[str], seconds: float, port: int, zone: str) -> None:
    for name in names:
        days.load(name)  # Reject an unknown day before any server starts.
    start_logging("text", "error")  # At a lower level, logged alerts would duplicate the printed records.
    token = secrets.token_urlsafe(9)
    with listening(Settings(port=port)) as listener:
        # A service's clock cannot go back, so each day gets a new service. Sharing the socket keeps the URL the same.
        for number, name in enumerate(names, 1):
            with _demo_service(listener, token) as demo:
                if number == 1:
                    note(f"Dashboard: {demo.address}")
                    note("This is what a subscriber receives: changes of status, and decisions on orders.")
                _play(name, demo, seconds / len(names), zone)
                if number == len(names) and sys.stdin.isatty() and sys.stdout.isatty():
                    note(f"The dashboard stays up at {demo.address} until Ctrl-C. Its operator's token is {token}")
                    with suppress(KeyboardInterrupt):
                        print_outputs(_received(demo, demo.has_stopped), "table", zone)


@contextmanager
def _demo_service(listener: socket.socket, token: str) -> Iterator[DemoService]:
    with ExitStack() as stack:
        folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="halts-demo-"))
        settings = Settings(data_dir=folder, redis_port=0, clock="events")
        service, url = stack.enter_context(prepared(settings))
        address = stack.enter_context(dashboard_process(listener, url, settings, token))
        redis = stack.enter_context(redis_client(url))
        serving = stack.enter_context(ThreadPoolExecutor(1)).submit(service.run)
        stack.callback(service.stop)

        def has_stopped() -> bool:
            if done := serving.done():
                serving.result()  # Re-raise the service's exception, if it failed.
            return done

        note(f"Redis: {url} ({describe_server(redis.info('server'))})")
        _await_dashboard(listener)
        yield DemoService(address, redis, dict.fromkeys(DECODERS, "0-0"), has_stopped)


def _await_dashboard(listener: socket.socket) -> None:
    """Wait until the dashboard is ready, so that an open page sees the day from its first event."""
    deadline, (host, port) = time.monotonic() + DASHBOARD_TIMEOUT_S, listener.getsockname()
    while time.monotonic() < deadline:
        with suppress(OSError, HTTPException), closing(HTTPConnection(host, port, timeout=5)) as http:
            http.request("GET", "/readyz")
            if http.getresponse().status == 200:
                return
        time.sleep(0.05)


def _play(name: str, demo: DemoService, seconds: float, zone: str) -> None:
    day, replay, stopping = days.load(name), Replay(name, on_note=note), threading.Event()
    typer.echo(err=True)
    played = list(takewhile(lambda step: day.is_known_at(step.event.time), steps(replay)))
    if day.made_up:  # The caption goes to standard output, so that saved output is also marked as made up.
        typer.secho(day.caption(name), bold=True)
    delivery, rules = Delivery(demo.redis, KEYS), rulebook_of(replay).fingerprint
    publishing = publish(played, delivery, rules, _pace(played, seconds), stopping, day.caption(name))
    with ThreadPoolExecutor(1) as thread:
        try:
            playing = thread.submit(list, publishing)
            print_outputs(_received(demo, lambda: demo.has_stopped() or playing.done()), "table", zone)
        finally:
            stopping.set()
        playing.result()


def _received(demo: DemoService, is_over: Callable[[], bool]) -> Iterator[Output]:
    while True:
        was_over = is_over()
        streams = read_streams(demo.redis.xread(demo.positions, block=200))
        if was_over and not streams:
            return
        demo.positions.update({key: entries[-1][0] for key, entries in streams.items()})
        outputs = (
            [decode(line) for _, fields in streams.get(key, ()) for line in fields[b"data"].splitlines()]
            for key, decode in DECODERS.items()
        )
        yield from merge(*outputs, key=_time_of)


def _time_of(output: Output) -> Instant:
    return Instant.parse(output["time"]) if isinstance(output, dict) else output.time


def _pace(played: list[Step], seconds: float) -> Pace:
    """Spread the steps over `seconds` of real time, with longer pauses while anything is halted."""
    weights, states = {}, dict[str, str]()
    for step, following in pairwise(played):
        states |= {record.subject: record.state for record in step.outputs if isinstance(record, Status)}
        if following.event.time > step.event.time:
            weights[following.event.time] = HALT_WEIGHT if "halted" in states.values() else 1
    total = sum(weights.values())
    return lambda _, to_ns: seconds * weights.get(Instant(to_ns), 0) / total
