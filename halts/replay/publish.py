"""Plays a replay's events into a running service."""

import threading
import time
from collections.abc import Callable, Iterable, Iterator

from halts.engine import codec
from halts.errors import HaltsError
from halts.replay.player import Step
from halts.store.sending import LINES_AN_ENTRY, Delivery
from state_machines.events import Clock
from state_machines.units import SECOND_NS, Instant

FRAME_S = 0.1

# Given two engine times, returns how many real seconds the replay should take between them.
Pace = Callable[[int, int], float]


def at_speed(speed: float) -> Pace:
    return lambda from_ns, to_ns: (to_ns - from_ns) / SECOND_NS / speed


def publish(
    steps: Iterable[Step],
    delivery: Delivery,
    rules: str,
    pace: Pace | None = None,
    stopping: threading.Event | None = None,
    caption: str = "",
) -> Iterator[Step]:
    """Yields each step that caused something, once the service has committed it. Setting `stopping` ends a wait.

    The dashboard shows `caption`, so that made-up prices are not taken for history.
    """
    heartbeat = delivery.heartbeat()
    if heartbeat.clock != "events":
        raise HaltsError(
            "that service is on the wall clock, and a replay must never halt a live market; use --clock events"
        )
    if heartbeat.rules != rules:
        raise HaltsError("that service runs under other rules than this replay; give both the same --rules")
    lines: list[bytes] = []

    def flush() -> None:
        delivery.send(lines)
        lines.clear()
        if causes := delivery.confirm():
            raise HaltsError(f"the service rejected an event: {causes[0]}")

    now_ns, due_s, stopping = 0, time.monotonic(), stopping or threading.Event()
    for step in steps:
        time_ns = step.event.received or step.event.time
        if not now_ns and heartbeat.time and time_ns < heartbeat.time:
            raise HaltsError(
                f"that service has reached {heartbeat.time}, past this replay's start at {time_ns}; "
                "restart it afresh, or use another --namespace"
            )
        if not now_ns:
            delivery.set_caption(caption)
        if pace and now_ns and time_ns > now_ns:
            seconds = pace(now_ns, time_ns)
            due_s += seconds
            while (left_s := due_s - time.monotonic()) > 0:
                flush()
                if stopping.wait(min(left_s, FRAME_S)):
                    return
                # Time goes on between events too, so that countdowns run.
                if (left_s := due_s - time.monotonic()) > 0:
                    between_ns = time_ns - round((time_ns - now_ns) * min(left_s / seconds, 1))
                    lines.append(codec.encode(Clock(time=Instant(between_ns))))
        now_ns = max(now_ns, time_ns)
        lines.append(codec.encode(step.event))
        if step.outputs or len(lines) >= LINES_AN_ENTRY:
            flush()
            yield step
    flush()
