"""Imports Halts once, and then forks a process for each command that `tests/processes.py` asks for.

    fork_server.py SOURCE_FOLDER

Standard input is a Unix socket. Each request on it is four file descriptors: a socket for that one command, and the
command's standard input, output and error. The command's socket carries a line of JSON with the arguments, environment
and working folder, and takes back two lines: the process id, and later the exit status.
"""

import gc
import io
import json
import os
import runpy
import signal
import socket
import sys
import tempfile
from contextlib import redirect_stderr, suppress
from importlib import import_module

# No module here may start a thread or read a setting from the environment as it is imported.
PRELOADED = ["halts.client", "halts.service.service", "rich.table"]
# Noted before any command runs, since a command may change them.
STREAM_SETTINGS = {
    name: (getattr(sys, name).encoding, getattr(sys, name).errors) for name in ("stdin", "stdout", "stderr")
}


def preload():
    for name in PRELOADED:
        import_module(name)
    # One command loads what Typer imports late, and the rulebooks and calendar, which Halts caches.
    with redirect_stderr(io.StringIO()):
        import_module("halts.cli").app(["replay", "2020-03-09", "--format", "jsonl"], standalone_mode=False)
    sys.stdout.flush()
    gc.freeze()  # A garbage collection in a child would otherwise copy every page of the server's memory.


def reap(*_):
    """Waits for the supervisors that have ended, so that `time` counts the CPU that their commands used."""
    with suppress(ChildProcessError):
        while os.waitpid(-1, os.WNOHANG)[0]:
            pass


def serve():
    """Returns only in a forked process, with the arguments that the process must give to Python."""
    with socket.socket(fileno=os.dup(0)) as requests:
        signal.signal(signal.SIGCHLD, reap)
        while True:
            _, descriptors, _, _ = socket.recv_fds(requests, 1, 4)
            if not descriptors:
                os._exit(0)
            if os.fork() == 0:
                break
            for descriptor in descriptors:
                os.close(descriptor)
    return supervise(*descriptors)


def supervise(connection, *streams):
    """Forks the command's process, and reports its exit status, which only its parent can learn."""
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    with os.fdopen(connection, "rb") as lines:
        request = json.loads(lines.readline())
        pid = os.fork()
        if request["leads_group"]:  # Both processes do this, so that the group exists before either goes on.
            with suppress(ProcessLookupError, PermissionError):
                os.setpgid(pid, 0)
        if pid:
            signal.signal(signal.SIGINT, signal.SIG_IGN)
            for descriptor in streams:
                os.close(descriptor)
            with suppress(BrokenPipeError):
                os.write(connection, b"%d\n" % pid)
                os.write(connection, b"%d\n" % os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]))
            os._exit(0)
    replace_standard_streams(streams)
    tempfile.tempdir = None  # Python caches this, but the command may have another TMPDIR.
    os.chdir(request["cwd"])
    os.environ.clear()
    os.environ.update(request["env"])
    return request["arguments"]


def replace_standard_streams(descriptors):
    """Python's stream objects remember whether their file can seek, so each is made anew with the old settings."""
    for number, (name, descriptor) in enumerate(zip(STREAM_SETTINGS, descriptors, strict=True)):
        os.dup2(descriptor, number)
        os.close(descriptor)
        old = getattr(sys, name)
        raw = io.FileIO(number, "w" if number else "r", closefd=False)
        new = io.TextIOWrapper(
            raw if isinstance(old.buffer, io.FileIO) else type(old.buffer)(raw),
            *STREAM_SETTINGS[name],
            newline="\n",
            line_buffering=name == "stderr" or raw.isatty(),
            write_through=old.write_through,
        )
        setattr(sys, name, new)
        setattr(sys, f"__{name}__", new)


if __name__ == "__main__":
    sys.path[0] = sys.argv[1]
    preload()
    sys.argv = serve()
    if sys.argv[0] == "-m":
        del sys.argv[0]
        runpy.run_module(sys.argv[0], run_name="__main__", alter_sys=True)
    else:
        runpy.run_path(sys.argv[0], run_name="__main__")
