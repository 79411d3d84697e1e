"""APScheduler as an alarm clock: one job, set for the engine's next deadline."""

import logging
import time
from collections.abc import Callable
from datetime import UTC

from apscheduler.schedulers.background import BackgroundScheduler

from halts.service.clock import WallClock
from state_machines.units import SECOND_NS, Instant

# Starting a job and a first word with Redis take about a millisecond, so the alarm rings ahead.
LEAD_NS = 2_000_000


class DeadlineTimer:
    def __init__(self, ring: Callable[[int], None], clock: WallClock) -> None:
        """`ring` is given the deadline by the machine's clock, and waits for it with `sleep_until`."""
        self._ring, self._clock = ring, clock
        self._due_ns: int | None = None
        # By default a job that is a second late is dropped. A late timer must still fire.
        self._scheduler = BackgroundScheduler(timezone=UTC, job_defaults={"misfire_grace_time": None})
        logging.getLogger("apscheduler").setLevel(logging.ERROR)
        self._scheduler.start()

    def set(self, due_ns: int) -> None:
        if due_ns == self._due_ns:
            return
        self._due_ns = due_ns
        # A new job each time: with one id, a job that sets its successor counts as still running, and that is skipped.
        self._scheduler.remove_all_jobs()
        real_ns = self._clock.real_time_ns(due_ns)
        self._scheduler.add_job(self._ring, "date", [real_ns], run_date=Instant(real_ns - LEAD_NS).to_datetime())

    def forget(self) -> None:
        """Make the next `set` count, as after a jump of the wall clock."""
        self._due_ns = None

    def stop(self) -> None:
        self._scheduler.shutdown(wait=False)


def sleep_until(due_ns: int) -> None:
    time.sleep(max(0, min(LEAD_NS, due_ns - time.time_ns())) / SECOND_NS)
