"""Sending events to a service, and learning what became of them."""

import os
import time
from collections.abc import Iterable, Sequence

import msgspec

from halts.engine import codec
from halts.errors import HaltsError
from halts.store.connection import Redis, redacted
from halts.store.heartbeat import Heartbeat, decode_heartbeat
from halts.store.keys import MAX_ENTRY_BYTES, Keys, id_order
from state_machines.events import Event
from state_machines.units import Instant

LINES_AN_ENTRY = 1000
PATIENCE_S = 10


class Delivery:
    def __init__(self, redis: Redis, keys: Keys, *, for_stocks: bool = False) -> None:
        """With `for_stocks`, events go to the stream of stocks' events, where other events may overtake them."""
        self._redis, self._keys = redis, keys
        self._stream, self._place = (keys.stock_events, "stock_events_id") if for_stocks else (keys.events, "events_id")
        self._unconfirmed: set[str] = set()
        self._confirmed: set[str] = set()
        self._epoch: str | None = None
        self._rejected_id, self._answers_id, self._effects_id = (
            newest[0][0].decode() if (newest := redis.xrevrange(key, count=1)) else "0-0"
            for key in (keys.rejected, keys.answers, keys.effects)
        )

    def heartbeat(self, wait_s: float = 2) -> Heartbeat:
        """The latest heartbeat. It waits up to `wait_s` for a service that is starting or changing leader."""
        deadline = time.monotonic() + wait_s
        while (beat := self.latest_heartbeat()) is None:
            if time.monotonic() > deadline:
                raise HaltsError(f"no service is running on that Redis in the namespace {self._keys.namespace}")
            time.sleep(0.05)
        return beat

    def now(self) -> Instant | None:
        """The time with which to stamp an event. None if the service takes its time from events and has had none."""
        beat = first = self.heartbeat()
        deadline = time.monotonic() + PATIENCE_S
        # The heartbeat in Redis may be older than the latest event, so wait for the next heartbeat.
        while beat.clock != "wall" and beat == first and time.monotonic() < deadline:
            time.sleep(0.01)
            beat = self.heartbeat()
        return beat.now()

    def latest_heartbeat(self) -> Heartbeat | None:
        if (data := self._redis.get(self._keys.heartbeat)) is None:
            return None
        beat = decode_heartbeat(data)
        self._epoch = self._epoch if self._unconfirmed else beat.epoch
        return beat

    def send(self, lines: Sequence[bytes]) -> None:
        if len(lines) > 1 and (len(lines) > LINES_AN_ENTRY or sum(map(len, lines)) + len(lines) > MAX_ENTRY_BYTES):
            self.send(lines[: len(lines) // 2])
            self.send(lines[len(lines) // 2 :])
        elif lines:
            self._unconfirmed.add(self._redis.xadd(self._stream, {"data": b"\n".join(lines)}).decode())

    def set_caption(self, text: str) -> None:
        self._redis.set(self._keys.caption, text)

    def confirm(self) -> list[str]:
        """Wait until the service has committed all that was sent. Returns the causes of any rejections."""
        causes, deadline, self._confirmed = list[str](), time.monotonic() + PATIENCE_S, set(self._unconfirmed)
        while True:
            causes += self.rejections()
            if not self._unconfirmed:
                return causes
            if time.monotonic() > deadline:
                raise HaltsError(f"the events are in the stream, but no service has read them in {PATIENCE_S} s")
            time.sleep(0.002)

    @property
    def unconfirmed(self) -> int:
        """How many stream entries the service is not yet known to have applied."""
        return len(self._unconfirmed)

    def rejections(self) -> list[str]:
        """The causes of any rejections since the last call. It does not wait for the service."""
        if not self._unconfirmed:
            return []
        read_to, causes = id_order(self._read_to()), []
        for entry_id, fields in self._redis.xrange(self._keys.rejected, f"({self._rejected_id}"):
            self._rejected_id, rejection = entry_id.decode(), msgspec.json.decode(fields[b"data"])
            if rejection["entry"] in self._unconfirmed and rejection["stream"] == self._stream:
                causes.append(rejection["cause"])
        self._unconfirmed = {entry for entry in self._unconfirmed if id_order(entry) > read_to}
        return causes

    def _read_to(self) -> str:
        """The id of the last entry that the service has read. Raises if Redis lost an unconfirmed entry."""
        data = self._redis.get(self._keys.mark)
        mark = msgspec.json.decode(data) if data else {"epoch": self._epoch}
        if self._epoch not in (None, mark["epoch"]):
            first = min(self._unconfirmed, key=id_order)
            if not self._redis.xrange(self._stream, first, first):
                self._unconfirmed, self._epoch = set(), mark["epoch"]
                raise HaltsError("Redis has lost data, and the events may not have been applied; send them again")
        self._epoch = mark["epoch"]
        return str(mark.get(self._place, "0-0"))

    def effects(self) -> list[str]:
        """The service's sentences on what each operator's event did, for the events last confirmed."""
        entries = self._redis.xrange(self._keys.effects, f"({self._effects_id}")
        effects = (msgspec.json.decode(fields[b"data"]) for _, fields in entries)
        return [effect["text"] for effect in effects if effect["entry"] in self._confirmed]

    def answers(self, events: Iterable[Event]) -> list[codec.Answer]:
        """The service's answers to the requests among `events`. Call `confirm` first."""
        ids = {event.id for event in events if isinstance(event, codec.REQUESTS)}
        entries = self._redis.xrange(self._keys.answers, f"({self._answers_id}") if ids else ()
        return [answer for _, fields in entries if (answer := msgspec.json.decode(fields[b"data"]))["id"] in ids]


def with_login(url: str | None) -> str | None:
    """HALTS_REDIS if `url` is that URL without its secrets, which is how an alert prints it. Otherwise `url`."""
    full = os.environ.get("HALTS_REDIS")
    return full if full and redacted(full) == url else url


def refusals(answers: Iterable[codec.Answer]) -> list[str]:
    return [answer["text"] for answer in answers if answer.get("outcome") in ("rejected", "halted")]
