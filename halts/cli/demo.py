"""The demo: a real service on a scratch Redis, a publisher, and a subscriber that prints."""

import secrets
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from itertools import pairwise

from halts.cli.printing import note, print_outputs
from halts.engine import wire
from halts.readers import days
from halts.replay.player import Step
from halts.replay.publish import Pace, publish
from halts.replay.replay import Replay, rulebook_of, steps
from halts.service.running import prepared
from halts.service.settings import Settings
from halts.store.connection import Redis, reaching
from halts.store.keys import Keys
from halts.store.sending import Delivery
from halts.web.process import dashboard_process, listening
from state_machines.status import Status
from state_machines.units import Instant

HALT_WEIGHT = 6  # A halt is given this many times as long on screen as any other gap.


def run_demo(day: str, seconds: float, port: int, zone: str) -> None:
    days.load(day)
    replay, keys, token = Replay(day, on_note=note), Keys(), secrets.token_urlsafe(9)
    played, leaving = list(steps(replay)), threading.Event()
    with ExitStack() as stack:
        folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="halts-demo-"))
        settings = Settings(data_dir=folder, redis_port=0, port=port, clock="events")
        listener = stack.enter_context(listening(settings))
        service, url = stack.enter_context(prepared(settings))
        address = stack.enter_context(dashboard_process(listener, url, settings, token))
        redis = stack.enter_context(reaching(url))
        channel = stack.enter_context(redis.pubsub())
        threads = stack.enter_context(ThreadPoolExecutor(2))
        stack.callback(service.stop)
        stack.callback(leaving.set)

        def play() -> None:
            for _ in publish(
                played, Delivery(redis, keys), rulebook_of(replay).fingerprint, _pace(played, seconds), leaving
            ):
                pass

        note(f"Dashboard: {address}  Redis: {url}")
        note(f"This is what a subscriber to {keys.changes} receives.")
        channel.subscribe(keys.changes)
        channel.get_message(timeout=5)  # The confirmation, after which nothing is missed.
        serving, playing = threads.submit(service.run), threads.submit(play)
        print_outputs(_received(channel, lambda: playing.done() or serving.done()), "table", zone)
        (serving if serving.done() else playing).result()
        if sys.stdin.isatty() and sys.stdout.isatty():
            note(f"The dashboard stays up at {address} until Ctrl-C. Its token for operator actions is {token}")
            with suppress(KeyboardInterrupt):
                print_outputs(_received(channel, serving.done), "table", zone)


def _received(channel: Redis, is_over: Callable[[], bool]) -> Iterator[Status]:
    while True:
        was_over = is_over()
        if message := channel.get_message(timeout=0.2):
            yield wire.decode_status(message["data"])
        elif was_over:
            return


def _pace(played: list[Step], seconds: float) -> Pace:
    weights, halted = {}, False
    for step, following in pairwise(played):
        for record in step.outputs:
            if isinstance(record, Status) and record.subject == "NYSE":
                halted = record.state == "halted"
        if following.event.time > step.event.time:
            weights[following.event.time] = HALT_WEIGHT if halted else 1
    total = sum(weights.values())
    return lambda _, to_ns: seconds * weights.get(Instant(to_ns), 0) / total
