"""Starts `halts` processes cheaply, by forking them from a process that has already imported Halts.

Importing takes most of a short command's time, and the tests run hundreds of commands. A forked process is still a
real one, with its own id, signals, exit status, standard streams, environment and working folder.

A forked process shares the fork server's modules and hash seed, so use `subprocess` to test what a command imports or
how fast it starts. A command whose environment changes `TZ`, the locale or a `PYTHON…` variable is never forked,
because Python reads those only as it starts.
"""

import json
import os
import select
import socket
import subprocess
import sys
import threading
from contextlib import contextmanager
from pathlib import Path
from subprocess import PIPE, Popen

_fork_servers = {}  # By the first words of the commands that each one runs.


@contextmanager
def forking(command, source_folder):
    """While this is open, `Process` forks each command that starts with these words, using the code in that folder."""
    _fork_servers[tuple(command)] = server = ForkServer(source_folder)
    try:
        yield
    finally:
        del _fork_servers[tuple(command)]
        server.stop()


def _interpreter_settings(env):
    """The variables that Python reads only as it starts, and that a forked process therefore cannot change."""
    return {name: value for name, value in env.items() if name.startswith(("PYTHON", "LANG", "LC_")) or name == "TZ"}


class ForkServer:
    """The test's end of `fork_server.py`. The server starts when the first command needs it."""

    def __init__(self, source_folder):
        self._command = [sys.executable, Path(__file__).with_name("fork_server.py"), source_folder]
        self._env = {name: value for name, value in os.environ.items() if not name.startswith("HALTS_")}
        self._process, self._lock = None, threading.Lock()

    def accepts(self, env):
        return _interpreter_settings(env) == _interpreter_settings(self._env)

    def fork(self, request, streams):
        """Returns a socket that gives two lines: the process id, and later the exit status."""
        with self._lock:
            if self._process is None:
                self._requests, theirs = socket.socketpair()
                with theirs:
                    self._process = Popen(self._command, stdin=theirs, stdout=subprocess.DEVNULL, env=self._env)
            ours, theirs = socket.socketpair()
            with theirs:
                socket.send_fds(self._requests, [b"."], [theirs.fileno(), *streams])
        ours.sendall(json.dumps(request, default=str).encode() + b"\n")
        return ours

    def stop(self):
        if self._process:
            self._requests.close()
            self._process.wait()


class Process(Popen):
    """A `Popen` that uses a fork server if one is open for its command, and otherwise starts the command as usual."""

    _reports = None

    def _execute_child(self, command, *options):
        """Replaces the private step of `Popen` that starts the process, after `Popen` has made the pipes."""
        (cwd, env), pipes = options[4:6], options[9:15]
        env, words = dict(os.environ if env is None else env), tuple(map(str, command))
        server = next((each for first, each in _fork_servers.items() if words[: len(first)] == first), None)
        if server is None or not server.accepts(env):
            super()._execute_child(command, *options)
            return
        streams = [number if end == -1 else end for number, end in enumerate((pipes[0], pipes[3], pipes[5]))]
        request = {"arguments": words[1:], "env": env, "cwd": Path(cwd or ".").absolute()}
        request["leads_group"] = options[-1] == 0  # The last option is `process_group`.
        with server.fork(request, streams) as connection:
            self._reports = connection.makefile("rb", buffering=0)
        self._close_pipe_fds(*pipes)
        self.pid = int(self._reports.readline())

    def poll(self):
        return self._exit_status(0) if self._reports else super().poll()

    def wait(self, timeout=None):
        if not self._reports:
            return super().wait(timeout)
        if self._exit_status(timeout) is None:
            raise subprocess.TimeoutExpired(self.args, timeout)
        return self.returncode

    def _exit_status(self, timeout):
        if self.returncode is None and select.select([self._reports], [], [], timeout)[0]:
            with self._reports:
                self.returncode = int(self._reports.readline())
        return self.returncode


def run(command, *, input=None, capture_output=False, timeout=None, check=False, **options):
    """`subprocess.run`, with a `Process`."""
    options |= {"stdout": PIPE, "stderr": PIPE} if capture_output else {}
    options |= {} if input is None else {"stdin": PIPE}
    with Process(command, **options) as process:
        try:
            printed = process.communicate(input, timeout)
        finally:
            process.kill()
    done = subprocess.CompletedProcess(command, process.returncode, *printed)
    if check:
        done.check_returncode()
    return done
