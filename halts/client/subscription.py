"""The protocol by which a client follows the published statuses without missing a record.

This module does no I/O. Its generators yield Redis commands and are sent the replies, so the threaded and asyncio
clients share every step of the protocol.
"""

from collections.abc import Callable, Generator
from operator import methodcaller
from time import monotonic
from typing import Any

from halts.client.stock_subscription import ENTRIES_A_READ, Command, Commands, StockSubscription
from halts.engine import codec
from halts.store.connection import read_streams
from halts.store.heartbeat import EXPIRY_MS, Heartbeat, decode_heartbeat
from halts.store.keys import Keys
from state_machines.status import Status
from state_machines.stock_record import StockRecord

BLOCK_MS = 100
READ_COUNT = 1000
# Reconnect after this long without a heartbeat, because the Redis master may have been replaced.
SILENCE_S = EXPIRY_MS / 1000


class Subscription:
    def __init__(
        self,
        keys: Keys,
        on_records: Callable[[list[Status], bool], None],
        on_heartbeat: Callable[[Heartbeat, float], None],
        on_stock_records: Callable[[list[StockRecord], bool], None] = lambda records, whole: None,
        on_dropped: Callable[[set[str]], None] = lambda subjects: None,
    ) -> None:
        """`on_records` is called with new records and False, or with the whole reloaded state and True.

        `on_heartbeat` is called with a heartbeat and the `monotonic` time when it was sent, but only after every record
        that the heartbeat covers has been delivered. `on_stock_records` is called like `on_records`.
        `on_dropped` is called with the subjects that have left the status hash.
        """
        self._keys, self._on_records, self._on_heartbeat = keys, on_records, on_heartbeat
        self._on_dropped = on_dropped
        self._stocks = StockSubscription(keys, on_stock_records)
        self._epoch: str | None = None
        self._seq = 0
        self._stream_id = "0-0"
        self._loaded_seq = 0
        self._first_seqs: dict[str, int] = {}  # By subject, the earliest `seq` seen since the status hash was loaded.
        self._hash_verified = False  # True once a heartbeat confirms that the loaded hash had every subject.
        self._last_heartbeat_s = 0.0
        self._beat: bytes | None = None
        self._outdated_beat: bytes | None = None

    @property
    def position(self) -> tuple[str, int]:
        """The epoch, and the sequence number of the last record received."""
        return self._epoch or "", self._seq

    def conversation(self) -> Commands:
        """Yield the Redis commands for one connection. When the generator ends or raises, reconnect and call again."""
        yield from self._load()
        self._last_heartbeat_s = monotonic()
        while monotonic() < self._last_heartbeat_s + SILENCE_S:
            yield from self._read_heartbeat()
            block_ms = None if self._stocks.unread else BLOCK_MS
            if not (yield from self._read_changes(block_ms, also=self._stocks.stream_position())):
                yield from self._load()
            self._stocks.deliver_some()

    def _load(self) -> Commands:
        """Load every status. The stream's position is read before the hash, so that no record can be missed."""
        keys = self._keys
        self._stocks.require_load()
        beat = yield methodcaller("get", keys.heartbeat)
        newest = yield methodcaller("xrevrange", keys.changes, count=1)
        stored = yield methodcaller("hgetall", keys.status)
        records = sorted(map(codec.decode_status, stored.values()), key=lambda record: record.seq)
        epoch, seq = decode_heartbeat(beat).epoch if beat else None, records[-1].seq if records else 0
        if epoch is not None and epoch == self._epoch and seq > self._seq:
            # Only the connection was lost, so the records in between may still be in the stream.
            yield from self._read_changes(None, up_to=seq)
        if seq < self._seq:  # Redis has lost writes, perhaps a halt, so its stored heartbeat must not be trusted.
            self._outdated_beat = beat
        self._epoch, self._seq, self._beat = epoch or self._epoch, seq, None
        self._loaded_seq, self._first_seqs = seq, {record.subject: record.seq for record in records}
        self._hash_verified = False
        self._stream_id = newest[0][0].decode() if newest else "0-0"
        self._on_records(records, True)

    def _read_changes(
        self, block_ms: int | None, up_to: int | None = None, also: dict[str, str] | None = None
    ) -> Generator[Command, Any, bool]:
        """Deliver new records from the stream of changes. Return False on a gap in `seq` or a change of epoch.

        `also` is a position in the stream of stock records, whose new entries are then queued by the same read.
        """
        key = self._keys.changes
        while True:
            count, positions = ENTRIES_A_READ if also else READ_COUNT, {key: self._stream_id, **(also or {})}
            streams = read_streams((yield methodcaller("xread", positions, count=count, block=block_ms)))
            self._stocks.unread += streams.get(self._keys.stock_changes, ())
            entries, new_records, contiguous = streams.get(key, []), [], True
            for entry_id, fields in entries:
                record = codec.decode_status(fields[b"data"])
                if fields.get(b"epoch", b"").decode() != self._epoch or record.seq > self._seq + 1:
                    contiguous = False
                    break
                if up_to is not None and record.seq > up_to:
                    break
                self._stream_id = entry_id
                if record.seq > self._seq:
                    self._seq = record.seq
                    self._first_seqs.setdefault(record.subject, record.seq)
                    new_records.append(record)
            if new_records:
                self._on_records(new_records, False)
            if not contiguous or len(entries) < count or (up_to is not None and self._seq >= up_to):
                return contiguous
            block_ms = also = None

    def _read_heartbeat(self) -> Commands:
        """Read the heartbeat. If it is new, catch up with the records that it covers, and then deliver it."""
        key, asked_s = self._keys.heartbeat, monotonic()
        data = yield methodcaller("get", key)
        if data in (None, self._beat, self._outdated_beat):
            return
        beat = decode_heartbeat(data)
        # The heartbeat's age comes from the key's time to live, so the machines' clocks need not agree. The second GET
        # detects a heartbeat that was replaced between the two commands.
        left_ms = yield methodcaller("pttl", key)
        if data != (yield methodcaller("get", key)):
            return
        if beat.epoch == self._epoch and beat.seq > self._seq:
            yield from self._read_changes(None)
        # Reload on a mismatch, unless the heartbeat is older than the loaded hash: then wait for the next heartbeat.
        if not self._is_caught_up_with(beat) and (beat.epoch != self._epoch or beat.seq >= self._loaded_seq):
            yield from self._load()
        if not self._is_caught_up_with(beat) or data == self._outdated_beat:
            return
        if beat.seq == self._seq and 0 < beat.subjects < len(self._first_seqs):
            yield from self._forget_dropped()
        if self._stocks.needs_load(beat):
            yield from self._stocks.load(beat, lambda: self._read_changes(None))
        if self._stocks.is_caught_up_with(beat):
            self._beat, self._last_heartbeat_s = data, monotonic()
            self._on_heartbeat(beat, asked_s - (EXPIRY_MS - max(left_ms, 0)) / 1000)

    def _forget_dropped(self) -> Commands:
        """The service drops idle subjects without a record, so only the hash's remaining fields show which."""
        remaining = yield methodcaller("hkeys", self._keys.status)
        dropped = self._first_seqs.keys() - {subject.decode() for subject in remaining}
        for subject in dropped:
            del self._first_seqs[subject]
        self._on_dropped(dropped)

    def _is_caught_up_with(self, beat: Heartbeat) -> bool:
        """Return whether every record and subject that the heartbeat covers has been received.

        Subjects first seen after the heartbeat are not counted, because a new subject could hide the loss of another.
        """
        if beat.epoch != self._epoch or beat.seq > self._seq:
            return False
        if not self._hash_verified:
            self._hash_verified = beat.subjects <= sum(seq <= beat.seq for seq in self._first_seqs.values())
        return self._hash_verified
