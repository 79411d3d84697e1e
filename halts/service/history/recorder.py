"""Copies the stream `history` to the data folder. Every instance records, whether or not it leads."""

import logging

import msgspec

from halts.history.changes import Change, ChangeType, LeaderRecord, Update, decode_leader, differences
from halts.history.database import Database, Place, parquet_files
from halts.service.history.outbox import Head
from halts.store.connection import Redis
from halts.store.keys import Keys

ENTRIES_A_READ = 500

# A script reads the three keys at one instant, on a Cluster too.
_READ_ALL = """return {
  redis.call("XRANGE", KEYS[1], ARGV[1], "+"), redis.call("HGETALL", KEYS[2]), redis.call("HGETALL", KEYS[3])
}"""

Entry = tuple[bytes, dict[bytes, bytes]]

logger = logging.getLogger("halts")
_decode_head = msgspec.json.Decoder(Head).decode
_decode_changes = msgspec.json.Decoder(list[Change]).decode


class Recorder:
    def __init__(self, database: Database, redis: Redis, keys: Keys, *, live: bool) -> None:
        self._database, self._redis, self._keys, self._live = database, redis, keys, live

    def catch_up(self) -> None:
        while self._copy_some():
            pass

    def _copy_some(self) -> bool:
        """Returns whether more entries may be waiting."""
        database, place = self._database, self._database.place()
        entries = self._redis.xrange(self._keys.history, place.entry_id, count=ENTRIES_A_READ)
        if not entries or entries[-1][0].decode() == place.entry_id:
            return False
        is_last_read, state = len(entries) < ENTRIES_A_READ, None
        if place.epoch is None and is_last_read and place.entry_id != "0-0":
            entries, state = self._entries_and_state(place.entry_id)
        with database.transaction(write=True):
            if database.place() != place:
                return True  # Another instance on this folder has recorded these entries.
            if entries and entries[0][0].decode() == place.entry_id:
                del entries[0]
            else:  # The stream has been trimmed or lost since the last read.
                place.epoch = None
            for entry_id, fields in entries:
                self._record(head := _decode_head(fields[b"head"]), fields[b"changes"], fields[b"prices"], place)
                place.entry_id = entry_id.decode()
            if entries and state is not None and place.epoch is None:
                logger.info("history starts from the present state, since Redis no longer holds what came before")
                self._replace_state([*state, *filter(None, [head.context])], head, place)
            database.set_place(place)
        return not is_last_read

    def _entries_and_state(self, entry_id: str) -> tuple[list[Entry], list[Change]]:
        """The rest of the stream, and every record as of its last entry."""
        keys = self._keys
        entries, statuses, stocks = self._redis.eval(_READ_ALL, 3, keys.history, keys.status, keys.stocks, entry_id)
        hashes: dict[ChangeType, list[bytes]] = {"status": statuses, "stock": stocks}
        state = [
            Change(0, kind, subject.decode(), record.decode())
            for kind, words in hashes.items()
            for subject, record in _pairs(words).items()
        ]
        return [(key, _pairs(words)) for key, words in entries], state

    def _record(self, head: Head, changes: bytes, prices: bytes, place: Place) -> None:
        database = self._database
        if head.time_ns and head.origin_ns != place.origin_ns:
            first_ns = min([head.time_ns, *(time_ns for _, time_ns in head.days)])
            if first_ns < place.time_ns and not self._live:
                self._begin_again(place)
            place.origin_ns = head.origin_ns
        if head.after is None:
            self._replace_state(_decode_changes(changes), head, place)
            return
        if (head.epoch, head.after) != (place.epoch, place.seq):
            place.epoch = None
        for day, start_ns in head.days:
            database.begin_day(day, max(start_ns, place.time_ns))
        database.add(changes, prices, place.time_ns)
        # While changes may be missing, no leader counts as alive, and so every decision is unknown.
        if head.span and head.span.record and place.epoch:
            if place.span == (span := f"{head.span.time} {decode_leader(head.span.record).leader}"):
                database.extend_span(head.span.record)
            else:
                self._add([head.span], place)
            place.span = span
        elif place.span and not place.epoch:
            self._end_span(place)
        place.seq, place.time_ns = head.seq, max(place.time_ns, head.time_ns)

    def _end_span(self, place: Place) -> None:
        """End the leader's span at the last recorded entry, so that it does not cover the changes that were missed."""
        self._add([Update(place.time_ns + 1, LeaderRecord(0, 0)).encoded()], place)
        place.span = ""

    def _replace_state(self, state: list[Change], head: Head, place: Place) -> None:
        # On the events' clock a blank state has no time, and takes effect just after the last recorded instant.
        place.time_ns = max(place.time_ns, head.time_ns) if head.time_ns else place.time_ns and place.time_ns + 1
        self._add([*differences(self._database.latest(), state, place.time_ns)], place)
        place.epoch, place.seq, place.span = head.epoch, head.seq, ""

    def _add(self, changes: list[Change], place: Place) -> None:
        self._database.add(msgspec.json.encode(changes), b"[]", place.time_ns)

    def _begin_again(self, place: Place) -> None:
        """A rehearsal that starts from nothing, at a time that is already recorded, replaces the earlier rehearsal."""
        logger.warning("a new rehearsal covers recorded times, so it replaces the earlier rehearsal's history")
        self._database.clear()
        for path in parquet_files(self._database.path.parent):
            path.unlink(missing_ok=True)
        place.time_ns, place.span = 0, ""


def _pairs(words: list[bytes]) -> dict[bytes, bytes]:
    return dict(zip(words[::2], words[1::2], strict=True))
