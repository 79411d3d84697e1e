"""Runs work on a thread for the length of a `with` block."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

# The work's argument waits up to the given seconds for a request to stop, and returns True if one has come.
Work = Callable[[Callable[[float], bool]], None]


@contextmanager
def on_thread(work: Work) -> Iterator[None]:
    stopping = threading.Event()
    thread = threading.Thread(target=work, args=(stopping.wait,), daemon=True)
    thread.start()
    try:
        yield
    finally:
        stopping.set()
        thread.join()
