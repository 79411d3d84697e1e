"""Reads and writes the service's state in Redis. Every write goes through one script, which only the leader may run."""

import re
import zlib
from collections.abc import Iterable, Iterator
from hashlib import sha1
from pathlib import Path
from typing import Literal

import msgspec
from msgspec import UNSET, Struct
from msgspec.structs import replace
from redis.exceptions import NoScriptError, ResponseError

from halts.engine import codec
from halts.engine.codec import Output
from halts.errors import HaltsError
from halts.store import checksums, heartbeat
from halts.store.archive import CommitPosition
from halts.store.connection import Redis, read_streams
from halts.store.keys import Keys, id_order
from halts.store.stock_stream import Command as Command
from halts.store.timeouts import Timeouts
from state_machines.status import Alert, Status

STREAM_LENGTH = 100_000
EFFECTS_KEPT = 1000
ALERTS_KEPT = 10_000
STORE_FORMAT = 1
PIECE_BYTES = 32 * 1024
PLAIN_BYTES = 2**20
# The seal is an unused consumer group that reveals a lost stream: XADD recreates the stream, but not the group.
SEAL = "halts-seal"

_SCRIPT = Path(__file__).with_name("commit.lua").read_text()
_SCRIPT_SHA = sha1(_SCRIPT.encode(), usedforsecurity=False).hexdigest()

# A commit may keep a lease that the caller holds, claim one that is free, or seize one from any holder. A leader only
# keeps: once its lease has expired, another instance may have led and discarded the leader's half-written snapshot.
Lease = Literal["keep", "claim", "seize"]


class LostKeysError(Exception):
    """The caller may lead, but keys have been evicted or deleted. The message names the keys."""


class Batch(Struct):
    """Input that the engine has applied, and the output to commit with it."""

    mark: CommitPosition
    lines: list[bytes] = []
    outputs: list[Output] = []
    dropped: list[str] = []  # The idle subjects that leave the status hash. No record announces that.
    rejections: list[bytes] = []
    actions: list[bytes] = []  # Events that name their sender, for the audit trail.
    effects: list[bytes] = []  # A sentence on what each operator's event did.
    alerts: list[Alert] = []
    open_alerts: bytes | None = None  # None if the open alerts have not changed.
    history: list[Command] = []  # The commands that add the batch's changes to the stream `history`.


