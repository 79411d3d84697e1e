"""Publishes stock records, a hundred to a commit, so that a record for every stock cannot delay a halt.

The hash `stocks` holds each stock's latest record. Each entry of the stream `stock-changes` holds a run of records,
and its id is the `seq` of the last. The two keys change together, so the newest entry says what the hash must hold.
"""

from collections import deque
from collections.abc import Iterable

from halts.engine import codec
from halts.engine.codec import Output
from halts.store.keys import Keys
from state_machines.stock_record import StockRecord

RECORDS_AN_ENTRY = 100
RECORDS_KEPT = 50_000

Command = tuple[str | bytes | int, ...]


class StockStream:
    """The leader's queue of stock records. If it stops with some unwritten, the next leader begins a new epoch."""

    def __init__(self, keys: Keys, epoch: str, seq: int, subjects: Iterable[str]) -> None:
        """`seq` and `subjects` describe what Redis holds already."""
        self._keys, self._epoch, self._subjects = keys, epoch, set(subjects)
        self._written_seq = self.seq = seq  # `seq` counts the queued records too.
        self.queued: deque[StockRecord] = deque()
        self._to_republish: list[StockRecord] | None = None

    @property
    def size(self) -> int | None:
        """How many fields the hash should have. None unless Redis should have both keys."""
        return len(self._subjects) if self._written_seq and not self.is_republishing else None

    @property
    def has_work(self) -> bool:
        return bool(self.queued) or self.is_republishing

    @property
    def is_republishing(self) -> bool:
        return self._to_republish is not None

    def republish(self, records: Iterable[StockRecord]) -> None:
        """Fill the empty hash before the stream gets its first entry, so that no client loads a partial hash."""
        self._to_republish = list(records)

    def _next_republished(self, records: list[StockRecord]) -> Command:
        if some := [records.pop() for _ in range(min(RECORDS_AN_ENTRY, len(records)))]:
            return (
                "HSET",
                self._keys.stocks,
                *(word for each in some for word in (each.subject, codec.encode_stock(each))),
            )
        self._to_republish = None
        return _entry(self._keys, self._epoch, self._written_seq, self._written_seq, len(self._subjects), [])

    def enqueue(self, outputs: Iterable[Output]) -> None:
        self.queued.extend(each for each in outputs if type(each) is StockRecord and each.seq > self.seq)
        if self.queued:
            self.seq = self.queued[-1].seq

    def next_commands(self) -> list[Command]:
        """Take one entry's records from the queue, and return the commands that write them."""
        if self._to_republish is not None:
            return [self._next_republished(self._to_republish)]
        records = [self.queued.popleft() for _ in range(min(RECORDS_AN_ENTRY, len(self.queued)))]
        lines = list(map(codec.encode_stock, records))
        latest = {each.subject: None if each.is_blank else line for each, line in zip(records, lines, strict=True)}
        kept = [word for subject, line in latest.items() if line for word in (subject, line)]
        removed = [subject for subject, line in latest.items() if not line]
        self._subjects.update(latest)
        self._subjects.difference_update(removed)
        commands: list[Command] = [
            (name, self._keys.stocks, *words) for name, words in (("HSET", kept), ("HDEL", removed)) if words
        ]
        after, self._written_seq = self._written_seq, records[-1].seq
        return [*commands, _entry(self._keys, self._epoch, after, self._written_seq, len(self._subjects), lines)]


def _entry(keys: Keys, epoch: str, after: int, seq: int, size: int, lines: list[bytes]) -> Command:
    fields = "data", b"\n".join(lines), "epoch", epoch, "after", after, "stocks", size
    return "XADD", keys.stock_changes, "MINID", "~", max(0, seq - RECORDS_KEPT), f"{seq}-0", *fields
