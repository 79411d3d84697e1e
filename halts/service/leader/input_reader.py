"""The entries of the two input streams that have been read but not yet applied."""

import time
from collections import deque

from msgspec import Struct

from halts.store.archive import CommitPosition
from halts.store.connection import Redis
from halts.store.keys import Keys, id_order

# Bounds on the entries in one read. Long entries are read a few at a time, or a read could outlast the lease.
MIN_COUNT, MAX_COUNT = 4, 2000
# Reads stay this small unless events are backed up, since reading many orders at once would delay a halt.
USUAL_COUNT = 50
READ_BYTES = 4 * 2**20
BLOCK_MS = 50


class Entry(Struct, gc=False):
    stream: str
    id: str
    data: bytes | None


class InputReader:
    def __init__(self, redis: Redis, keys: Keys, mark: CommitPosition) -> None:
        self._redis, self._keys = redis, keys
        self.events: deque[Entry] = deque()
        self.orders: deque[Entry] = deque()
        self._read_to = {keys.events: mark.events_id, keys.orders: mark.orders_id}
        self._count = MIN_COUNT
        self._at_end = False  # Whether the last read reached the end of the events stream.
        self._reached_end_s = self._drained_s = 0.0

    def read(self, *, wait: bool) -> None:
        """Read more input, unless events are still queued. Queued orders never delay the reading of events."""
        if self.events:
            return
        keys, began_s = self._keys, time.monotonic()
        queues = {keys.events: self.events} | ({} if self.orders else {keys.orders: self.orders})
        block_ms = BLOCK_MS if wait and not self.orders else None
        words = *(("BLOCK", block_ms) if block_ms else ()), "STREAMS", *queues, *map(self._read_to.get, queues)
        # redis-py has no parser for the name "XREAD COUNT", so it skips building a dictionary for each entry.
        for name, entries in self._redis.execute_command("XREAD COUNT", self._count, *words) or ():
            queue = queues[stream := name.decode()]
            queue += [
                Entry(
                    stream, entry_id.decode(), fields[1] if len(fields) == 2 and fields[0] == b"data" else _data(fields)
                )
                for entry_id, fields in entries
            ]
            self._read_to[stream] = queue[-1].id
        reached_end = len(self.events) < self._count
        if reached_end:
            self._reached_end_s = began_s
        # Redis 7.0 answers a blocked read with only the stream that woke it.
        self._at_end = reached_end and bool(self.events or not block_ms)
        if sizes := [len(entry.data or b"") for queue in queues.values() for entry in queue]:
            most = min(MAX_COUNT, max(USUAL_COUNT, 4 * len(self.events)))
            self._count = max(MIN_COUNT, min(most, READ_BYTES * len(sizes) // (sum(sizes) + 1)))

    def has_events_after(self, entry_id: str) -> bool:
        """Asks Redis and not the local queue, so the timer's thread can call this during a `read`."""
        return bool(self._redis.xread({self._keys.events: entry_id}, count=1))

    @property
    def is_at_end(self) -> bool:
        """Whether every event seen in the stream has been applied."""
        return self._at_end and not self.events

    def order_may_go(self) -> bool:
        """An order waits for the events that arrived before it, one of which may be a halt, and for no others."""
        if not self.orders:
            return False
        return self.is_at_end or id_order(self.orders[0].id)[0] < self._caught_up_ms()

    def _caught_up_ms(self) -> int:
        """Every event that arrived before this time, by Redis's clock, has been handed out."""
        return id_order(self.events[0].id if self.events else self._read_to[self._keys.events])[0]

    def lag_s(self) -> float:
        """The longest that an event may have waited unread.

        This is the lesser of two upper bounds: the time since the stream was last seen to end, and the age of the
        next entry. Only the second depends on Redis's clock agreeing with ours.
        """
        if not self.events:
            self._drained_s = self._reached_end_s
        return min(time.monotonic() - self._drained_s, max(0.0, time.time() - self._caught_up_ms() / 1000))


def _data(fields: list[bytes]) -> bytes | None:
    return dict(zip(fields[::2], fields[1::2], strict=True)).get(b"data")
