"""The leader's part in keeping history: it adds each change to the stream `history`, in the commit that publishes it.

The stream therefore holds exactly what subscribers were given, and the leader never waits for a disk.
"""

from collections import deque
from collections.abc import Callable, Iterable, Sequence
from datetime import date

import msgspec
from msgspec import Struct

from halts.client.status_cache import trusted_for_s
from halts.engine.codec import Output
from halts.engine.engine import Engine
from halts.engine.view import EngineView
from halts.history.changes import Change, ChangeLog, ContextRecord, LeaderRecord, Update
from halts.service.clock import WallClock
from halts.service.history.price_samples import PriceSamples
from halts.store.archive import CommitPosition
from halts.store.heartbeat import Heartbeat
from halts.store.journal import Command
from halts.store.keys import Keys
from halts.store.stock_stream import RECORDS_AN_ENTRY
from state_machines.events import Event
from state_machines.stock_record import StockRecord
from state_machines.units import SECOND_NS

# The stream is trimmed to these limits. In a quiet market, they let a recorder catch up after 40 minutes.
MAX_ENTRIES = 10_000
MAX_BYTES = 16 * 2**20
MIN_ENTRIES = 20


class Head(Struct, omit_defaults=True):
    """Describes one entry, whose other fields are `changes` and `prices`."""

    origin_ns: int
    epoch: str
    after: int | None  # The `seq` before the entry's changes. None if they are the whole state.
    seq: int
    time_ns: int
    context: Change | None = None  # The context in force, for a recorder that has missed earlier entries.
    days: list[tuple[date, int]] = []  # The trade dates that the entry reaches, each with its first instant.
    span: Change | None = None  # The time for which the leader counts as alive, which each heartbeat extends.


def epoch_command(keys: Keys, mark: CommitPosition, engine: Engine, clock: WallClock | None) -> Command:
    """The whole state, for the commit that begins an epoch."""
    now_ns = int(max(EngineView(engine).now_ns, clock() if clock else 0))
    head = Head(mark.origin_ns, mark.epoch, None, mark.seq, now_ns)
    return _command(keys, MAX_ENTRIES, head, msgspec.json.encode(ChangeLog(engine).whole_state()), b"[]")


def _command(keys: Keys, length: int, head: Head, changes: bytes, prices: bytes) -> Command:
    fields = "head", msgspec.json.encode(head), "changes", changes, "prices", prices
    return "XADD", keys.history, "MAXLEN", length, "*", *fields


class Outbox:
    """On the wall clock a change has the time of its commit. With `--clock events` it has the time of its event."""

    def __init__(self, keys: Keys, mark: CommitPosition, engine: Engine, clock: WallClock | None) -> None:
        self._keys, self._mark, self._clock, self._view = keys, mark, clock, EngineView(engine)
        self._log, self._prices = ChangeLog(engine), PriceSamples(self._view)
        self._seq, self._time_ns = self._view.seq, self._view.now_ns
        self._stocks: deque[Update] = deque()  # Stock records that the leader has yet to publish.
        self._context: Change | None = None
        self._context_record: ContextRecord | None = None
        self._span: tuple[int, LeaderRecord] | None = None
        self._sizes: deque[int] = deque()
        self._bytes = 0

    def around(self, apply: Callable[[Event], Sequence[Output]], event: Event) -> Sequence[Output]:
        """Call `apply` with the event, and keep what changed for the next commit."""
        outputs = self._log.around(apply, event)
        self._prices.on_event(event, outputs)
        return outputs

    def for_batch(self, leader: str) -> list[Command]:
        """The commands that go with a batch of input."""
        self._prices.sample()
        if not self._clock:
            self._log.pass_time(self._view.now_ns)
        updates = self._log.take()
        if self._clock:  # Stock records are published by later commits, and the context by a heartbeat.
            self._stocks.extend(each for each in updates if type(each.record) is StockRecord)
            updates = [each for each in updates if not isinstance(each.record, (StockRecord, ContextRecord))]
        return self._entry(updates, None if self._clock else self._by_events(leader, updates)) if updates else []

    def for_stocks(self) -> list[Command]:
        """The commands that go with one entry of stock records."""
        updates = [self._stocks.popleft() for _ in range(min(RECORDS_AN_ENTRY, len(self._stocks)))]
        return self._entry(updates, None) if updates else []

    def for_passed_time(self, leader: str) -> list[Command]:
        """On the events' clock, the commands that extend history to the latest event, even if it changed nothing."""
        if self._clock or not self._view.now_ns:
            return []
        updates = self._log.take()
        return self._entry(updates, self._by_events(leader, updates))

    def for_heartbeat(self, beat: Heartbeat) -> list[Command]:
        view = self._view
        if not self._clock:
            return self.for_passed_time(beat.leader)
        if not view.now_ns:
            return []
        assert beat.context
        now_ns, context = self._advance_time(), ContextRecord(view.day.date, beat.context, beat.contracts)
        alive_ns, fresh_ns = (
            now_ns + round(max(0, s) * SECOND_NS) for s in trusted_for_s(beat, view.record_of("NYSE"))
        )
        start_ns, last = self._span or (now_ns, None)

        def so_far(*ends_ns: int) -> list[int]:
            return [min(max(end_ns, start_ns), now_ns) for end_ns in ends_ns]

        # Extend the span only if no past decision would change. A stale index keeps the time at which it went stale.
        if last and last.index_fresh_until_ns < now_ns == fresh_ns:
            fresh_ns = last.index_fresh_until_ns
        if last and so_far(last.alive_until_ns, last.index_fresh_until_ns) != so_far(alive_ns, fresh_ns):
            start_ns = now_ns
        self._span = start_ns, LeaderRecord(alive_ns, fresh_ns, beat.leader)
        return self._entry([Update(now_ns, context)] * (context != self._context_record), Update(*self._span))

    def _by_events(self, leader: str, updates: list[Update]) -> Update:
        """On the events' clock, the leader is alive from its first instant through its latest."""
        start_ns = self._span[0] if self._span else self._time_ns or updates[0].time_ns
        self._span = start_ns, LeaderRecord(self._view.now_ns + 1, self._view.now_ns + 1, leader)
        return Update(*self._span)

    def _advance_time(self) -> int:
        self._time_ns = int(max(self._time_ns, self._view.now_ns, self._clock() if self._clock else 0))
        return self._time_ns

    def _entry(self, updates: Iterable[Update], span: Update | None) -> list[Command]:
        now_ns, changes, days = self._advance_time(), [], []
        for update in updates:
            changes.append(change := update.encoded(now_ns if self._clock else None))
            if isinstance(update.record, ContextRecord):
                self._context, self._context_record = change, update.record
                days.append((update.record.trade_date, change.time))
        after, self._seq, mark = self._seq, self._view.seq, self._mark
        days.append((self._view.day.date, now_ns))
        head = Head(mark.origin_ns, mark.epoch, after, self._seq, now_ns, self._context, days, span and span.encoded())
        data, prices = msgspec.json.encode(changes), msgspec.json.encode(self._prices.take())
        return [_command(self._keys, self._length_with(len(data) + len(prices)), head, data, prices)]

    def _length_with(self, size: int) -> int:
        """How many entries the stream may keep, once it has one more of this size."""
        sizes = self._sizes
        sizes.append(size)
        self._bytes += size
        while len(sizes) > MAX_ENTRIES or (self._bytes > MAX_BYTES and len(sizes) > MIN_ENTRIES):
            self._bytes -= sizes.popleft()
        return len(sizes) if self._bytes > MAX_BYTES // 2 else MAX_ENTRIES
