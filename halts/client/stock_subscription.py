"""The part of a subscription that follows stock records. Like the rest, it yields Redis commands and does no I/O.

It works about a hundred records at a time, so that the subscription can read a market-wide halt in between.
"""

from collections import deque
from collections.abc import Callable, Generator, Iterable
from operator import methodcaller
from typing import Any

from halts.engine.codec import decode_stock
from halts.store.connection import read_streams
from halts.store.heartbeat import Heartbeat
from halts.store.keys import Keys, id_order
from halts.store.stock_stream import RECORDS_AN_ENTRY
from state_machines.stock_record import StockRecord

ENTRIES_A_READ = 16

Command = Callable[[Any], Any]  # A command takes a Redis client and returns the reply.
Commands = Generator[Command, Any, None]
Entry = tuple[str, dict[bytes, bytes]]


class StockSubscription:
    def __init__(self, keys: Keys, on_records: Callable[[list[StockRecord], bool], None]) -> None:
        """`on_records` is called with new records and False, or with every stock's record and True."""
        self._keys, self._on_records = keys, on_records
        self._epoch: str | None = None  # None while the records must be loaded again.
        self._seq = self._size = 0  # The position reached in the stream, and the size of the hash at that position.
        self.unread: deque[Entry] = deque()

    def stream_position(self) -> dict[str, str]:
        """The stream and id to add to an XREAD. Empty unless stock records are in use and the queue is empty."""
        is_following = self._epoch and self._seq and not self.unread
        return {self._keys.stock_changes: f"{self._seq}-0"} if is_following else {}

    def require_load(self) -> None:
        self._epoch = None
        self.unread.clear()

    def needs_load(self, beat: Heartbeat) -> bool:
        return beat.epoch != self._epoch or bool(beat.stock_seq and not self._seq)

    def is_caught_up_with(self, beat: Heartbeat) -> bool:
        return beat.epoch == self._epoch and beat.stock_seq <= self._seq

    def deliver_some(self) -> None:
        records: list[StockRecord] = []
        while self.unread and len(records) < RECORDS_AN_ENTRY:
            records += self._records_of(self.unread.popleft())
        if records:
            self._on_records(records, False)

    def _records_of(self, entry: Entry) -> Iterable[StockRecord]:
        """Advance past the entry. After a gap or a change of epoch, return nothing and require a load."""
        entry_id, fields = entry
        if fields[b"epoch"].decode() != self._epoch or int(fields[b"after"]) != self._seq:
            self.require_load()
            return ()
        self._seq, self._size = id_order(entry_id)[0], int(fields[b"stocks"])
        return map(decode_stock, fields[b"data"].splitlines())

    def load(self, beat: Heartbeat, between_pages: Callable[[], Generator[Command, Any, object]]) -> Commands:
        """Scan the hash, then apply what the stream gained meanwhile. Deliver the result only if it is whole."""
        self.require_load()
        if not beat.stock_seq:
            if self._seq:
                self._on_records([], True)
            self._epoch, self._seq = beat.epoch, 0
            return
        key, cursor, latest = self._keys.stock_changes, None, dict[str, StockRecord]()
        newest = yield methodcaller("xrevrange", key, count=1)
        if not newest or newest[0][1][b"epoch"].decode() != beat.epoch:
            return
        self._seq, self._size = id_order(newest[0][0].decode())[0], int(newest[0][1][b"stocks"])
        while cursor != 0:
            cursor, page = yield methodcaller("hscan", self._keys.stocks, cursor or 0, count=RECORDS_AN_ENTRY)
            latest.update((record.subject, record) for record in map(decode_stock, page.values()))
            yield from between_pages()
        self._epoch, count = beat.epoch, ENTRIES_A_READ
        while self._epoch and count == ENTRIES_A_READ:
            reply = yield methodcaller("xread", {key: f"{self._seq}-0"}, count=ENTRIES_A_READ)
            count = len(entries := read_streams(reply).get(key, []))
            for entry in entries:
                for record in self._records_of(entry):
                    latest[record.subject] = record
                    if record.is_blank:
                        del latest[record.subject]
                yield from between_pages()
        if self._epoch and len(latest) == self._size:
            self._on_records(list(latest.values()), True)
        else:
            self.require_load()
