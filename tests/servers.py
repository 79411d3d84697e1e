"""Real servers and real `halts` processes on free loopback ports."""

import json
import os
import signal
import socket
import subprocess
import sys
import threading
import time
from contextlib import suppress

import redis

from halts.store.embedded.programs import programs
from tests import processes

HALTS = [sys.executable, "-m", "halts"]


def free_port():
    """A port that no other test or outgoing connection will take before the caller binds it.

    Each pytest worker has its own 1,000 ports, below those that the system hands out. The port 10,000 higher is free
    too, because Redis Cluster needs it.
    """
    while True:
        free_port.count = getattr(free_port, "count", 0) + 1
        worker = int(os.environ.get("PYTEST_XDIST_WORKER", "gw9")[2:]) % 10
        port = 10_000 + worker * 1000 + (os.getpid() * 37 + free_port.count) % 1000
        with (
            suppress(OSError),
            socket.create_server(("127.0.0.1", port)),
            socket.create_server(("127.0.0.1", port + 10_000)),
        ):
            return port


def eventually(check, timeout=20):
    """Calls `check` until its result is true, and returns that result."""
    deadline, wait_s = time.monotonic() + timeout, 0.005
    while True:
        with suppress(redis.ConnectionError, redis.TimeoutError):
            if result := check():
                return result
        assert time.monotonic() < deadline, f"the condition was still false after {timeout} seconds"
        time.sleep(wait_s := min(0.05, wait_s * 1.3))


def run(*arguments, **options):
    """Runs a `halts` command to its end."""
    return processes.run([*HALTS, *map(str, arguments)], capture_output=True, text=True, timeout=120, **options)


def json_lines(text):
    return [json.loads(line) for line in text.splitlines()]


class Server:
    """A Redis or Valkey process."""

    def __init__(self, folder, *settings, binary=None, port=None):
        folder.mkdir(exist_ok=True)
        self.folder, self.port = folder, port or free_port()
        self.url = f"redis://127.0.0.1:{self.port}"
        own = ["--port", self.port, "--bind", "127.0.0.1", "--dir", folder, "--save", ""]
        first = [word for word in settings if str(word).endswith(".conf")]
        self.command = list(map(str, [binary or next(programs()), *first, *own, *settings[len(first) :]]))
        self.redis = redis.Redis("127.0.0.1", self.port, decode_responses=True, protocol=2, socket_timeout=5)
        self.start()

    def start(self):
        self.process = subprocess.Popen(self.command, stdout=subprocess.DEVNULL)

        def listens():
            assert self.process.poll() is None, "the server stopped"
            with suppress(OSError), socket.create_connection(("127.0.0.1", self.port)):
                return True

        eventually(listens)

    def stop(self, how=signal.SIGKILL):
        self.process.send_signal(how)
        self.process.wait()


class Proxy:
    """A fixed address in front of a Redis, as on a managed service. Setting `port` redirects only new connections."""

    def __init__(self, port):
        self.port, self._listener = port, socket.create_server(("127.0.0.1", free_port()))
        self.url = f"redis://127.0.0.1:{self._listener.getsockname()[1]}"
        threading.Thread(target=self._accept, daemon=True).start()

    def _accept(self):
        with suppress(OSError), self._listener:
            while True:
                client, server = self._listener.accept()[0], socket.create_connection(("127.0.0.1", self.port))
                for pair in ((client, server), (server, client)):
                    threading.Thread(target=self._forward, args=pair, daemon=True).start()

    @staticmethod
    def _forward(source, sink):
        with suppress(OSError), source:
            while data := source.recv(2**16):
                sink.sendall(data)
            sink.shutdown(socket.SHUT_RDWR)

    def close(self):
        self._listener.shutdown(socket.SHUT_RDWR)


class Namespace:
    """Reads and writes one service's keys with the `redis` library alone, as a program without Halts would."""

    def __init__(self, client, name="halts"):
        self.redis, self.prefix = client, f"{{{name}}}:"

    def send(self, *events, stream="events"):
        data = "\n".join(event if isinstance(event, str) else json.dumps(event) for event in events)
        entry_id = self.redis.xadd(self.prefix + stream, {"data": data})
        return entry_id if isinstance(entry_id, str) else entry_id.decode()

    def apply(self, *events):
        """Sends the events, and waits until the service has committed them."""
        self.wait_for(self.send(*events))

    def wait_for(self, entry_id, stream="events"):
        def order(text):
            return tuple(map(int, text.split("-")))

        eventually(lambda: (mark := self.get("mark")) and order(mark[f"{stream}_id"]) >= order(entry_id))

    def get(self, key):
        return json.loads(self.redis.get(self.prefix + key) or "null")

    def stream(self, key):
        return [json.loads(fields["data"]) for _, fields in self.redis.xrange(self.prefix + key)]

    def status(self, subject):
        return json.loads(self.redis.hget(self.prefix + "status", subject) or "{}")

    def leader(self):
        """The leader's process id."""
        heartbeat = self.get("heartbeat")
        return heartbeat and int(heartbeat["leader"].split(":")[-2])


class Service:
    """A `halts serve` process, with its log in a file."""

    def __init__(self, log_path, *arguments, env=None, program=None):
        self.log_path, command = log_path, [*(program or HALTS), "serve", *map(str, arguments)]
        with log_path.open("w") as log:
            self.process = processes.Process(command, stderr=log, env=env, process_group=0)
        self.pid = self.process.pid

    def log(self, message=""):
        """The log lines so far whose message starts with this text."""
        text = self.log_path.read_text()
        lines = [json.loads(line) for line in text[: text.rfind("\n") + 1].splitlines() if line.startswith("{")]
        return [line for line in lines if line["message"].startswith(message)]

    def logged(self, message):
        """Waits for a log line whose message starts with this text, and returns the first."""

        def find():
            stopped, found = self.process.poll() is not None, next(iter(self.log(message)), None)
            assert found or not stopped, self.log_path.read_text()
            return found

        return eventually(find, timeout=40)

    def send(self, number):
        self.process.send_signal(number)

    def stop(self, how=signal.SIGTERM):
        self.send(signal.SIGCONT)
        self.send(how)
        return self.process.wait(timeout=60)

    def discard(self):
        """Ends the service and its children, without the snapshot and the export of history that a clean stop costs."""
        if "--redis" not in self.process.args:
            self.stop()  # An embedded server would outlive a kill.
        elif self.process.poll() is None:
            os.killpg(self.pid, signal.SIGKILL)
            self.process.wait()
