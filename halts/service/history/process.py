"""Runs the history writer in a process of its own, at a lower priority, so that it cannot delay a halt.

The process is forked, since a new interpreter would spend far longer on its imports. SQLite and the system's resolver
are safe after a fork only on Linux, so other systems run the writer on a thread.
"""

import gc
import logging
import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from multiprocessing.connection import Connection, Pipe
from typing import NoReturn

from halts.service.background import Work, on_thread
from halts.service.failover.forking import close_inherited_files

NICENESS = 5
RESTART_AFTER_S = 1
STOP_WITHIN_S = 10


logger = logging.getLogger("halts")


def in_background(work: Work) -> AbstractContextManager[None]:
    """Run `work` until the block ends. `work` must open its own files and connections."""
    return _in_process(work) if sys.platform == "linux" else on_thread(work)


@contextmanager
def _in_process(work: Work) -> Iterator[None]:
    stopping, replacing, child = threading.Event(), threading.Lock(), _Child(work)

    def supervise() -> None:
        nonlocal child
        while True:
            child.relay_logs()
            if stopping.wait(RESTART_AFTER_S):
                return
            with replacing, suppress(OSError):  # A fork that fails is tried again.
                if not stopping.is_set():
                    logger.error("the history's process stopped; starting it again")
                    ended, child = child, _Child(work)
                    ended.reap()

    supervisor = threading.Thread(target=supervise, daemon=True)
    supervisor.start()
    try:
        yield
    finally:
        with replacing, suppress(OSError):
            stopping.set()
            child.pipe.send("stop")
        supervisor.join(STOP_WITHIN_S)
        os.kill(child.pid, signal.SIGKILL)  # History is written in transactions, so a kill loses nothing.
        supervisor.join()
        child.reap()


class _Child:
    """A forked process that sends its log to the service. It stops on a message, or when the service dies."""

    def __init__(self, work: Work) -> None:
        self.pipe, childs_end = Pipe()
        with childs_end:
            self.pid = os.fork()
            if self.pid == 0:
                _as_child(work, childs_end)

    def relay_logs(self) -> None:
        """Returns when the process has ended."""
        with suppress(EOFError, OSError):
            while True:
                logger.handle(self.pipe.recv())

    def reap(self) -> None:
        self.pipe.close()
        os.waitpid(self.pid, 0)


class _ToService(logging.Handler):
    """The child cannot write to standard error, whose lock another thread may have held at the fork."""

    def __init__(self, pipe: Connection) -> None:
        super().__init__()
        self._pipe = pipe

    def emit(self, record: logging.LogRecord) -> None:
        self._pipe.send(record)


def _as_child(work: Work, pipe: Connection) -> NoReturn:
    try:
        gc.freeze()  # Collecting an inherited object could close a file whose number has been used again.
        gc.enable()
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, signal.SIG_IGN)
        close_inherited_files(keep=pipe.fileno())
        os.nice(NICENESS)
        logger.propagate = False
        logger.handlers = [_ToService(pipe)]
        work(pipe.poll)
    finally:
        os._exit(0)
