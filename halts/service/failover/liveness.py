"""Distinguishes a dead leader from a slow one, so that a standby need not wait for the lease to expire.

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

from halts.store.connection import Redis, close_connections
from halts.store.keys import Keys

# A live leader whose subscription has dropped has this long to subscribe again.
RESUBSCRIBE_S = 0.1
CHECK_S = 1

_SCRIPT = Path(__file__).with_name("liveness.lua").read_text()


class Liveness:
    def __init__(self, redis: Redis, keys: Keys) -> None:
        self._redis, self._keys, self._script = redis, keys, redis.register_script(_SCRIPT)
        self._subscribed_leader: bytes | None = None

    def _count_subscribers(self, *, instance: str = "", revoke: bytes = b"") -> tuple[bytes, int]:
        # A script is routed by its key, so in a Cluster it reaches the node that holds the lease.
        name, subscribers = self._script([self._keys.lease], [self._keys.presence(""), instance, revoke])
        return name, subscribers

    def revoke_dead_leaders_lease(self) -> None:
        """Revoke a lease early only if its holder was subscribed and then disconnected. Release 1 never subscribes."""
        with suppress(ResponseError):  # If Redis forbids the query, the lease is left to expire.
            holder, subscribers = self._count_subscribers()
            if not subscribers and holder == self._subscribed_leader:
                time.sleep(RESUBSCRIBE_S)
                holder, subscribers = self._count_subscribers(revoke=holder)
            self._subscribed_leader = holder if subscribers else None

    def forget_leader(self) -> None:
        """A failure of Redis closes every connection, so a missing subscription then proves nothing."""
        self._subscribed_leader = None

    @contextmanager
    def announcing(self, name: str) -> Iterator[None]:
        """Stay subscribed to the channel of the instance `name` while the block runs."""
        stopping = threading.Event()
        threading.Thread(target=self._stay_subscribed, args=(name, stopping), daemon=True).start()
        try:
            yield
        finally:
            stopping.set()

    def _stay_subscribed(self, name: str, stopping: threading.Event) -> None:
        while not stopping.is_set():
            began_s = time.monotonic()
            # Errors are ignored: the service logs Redis's failures itself, and may close this client as it stops.
            with suppress(Exception), self._redis.pubsub() as channel:
                channel.subscribe(self._keys.presence(name))
                # After Redis fails over, the connection may still be open, but to the wrong server.
                while not stopping.is_set() and (
                    channel.get_message(timeout=CHECK_S) or self._count_subscribers(instance=name)[1]
                ):
                    pass
            close_connections(self._redis)
            stopping.wait(began_s + RESUBSCRIBE_S - time.monotonic())
