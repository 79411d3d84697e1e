"""The Redis or Valkey server that `halts serve` runs for itself when it is given no --redis."""

import logging
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from halts.errors import HaltsError
from halts.ports import LOOPBACK, listen
from halts.store.connection import STORE_ERRORS, connect
from halts.store.discovery import URL_FILE
from halts.store.embedded.persistence import Persistence
from halts.store.embedded.programs import HOW_TO_INSTALL, describe_server, programs
from halts.store.locks import try_lock

USUAL_PORT = 7379
TIMEOUT_S = 30
SETTINGS = {
    "appendonly": "yes",
    "save": "",
    # Store plain commands, which every server can read. Redis's and Valkey's binary formats differ.
    "aof-use-rdb-preamble": "no",
    # A server that cannot repeat a stored command must stop, and not go on without what may be a halt.
    "propagation-error-behavior": "panic",
}

logger = logging.getLogger("halts")


class EmbeddedServer:
    """The server process inherits a lock on its folder, so the lock shows whether any server is running there."""

    def __init__(self, data_dir: Path, port: int | None) -> None:
        self._folder = data_dir.resolve() / "redis"
        self._folder.mkdir(exist_ok=True)
        self._asked_port = port
        self._port_file = self._folder / "port"
        known = self._port_file.read_text() if self._port_file.exists() else ""
        self._port = int(known) if known.isdigit() else USUAL_PORT
        self._log = self._folder / "server.log"
        self._process: subprocess.Popen[bytes] | None = None
        self._persistence = Persistence(self._folder)

    @property
    def url(self) -> str:
        return f"redis://{LOOPBACK}:{self._port}"

    def _try_lock(self) -> BinaryIO | None:
        return try_lock(self._folder / "server.lock")

    def start(self, *, afresh: bool = False) -> None:
        """A server that outlived a killed service is taken over as it is."""
        lock = self._try_lock()
        if lock is None and (afresh or self._asked_port not in (None, 0, self._port)):
            self.stop()
            lock = self._try_lock()
        if lock:
            with lock:
                if afresh:
                    self._persistence.discard()
                self._persistence.check_saved()
                with listen(LOOPBACK, self._asked_port, self._port, "--redis-port") as probe:
                    self._port = probe.getsockname()[1]
                self._port_file.write_text(str(self._port))
                self._spawn_first_that_loads(lock)
        else:
            self._await_ready()
        self._redis = connect(self.url)
        info = self._redis.info("server")
        self._program = Path(info["executable"])
        logger.info("using a server", extra={"server": describe_server(info), "program": str(self._program)})

    def supervise(self) -> None:
        """Restart the server on the same port if it has died, and keep it taking writes if the disk is full."""
        if lock := self._try_lock():
            with lock:
                self._spawn(self._program, lock)
        with suppress(*STORE_ERRORS):  # The service logs Redis's failures itself.
            self._persistence.adjust(self._redis)

    def save(self) -> None:
        """Before the server stops, write out any data that a full disk kept it from saving, if there is room."""
        deadline = time.monotonic() + TIMEOUT_S
        with suppress(*STORE_ERRORS), self._redis as redis:
            while self._persistence.adjust(redis, last_chance=True) and time.monotonic() < deadline:
                time.sleep(0.02)

    def _spawn_first_that_loads(self, lock: BinaryIO) -> None:
        """A server that cannot read the folder stops and leaves it as it was, so the next one can try."""
        tried = []
        for program in programs():
            self._spawn(program, lock)
            if self._await_ready():
                return
            tried.append(str(program))
        if not tried:
            raise HaltsError(f"found no Redis 7 or Valkey to run as the embedded server; {HOW_TO_INSTALL}")
        raise HaltsError(
            f"the embedded server did not start with {' or '.join(tried)}; see {self._log}. "
            "If another server wrote this folder, put that one on the PATH, or a newer version of it"
        )

    def _spawn(self, program: Path, lock: BinaryIO) -> None:
        if self._process:
            self._process.wait()
        settings = {"bind": LOOPBACK, "port": self._port, "dir": self._folder} | SETTINGS
        command = [str(program), *(str(word) for key, value in settings.items() for word in (f"--{key}", value))]
        with self._log.open("ab") as log:
            # The server has its own session, so that Ctrl-C reaches only the service, which can then still commit.
            self._process = subprocess.Popen(
                command,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                pass_fds=[lock.fileno()],
                start_new_session=True,
                restore_signals=False,  # A limit on file size then fails a write, and does not kill the server.
            )

    def _await_ready(self) -> bool:
        """Wait until the server has loaded its data. Returns False if the server that was just started has exited."""
        deadline = time.monotonic() + TIMEOUT_S
        while time.monotonic() < deadline:
            if self._process and self._process.poll() is not None:
                return False
            with suppress(*STORE_ERRORS), connect(self.url) as redis:
                redis.dbsize()  # Unlike PING, this fails while the data loads.
                if Path(redis.config_get("dir")["dir"]) == self._folder:
                    return True
            time.sleep(0.02)
        raise HaltsError(f"the embedded server did not start; see {self._log}")

    def stop(self) -> None:
        if self._process:
            self._process.terminate()
            self._process.wait()
            return
        deadline = time.monotonic() + TIMEOUT_S
        while (lock := self._try_lock()) is None and time.monotonic() < deadline:
            with suppress(*STORE_ERRORS), connect(self.url) as redis:
                redis.shutdown()
            time.sleep(0.02)
        if lock:
            lock.close()


@contextmanager
def embedded_server(data_dir: Path, port: int | None, *, afresh: bool = False) -> Iterator[EmbeddedServer]:
    if sys.platform == "win32":
        raise HaltsError("there is no embedded server for Windows; name a Redis with --redis")
    lock = try_lock(data_dir / "service.lock")
    if lock is None:
        raise HaltsError(f"another service is using {data_dir}; to stand by for it, name its Redis with --redis")
    with lock:
        server = EmbeddedServer(data_dir, port)
        try:
            server.start(afresh=afresh)
            (data_dir / URL_FILE).write_text(server.url + "\n")
            try:
                yield server
            finally:
                server.save()
        finally:
            (data_dir / URL_FILE).unlink(missing_ok=True)
            server.stop()