class Journal:
    def __init__(self, redis: Redis, keys: Keys, token: str, timeouts: Timeouts | None = None) -> None:
        self.timeouts = timeouts or Timeouts()
        self.redis, self.keys, self._token = redis, keys, token
        self._sealed = keys.journal, keys.events, keys.stock_events, keys.orders
        named = keys.lease, keys.mark, keys.heartbeat, keys.status, keys.snapshot, *self._sealed
        self._declared = [key.encode() for key in dict.fromkeys([*named, keys.stocks, keys.stock_changes, *keys.all()])]

    # Reading

    def mark(self) -> CommitPosition | None:
        data = self.redis.get(self.keys.mark)
        return None if data is None else self._decode_mark(data)

    def _decode_mark(self, data: bytes) -> CommitPosition:
        try:
            version = msgspec.json.decode(data, type=dict).get("format")
            if version != STORE_FORMAT:
                raise HaltsError(f"{self.keys.mark} has format {version}, and this release reads {STORE_FORMAT}")
            return msgspec.json.decode(data, type=CommitPosition)
        except ValueError as error:
            raise HaltsError(f"{self.keys.mark} is damaged: {error}; delete that key, and it is rebuilt") from None

    def check_key_types(self) -> None:
        """Rule out keys of the wrong type, since Redis does not undo a script that fails half-way on such a key."""
        keys = self.keys
        streams = (
            keys.events,
            keys.stock_events,
            keys.orders,
            keys.changes,
            keys.stock_changes,
            keys.answers,
            keys.fills,
            keys.actions,
            keys.effects,
            keys.rejected,
            keys.alerts,
            keys.journal,
            keys.history,
        )
        for key, expected in (
            dict.fromkeys(streams, "stream") | {keys.status: "hash", keys.stocks: "hash", keys.snapshot: "string"}
        ).items():
            if (found := self.redis.type(key).decode()) not in ("none", expected):
                raise HaltsError(f"{key} is a {found}, where Halts needs a {expected}; use another --namespace")

    def snapshot(self) -> tuple[CommitPosition, bytes] | None:
        """None if the snapshot is missing or damaged."""
        mark, _, data = (self.redis.get(self.keys.snapshot) or b"").partition(b"\n")
        return (position, _unpacked(data)) if data and (position := _checked(mark, data)) else None

    def after(self, mark: CommitPosition, block_ms: int | None = None) -> Iterator[tuple[CommitPosition, bytes]]:
        """The next commits. A damaged entry ends them, as a gap does."""
        reply = self.redis.xread({self.keys.journal: f"{mark.number}-0"}, count=2000, block=block_ms)
        for _, fields in read_streams(reply).get(self.keys.journal, ()):
            if not (position := _checked(fields.get(b"mark", b""), data := fields.get(b"data", b""))):
                return
            yield position, data

    def last_traces(self) -> tuple[int, int]:
        """The highest commit number and record number that Redis shows, for use when its commit position is lost."""
        numbers = [id_order(key.decode())[0] for key, _ in self.redis.xrevrange(self.keys.journal, count=1)]
        changes = [fields.get(b"data", b"") for _, fields in self.redis.xrevrange(self.keys.changes, count=1)]
        records = b"".join([*self.redis.hvals(self.keys.status), *changes])
        return max(numbers, default=0), max(map(int, re.findall(rb'"seq":(\d{1,18})', records)), default=0)

    def _has_seal(self, stream: str) -> bool:
        try:
            self.redis.xpending(stream, SEAL)
        except ResponseError as error:
            if "NOGROUP" not in str(error):
                raise
            return False
        return True

    def rewind_lost_streams(self, mark: CommitPosition) -> CommitPosition:
        """Read a lost input stream from its start, since every entry in it is new, whatever its id."""

        def was_lost(stream: str, place: str) -> bool:
            # Release 1 set no seal, but no release trims the last entry that it read, so that entry serves as well.
            return not self._has_seal(stream) and not self.redis.xrange(stream, place, place)

        if was_lost(self.keys.events, mark.events_part.id if mark.events_part else mark.events_id):
            mark = replace(mark, events_id="0-0", events_part=None)
        part = mark.stock_events_part
        if was_lost(self.keys.stock_events, part.id if part else mark.stock_events_id or "0-0"):
            mark = replace(mark, stock_events_id=UNSET, stock_events_part=UNSET)
        if was_lost(self.keys.orders, mark.orders_part.id if mark.orders_part else mark.orders_id):
            mark = replace(mark, orders_id="0-0", orders_part=None)
        return mark

    def stock_seq(self) -> int:
        """The number of the latest stock record in Redis, or zero."""
        newest = self.redis.xrevrange(self.keys.stock_changes, count=1)
        return id_order(newest[0][0].decode())[0] if newest else 0

    def low_disk(self) -> str | None:
        """The current warning from any instance whose disk is nearly full."""
        return (self.redis.get(self.keys.low_disk) or b"").decode(errors="replace") or None

    def answers_after(self, entry_id: str) -> list[tuple[str, codec.Answer]]:
        entries = self.redis.xrange(self.keys.answers, f"({entry_id}")
        return [(key.decode(), msgspec.json.decode(fields[b"data"])) for key, fields in entries]

    # Writing

    def commit(
        self,
        stored: CommitPosition | None,
        mark: CommitPosition,
        commands: Iterable[Command] = (),
        *,
        lease: Lease,
        subjects: int | None = None,
        stocks: int | None = None,
    ) -> bool:
        """Run the commands atomically. Returns False and writes nothing if the lease is refused or `stored` is stale.

        If `subjects`, the expected size of the status hash, is given, a lost key raises LostKeysError. `stocks`,
        the expected size of the hash of stock records, extends that check to their keys.
        """
        marks = msgspec.json.encode(stored) if stored else b"", msgspec.json.encode(mark)
        lease_ms = round(self.timeouts.lease_s * 1000)
        terms = self._token, lease_ms, lease, *marks, "" if subjects is None else subjects, SEAL
        words: list[str | bytes | int] = ["" if stocks is None else stocks]
        words += [word for command in commands for word in (len(command), *command)]
        arguments = (len(self._declared), *self._declared, *terms, *words)
        try:
            reply = self.redis.evalsha(_SCRIPT_SHA, *arguments)
        except NoScriptError:
            reply = self.redis.eval(_SCRIPT, *arguments)
        if isinstance(reply, list):
            raise LostKeysError(b", ".join(reply).decode())
        return bool(reply)

    def forget_position(self, stored: CommitPosition) -> None:
        """Delete the commit position, unless it has moved on from `stored`."""
        self.commit(stored, stored, [("DEL", self.keys.mark, self.keys.lease, self.keys.heartbeat)], lease="seize")

    def check_writable(self) -> None:
        """Raise any error that all commits would meet. The trial commit lacks the lease, so it writes nothing."""
        self.commit(None, CommitPosition(origin_ns=0, epoch="", clock="wall", rules=""), lease="keep")

    def batch_commands(self, batch: Batch) -> Iterator[Command]:
        data = b"\n".join(batch.lines)
        yield "XADD", self.keys.journal, f"{batch.mark.number}-0", "mark", _label(batch.mark, data), "data", data
        yield from batch.history
        yield from self.output_commands(batch, batch.mark.epoch)

    def output_commands(self, batch: Batch, epoch: str) -> Iterator[Command]:
        """The commands for all of the batch's output but its stock records, which go through `StockStream`."""
        keys, published = self.keys, []
        answers, fills = list[bytes](), list[bytes]()
        for output in batch.outputs:
            if isinstance(output, Status):
                data = codec.encode_output(output)
                yield "HSET", keys.status, output.subject, data
                yield "XADD", keys.changes, "MAXLEN", "~", STREAM_LENGTH, "*", "data", data, "epoch", epoch
                published.append(("PUBLISH", keys.changes, data))
            elif isinstance(output, dict):
                (answers if output["type"] == "answer" else fills).append(codec.encode_output(output))
        for subject in batch.dropped:
            yield "HDEL", keys.status, subject
        for stream, length, entries in (
            (keys.answers, STREAM_LENGTH, answers),
            (keys.fills, STREAM_LENGTH, fills),
            (keys.rejected, STREAM_LENGTH, batch.rejections),
            (keys.actions, STREAM_LENGTH, batch.actions),
            (keys.effects, EFFECTS_KEPT, batch.effects),
            (keys.alerts, ALERTS_KEPT, [codec.encode(alert) for alert in batch.alerts]),
        ):
            if entries:
                yield "XADD-EACH", stream, length, *entries
        if batch.open_alerts:
            yield "SET", keys.open_alerts, batch.open_alerts
        yield from published  # These go last, since an ACL is likelier to forbid channels than keys.

    def heartbeat_commands(self, beat: heartbeat.Heartbeat, view: bytes | None) -> Iterator[Command]:
        data = codec.encode(beat)
        if view:
            yield "SET", self.keys.view, view, "PX", heartbeat.EXPIRY_MS
        yield "SET", self.keys.heartbeat, data, "PX", heartbeat.EXPIRY_MS
        yield "PUBLISH", self.keys.heartbeat, data

    def snapshot_commands(self, mark: CommitPosition, snapshot: bytes) -> Iterator[Command]:
        """Write a snapshot in pieces, for separate commits: a script that carries megabytes would delay a halt."""
        yield "SET", self.keys.next_snapshot, _label(mark, snapshot) + b"\n"
        for start in range(0, len(snapshot), PIECE_BYTES):
            yield "APPEND", self.keys.next_snapshot, snapshot[start : start + PIECE_BYTES]
        yield "RENAME", self.keys.next_snapshot, self.keys.snapshot

    def trim_commands(self, behind: CommitPosition) -> Iterator[Command]:
        yield "XTRIM", self.keys.journal, "MINID", f"{behind.number}-0"
        yield "XTRIM", self.keys.events, "MINID", behind.events_id
        yield "XTRIM", self.keys.stock_events, "MINID", behind.stock_events_id or "0-0"
        yield "XTRIM", self.keys.orders, "MINID", behind.orders_id

    def republish_commands(self, mark: CommitPosition, snapshot: bytes, records: Iterable[Status]) -> Iterator[Command]:
        yield "DEL", self.keys.status, self.keys.journal, self.keys.heartbeat
        yield "UNLINK", self.keys.stocks, self.keys.stock_changes  # The leader writes these again, a few at a time.
        for stream in self._sealed:
            if stream == self.keys.journal or not self._has_seal(stream):
                yield "XGROUP", "CREATE", stream, SEAL, "$", "MKSTREAM"
        yield from self.snapshot_commands(mark, packed(snapshot))
        for record in records:
            yield "HSET", self.keys.status, record.subject, codec.encode_output(record)

    def resign_commands(self) -> Iterator[Command]:
        yield "DEL", self.keys.lease, self.keys.heartbeat, self.keys.view


def _label(position: CommitPosition, data: bytes) -> bytes:
    """The position that goes with a snapshot or a journal entry, with a checksum of both."""
    return checksums.with_checksum(msgspec.json.encode(position), zlib.crc32(data))


def _checked(label: bytes, data: bytes) -> CommitPosition | None:
    """The label's position, or None if the label or its data is damaged. Releases 1 and 2 wrote no checksum."""
    try:
        position = msgspec.json.decode(label, type=CommitPosition)
    except ValueError:
        return None
    return position if checksums.matches(label, zlib.crc32(data)) or label == msgspec.json.encode(position) else None


def packed(snapshot: bytes) -> bytes:
    """Compress a large snapshot. Redis copies a string as it grows, which for tens of megabytes delays a halt."""
    return zlib.compress(snapshot, 1) if len(snapshot) > PLAIN_BYTES else snapshot


def _unpacked(stored: bytes) -> bytes:
    try:
        return zlib.decompress(stored)
    except zlib.error:  # The snapshot is uncompressed, or it is damaged and the engine will report that.
        return stored
