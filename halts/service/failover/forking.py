"""Work on a frozen copy of the process, as Redis does to save: the leader pauses only for the fork."""

import gc
import os
import sys
import time
from collections.abc import Callable
from struct import Struct
from typing import NamedTuple, NoReturn

NICENESS = 10
_HEADER = Struct("Qd")  # The result's length, and its cost.


class Made(NamedTuple):
    data: bytes
    cpu_s: float


def start(make: Callable[[], bytes]) -> Callable[[], Made]:
    """`make` sees everything as it is now, and must take no lock. Where there can be no child, it runs at once.

    Call what this returns once, on any thread. It waits for the result, or raises OSError if the child died.
    """
    if sys.platform != "win32":
        source, sink = os.pipe()
        try:
            pid = os.fork()
        except OSError:
            os.close(source)
        else:
            if pid == 0:
                _as_child(make, sink)
            return lambda: _collect(pid, source)
        finally:
            os.close(sink)
    made = _timed(make)
    return lambda: made


def _timed(make: Callable[[], bytes]) -> Made:
    began_s = time.thread_time()
    return Made(make(), time.thread_time() - began_s)


def _as_child(make: Callable[[], bytes], sink: int) -> NoReturn:
    try:
        gc.disable()
        # Or the connections and locks of a service that is killed would outlive it.
        os.closerange(3, sink)
        os.closerange(sink + 1, os.sysconf("SC_OPEN_MAX"))
        os.nice(NICENESS)
        data, cpu_s = _timed(make)
        with os.fdopen(sink, "wb") as pipe:
            pipe.writelines([_HEADER.pack(len(data), cpu_s), data])
    except Exception as error:
        os.write(2, f"{error!r}\n".encode())  # Another thread may have held the log's lock at the fork.
    finally:
        os._exit(0)


def _collect(pid: int, source: int) -> Made:
    try:
        with os.fdopen(source, "rb") as pipe:
            if header := pipe.read(_HEADER.size):
                length, cpu_s = _HEADER.unpack(header)
                if len(data := pipe.read(length)) == length:
                    return Made(data, cpu_s)
    finally:
        os.waitpid(pid, 0)
    raise OSError("the child process ended with no result")
