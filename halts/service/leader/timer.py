"""Wakes the leader at the engine's next deadline, using a single APScheduler job."""

import logging
import time
from collections.abc import Callable
from datetime import UTC

from apscheduler.schedulers.background import BackgroundScheduler

from halts.service.clock import WallClock
from state_machines.units import SECOND_NS, Instant

# The job starts this much early, since starting it and one round trip to Redis take about a millisecond.
LEAD_NS = 2_000_000


class DeadlineTimer:
    def __init__(self, callback: Callable[[int], None], clock: WallClock) -> None:
        """`callback` runs just before the deadline, gets it as system time, and should wait with `sleep_until`."""
        self._callback, self._clock = callback, clock
        self._due_ns: int | None = None
        # By default a job that is a second late is dropped. A late timer must still fire.
        self._scheduler = BackgroundScheduler(timezone=UTC, job_defaults={"misfire_grace_time": None})
        logging.getLogger("apscheduler").setLevel(logging.ERROR)
        self._scheduler.start()

    def set(self, due_ns: int) -> None:
        if due_ns == self._due_ns:
            return
        self._due_ns = due_ns
        # Each job gets a new id. APScheduler would skip a job that reused the id of the running job that set it.
        self._scheduler.remove_all_jobs()
        real_ns = self._clock.real_time_ns(due_ns)
        self._scheduler.add_job(self._callback, "date", [real_ns], run_date=Instant(real_ns - LEAD_NS).to_datetime())

    def invalidate(self) -> None:
        """Make the next `set` reschedule even an unchanged deadline, which is needed after the wall clock jumps."""
        self._due_ns = None

    def stop(self) -> None:
        self._scheduler.shutdown(wait=False)


def sleep_until(due_ns: int) -> None:
    time.sleep(max(0, min(LEAD_NS, due_ns - time.time_ns())) / SECOND_NS)
