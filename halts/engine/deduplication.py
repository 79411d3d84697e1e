"""Remembers recent events by id, so that a repeated event gets its original answer and is not applied twice."""

from collections import OrderedDict
from collections.abc import Iterable
from hashlib import blake2b

import msgspec
from msgspec import Raw, Struct
from msgspec.structs import replace

from halts.engine import codec
from halts.engine.codec import Answer
from state_machines.events import Event, Rejected

MAX_IDS = 20_000
MAX_ANSWER_BYTES = 16 * 2**20


class Seen(Struct, array_like=True, gc=False):
    """One remembered event, in the form that a snapshot stores."""

    id: str | int
    digest: str
    answer_json: Raw


class Deduplicator:
    def __init__(self, seen: Iterable[Seen] = ()) -> None:
        # Digests are computed lazily, since most events are never repeated. Answers are kept as JSON, which is
        # small, quick to snapshot, and unaffected if the caller changes the answer that it was given.
        self.by_id: OrderedDict[str | int, tuple[Event | str, bytes]] = OrderedDict(
            (each.id, (each.digest, bytes(each.answer_json))) for each in seen
        )
        self._bytes = sum(len(answer) for _, answer in self.by_id.values())

    def remember(self, event_id: str | int, event: Event | str, answer: Answer | None) -> None:
        by_id, answer_json = self.by_id, codec.encode(answer)
        if event_id in by_id:
            self._bytes -= len(by_id.pop(event_id)[1])
        by_id[event_id] = event, answer_json
        self._bytes += len(answer_json)
        while len(by_id) > MAX_IDS or self._bytes > MAX_ANSWER_BYTES:
            self._bytes -= len(by_id.popitem(False)[1][1])

    def recall(self, event_id: str | int) -> tuple[str, Answer | None]:
        """The digest of the event that first used this id, and the answer that it got."""
        event, answer_json = self.by_id[event_id]
        return digest_of(event), msgspec.json.decode(answer_json)

    def seen(self) -> list[Seen]:
        self.by_id = OrderedDict((key, (digest_of(event), answer)) for key, (event, answer) in self.by_id.items())
        return [Seen(key, digest_of(digest), Raw(answer)) for key, (digest, answer) in self.by_id.items()]


def digest_of(event: Event | str) -> str:
    if isinstance(event, str):
        return event
    try:
        content = codec.encode(replace(event, received=None) if event.received else event)
    except UnicodeError:
        raise Rejected(codec.NOT_UNICODE) from None
    return blake2b(content, digest_size=8).hexdigest()
