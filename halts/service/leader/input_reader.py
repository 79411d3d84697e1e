"""The entries of the input streams that have been read but not yet applied.

Events come first, then stocks' events, then orders. An entry waits for the entries of a higher rank that arrived before
it, and for no others. The journal records the order in which they were applied, so a replay gives the same output.
"""

import time
from collections import deque

from msgspec import Struct

from halts.store.archive import CommitPosition
from halts.store.connection import Redis
from halts.store.keys import Keys, id_order

# Bounds on the entries in one read. Long entries are read a few at a time, or a read could outlast the lease.
MIN_COUNT, MAX_COUNT = 4, 2000
# Reads stay this small unless events are backed up, since reading many orders at once would delay a halt.
USUAL_COUNT, USUAL_BYTES = 50, 64 * 1024
READ_BYTES = 4 * 2**20
BLOCK_MS = 50


class Entry(Struct, gc=False):
    stream: str
    id: str
    data: bytes | None


class Queue(deque[Entry]):
    """One stream's entries, and how far the stream has been read."""

    def __init__(self, stream: str, read_to: str) -> None:
        self.stream, self.read_to = stream, read_to
        self.read_reached_end = False  # Whether the latest read, of any stream, saw this stream's end.
        self.reached_end_s = self._drained_s = 0.0

    @property
    def is_at_end(self) -> bool:
        """Whether every entry seen in the stream has been applied."""
        return self.read_reached_end and not self

    def has_none_before(self, entry: Entry) -> bool:
        return self.is_at_end or id_order(entry.id)[0] < self._caught_up_ms()

    def _caught_up_ms(self) -> int:
        """Every entry that arrived before this time, by Redis's clock, has been taken from the queue."""
        return id_order(self[0].id if self else self.read_to)[0]

    def lag_s(self) -> float:
        """The longest that an entry may have waited unread.

        This is the lesser of two upper bounds: the time since the stream was last seen to end, and the age of the
        next entry. Only the second depends on Redis's clock agreeing with ours.
        """
        if not self:
            self._drained_s = self.reached_end_s
        return min(time.monotonic() - self._drained_s, max(0.0, time.time() - self._caught_up_ms() / 1000))


class InputReader:
    def __init__(self, redis: Redis, keys: Keys, mark: CommitPosition) -> None:
        self._redis, self._keys = redis, keys
        self.events, self.orders = Queue(keys.events, mark.events_id), Queue(keys.orders, mark.orders_id)
        self.stock_events = Queue(keys.stock_events, mark.stock_events_id or "0-0")
        self._queues = self.events, self.stock_events, self.orders
        self._count = MIN_COUNT

    def read(self, *, wait: bool) -> None:
        """Read more input, unless events are still queued. The other queues never delay the reading of events."""
        if self.events:
            return
        began_s, empty = time.monotonic(), {queue.stream: queue for queue in self._queues if not queue}
        block_ms = BLOCK_MS if wait and len(empty) == len(self._queues) else None
        places = [queue.read_to for queue in empty.values()]
        words = *(("BLOCK", block_ms) if block_ms else ()), "STREAMS", *empty, *places
        # redis-py has no parser for the name "XREAD COUNT", so it skips building a dictionary for each entry.
        for name, entries in self._redis.execute_command("XREAD COUNT", self._count, *words) or ():
            queue = empty[stream := name.decode()]
            queue += [
                Entry(
                    stream, entry_id.decode(), fields[1] if len(fields) == 2 and fields[0] == b"data" else _data(fields)
                )
                for entry_id, fields in entries
            ]
            queue.read_to = queue[-1].id
        for queue in self._queues:
            reached_end = queue.stream in empty and len(queue) < self._count
            if reached_end:
                queue.reached_end_s = began_s
            # Redis 7.0 answers a blocked read with only the stream that woke it.
            queue.read_reached_end = reached_end and bool(queue or not block_ms)
        if sizes := [len(entry.data or b"") for queue in empty.values() for entry in queue]:
            most = min(MAX_COUNT, max(USUAL_COUNT, 4 * len(self.events)))
            most_bytes = READ_BYTES if len(self.events) >= self._count else USUAL_BYTES
            self._count = max(MIN_COUNT, min(most, most_bytes * len(sizes) // (sum(sizes) + 1)))

    def has_events_after(self, entry_id: str) -> bool:
        """Asks Redis and not the local queue, so the timer's thread can call this during a `read`."""
        return bool(self._redis.xread({self._keys.events: entry_id}, count=1))

    def may_go(self, queue: Queue) -> bool:
        """Whether the queue has an entry that need not wait. An earlier entry of a higher rank may be a halt."""
        if not queue or queue is self.events:
            return bool(queue)
        first = queue[0]
        return self.events.has_none_before(first) and (
            queue is self.stock_events or self.stock_events.has_none_before(first)
        )

    def lag_s(self) -> float:
        """The longest that an event may have waited unread."""
        return max(self.events.lag_s(), self.stock_events.lag_s())


def _data(fields: list[bytes]) -> bytes | None:
    return dict(zip(fields[::2], fields[1::2], strict=True)).get(b"data")
