"""Runs slow work in a forked child, as Redis does to save, so that the leader pauses only for the fork."""

import gc
import os
import sys
import time
from collections.abc import Callable
from struct import Struct
from typing import NamedTuple, NoReturn

NICENESS = 10
_HEADER = Struct("Qd")  # The result's length in bytes, and the CPU seconds that it took.


class Result(NamedTuple):
    data: bytes
    cpu_s: float


def start(make: Callable[[], bytes]) -> Callable[[], Result]:
    """Run `make` in a child process, or in this process if a fork is impossible. `make` must take no lock.

    Call the returned function once, on any thread. It waits for the result, or raises OSError if the child died.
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
    result = _timed(make)
    return lambda: result


def close_inherited_files(keep: int) -> None:
    """Call in a forked child, so that it cannot keep a killed service's connections and locks alive."""
    os.closerange(3, keep)
    os.closerange(keep + 1, os.sysconf("SC_OPEN_MAX"))


def _timed(make: Callable[[], bytes]) -> Result:
    began_s = time.thread_time()
    return Result(make(), time.thread_time() - began_s)


def _as_child(make: Callable[[], bytes], sink: int) -> NoReturn:
    try:
        gc.disable()
        close_inherited_files(keep=sink)
        os.nice(NICENESS)
        data, cpu_s = _timed(make)
        with os.fdopen(sink, "wb") as pipe:
            pipe.writelines([_HEADER.pack(len(data), cpu_s), data])
    except Exception as error:
        os.write(2, f"{error!r}\n".encode())  # Logging could hang on a lock that was held at the fork.
    finally:
        os._exit(0)


def _collect(pid: int, source: int) -> Result:
    try:
        with os.fdopen(source, "rb") as pipe:
            if header := pipe.read(_HEADER.size):
                length, cpu_s = _HEADER.unpack(header)
                if len(data := pipe.read(length)) == length:
                    return Result(data, cpu_s)
    finally:
        os.waitpid(pid, 0)
    raise OSError("the child process ended with no result")
