"""Tells a dead leader from a slow one, so that a standby need not wait for the lease to run out.

Each instance subscribes to a channel of its own, on which nothing is sent. The system closes that connection when
the process dies, and keeps it open however long the process is paused. A mistake costs only a change of leader,
since every commit is fenced.
"""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from redis.exceptions import ResponseError

from halts.store.connection import Redis, hang_up
from halts.store.keys import Keys

# A leader that has only lost the connection has this long to make another.
RETURN_S = 0.1
CHECK_S = 1

_SCRIPT = Path(__file__).with_name("liveness.lua").read_text()


class Liveness:
    def __init__(self, redis: Redis, keys: Keys) -> None:
        self._redis, self._keys, self._script = redis, keys, redis.register_script(_SCRIPT)
        self._seen: bytes | None = None

    def _ask(self, *, about: str = "", gone: bytes = b"") -> tuple[bytes, int]:
        # A script, since that goes to the right node of a Cluster.
        name, shown = self._script([self._keys.lease], [self._keys.presence(""), about, gone])
        return name, shown

    def end_lease_of_the_dead(self) -> None:
        """Only a holder that was seen can be missed. One of release 1 never is, and so keeps its lease."""
        with suppress(ResponseError):  # A Redis that will not say leaves it to the lease.
            holder, shown = self._ask()
            if not shown and holder == self._seen:
                time.sleep(RETURN_S)
                holder, shown = self._ask(gone=holder)
            self._seen = holder if shown else None

    def forget(self) -> None:
        """When Redis fails everyone's connection closes, and that says nothing of the leader."""
        self._seen = None

    @contextmanager
    def showing(self, name: str) -> Iterator[None]:
        leaving = threading.Event()
        threading.Thread(target=self._show, args=(name, leaving), daemon=True).start()
        try:
            yield
        finally:
            leaving.set()

    def _show(self, name: str, leaving: threading.Event) -> None:
        while not leaving.is_set():
            began_s = time.monotonic()
            # The service reports what is wrong with Redis, and may close this client as it stops.
            with suppress(Exception), self._redis.pubsub() as channel:
                channel.subscribe(self._keys.presence(name))
                # After a failover the connection may still be open, but to the wrong server.
                while not leaving.is_set() and (channel.get_message(timeout=CHECK_S) or self._ask(about=name)[1]):
                    pass
            hang_up(self._redis)
            leaving.wait(began_s + RETURN_S - time.monotonic())
