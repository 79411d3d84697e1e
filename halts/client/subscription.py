"""A subscriber's copy of the published state, and the rules for keeping it true. It does no I/O.

`Mirror.conversation` is a generator that yields Redis commands and is sent their replies, so the threaded and the
asyncio client share every step of the protocol.
"""

from collections.abc import Callable, Generator
from operator import methodcaller
from time import monotonic
from typing import Any

from halts.engine import codec
from halts.store.connection import read_streams
from halts.store.heartbeat import EXPIRY_MS, Heartbeat, decode_heartbeat
from halts.store.keys import Keys
from state_machines.status import Status

BLOCK_MS = 100
READ_COUNT = 1000
# With no heartbeat for so long, the connection may be to a master that has been replaced.
SILENCE_S = EXPIRY_MS / 1000

Command = Callable[[Any], Any]  # Called with a Redis client.
Conversation = Generator[Command, Any, None]


class Subscription:
    def __init__(
        self,
        keys: Keys,
        on_records: Callable[[list[Status], bool], None],
        on_heartbeat: Callable[[Heartbeat, float], None],
    ) -> None:
        """`on_records` hears new records, or with True the whole state. `on_heartbeat` hears only a heartbeat that
        the mirror has caught up with, and the `monotonic` time for which it speaks."""
        self._keys, self._on_records, self._on_heartbeat = keys, on_records, on_heartbeat
        self._epoch: str | None = None
        self._seq = 0
        self._stream_id = "0-0"
        self._loaded_seq = 0
        self._first_seqs: dict[str, int] = {}  # Of each subject, the earliest record seen since the hash was loaded.
        self._whole = False  # A heartbeat has shown that the hash lacked no subject.
        self._heard_s = 0.0
        self._beat: bytes | None = None
        self._outdated_beat: bytes | None = None

    @property
    def position(self) -> tuple[str, int]:
        return self._epoch or "", self._seq

    def conversation(self) -> Conversation:
        """When it ends or fails, start a new one on a new connection."""
        yield from self._load()
        self._heard_s = monotonic()
        while monotonic() < self._heard_s + SILENCE_S:
            yield from self._hear_heartbeat()
            if not (yield from self._follow(BLOCK_MS)):
                yield from self._load()

    def _load(self) -> Conversation:
        """In this order, a record can be seen twice but never missed."""
        keys = self._keys
        beat = yield methodcaller("get", keys.heartbeat)
        newest = yield methodcaller("xrevrange", keys.changes, count=1)
        stored = yield methodcaller("hgetall", keys.status)
        records = sorted(map(codec.decode_status, stored.values()), key=lambda record: record.seq)
        epoch, seq = decode_heartbeat(beat).epoch if beat else None, records[-1].seq if records else 0
        if epoch is not None and epoch == self._epoch and seq > self._seq:
            # Only the connection was lost, so the records in between may still be in the stream.
            yield from self._follow(None, up_to=seq)
        if seq < self._seq:  # Redis has lost writes, maybe a halt. The heartbeat that it kept is from before them.
            self._outdated_beat = beat
        self._epoch, self._seq, self._beat = epoch or self._epoch, seq, None
        self._loaded_seq, self._first_seqs = seq, {record.subject: record.seq for record in records}
        self._whole = False
        self._stream_id = newest[0][0].decode() if newest else "0-0"
        self._on_records(records, True)

    def _follow(self, block_ms: int | None, up_to: int | None = None) -> Generator[Command, Any, bool]:
        """False on a gap or another epoch."""
        key = self._keys.changes
        while True:
            reply = yield methodcaller("xread", {key: self._stream_id}, count=READ_COUNT, block=block_ms)
            entries, fresh, whole = read_streams(reply).get(key, []), [], True
            for entry_id, fields in entries:
                record = codec.decode_status(fields[b"data"])
                if fields.get(b"epoch", b"").decode() != self._epoch or record.seq > self._seq + 1:
                    whole = False
                    break
                if up_to is not None and record.seq > up_to:
                    break
                self._stream_id = entry_id
                if record.seq > self._seq:
                    self._seq = record.seq
                    self._first_seqs.setdefault(record.subject, record.seq)
                    fresh.append(record)
            if fresh:
                self._on_records(fresh, False)
            if not whole or len(entries) < READ_COUNT or (up_to is not None and self._seq >= up_to):
                return whole
            block_ms = None

    def _hear_heartbeat(self) -> Conversation:
        key, asked_s = self._keys.heartbeat, monotonic()
        data = yield methodcaller("get", key)
        if data in (None, self._beat, self._outdated_beat):
            return
        beat = decode_heartbeat(data)
        # Its age comes from the key's time to live, so no two machines' clocks need agree. Should the key have been
        # renewed in between, the second read tells.
        left_ms = yield methodcaller("pttl", key)
        if data != (yield methodcaller("get", key)):
            return
        if beat.epoch == self._epoch and beat.seq > self._seq:
            yield from self._follow(None)
        # A heartbeat from before the hash was loaded cannot show that it is whole, but the next one will.
        if not self._is_level_with(beat) and (beat.epoch != self._epoch or beat.seq >= self._loaded_seq):
            yield from self._load()
        if self._is_level_with(beat) and data != self._outdated_beat:
            self._beat, self._heard_s = data, monotonic()
            self._on_heartbeat(beat, asked_s - (EXPIRY_MS - max(left_ms, 0)) / 1000)

    def _is_level_with(self, beat: Heartbeat) -> bool:
        """Only subjects that had a record by then count, or a newer one could stand in for one that was lost."""
        if beat.epoch != self._epoch or beat.seq > self._seq:
            return False
        self._whole = self._whole or beat.subjects <= sum(seq <= beat.seq for seq in self._first_seqs.values())
        return self._whole
