"""Services on threads of the test's own process, so that their clocks can be set and their steps held up."""

import threading
import time
from contextlib import contextmanager
from datetime import datetime

from halts.rulebooks.rulebook import Rulebook
from halts.service.service import Service
from halts.store.archive import Archive
from halts.store.connection import connect
from halts.store.keys import Keys
from halts.store.timeouts import Timeouts
from tests.servers import eventually

# The lease is long, so that a leader keeps it however busy the machine is.
QUICK = {"lease_s": 60, "poll_s": 0.02, "grace_s": 0.1, "retry_step_s": 0.001, "retry_refused_s": 0.1}


class WallClock:
    """A clock that runs at normal speed from the time to which it is set."""

    def __init__(self, text):
        self.set(text)

    def set(self, text):
        self._offset_ns = int(datetime.fromisoformat(text).timestamp()) * 10**9 - time.time_ns()

    def __call__(self):
        return time.time_ns() + self._offset_ns


@contextmanager
def serving(server, folder, clock="wall", now_ns=time.time_ns, **timeouts):
    """Run a service, and enter the block once any instance leads. Other keywords set fields of `Timeouts`."""
    archive, timeouts = Archive(folder, server.url), Timeouts(**QUICK | timeouts)
    service = Service(connect(server.url), Keys(), Rulebook(), archive, clock, now_ns, timeouts=timeouts)
    thread = threading.Thread(target=service.run)
    thread.start()
    try:
        eventually(lambda: server.redis.get("{halts}:heartbeat"))
        yield service
    finally:
        service.stop()
        thread.join()


def exercise(number):
    series = {"underlying": "OEX", "kind": "index", "style": "american", "settlement": "cash"}
    return {"time": "2003-10-15T09:00:00-05:00", "type": "exercise", "id": number, "expiration": "2003-11-22"} | series
