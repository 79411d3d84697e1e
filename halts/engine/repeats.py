"""The recent events that had an id, so that a repeat can be given its first answer."""

from collections import OrderedDict
from collections.abc import Iterable
from hashlib import blake2b

import msgspec
from msgspec import Raw, Struct
from msgspec.structs import replace

from halts.engine import wire
from halts.engine.wire import Answer
from state_machines.events import Event, Rejected

MAX_IDS = 20_000
MAX_ANSWER_BYTES = 16 * 2**20


class Seen(Struct, array_like=True, gc=False):
    id: str | int
    digest: str
    # Kept as JSON, which is small, quick to snapshot, and safe from whoever holds the answer.
    answer_json: Raw

    @property
    def answer(self) -> Answer | None:
        answer: Answer | None = msgspec.json.decode(self.answer_json)
        return answer


class Repeats:
    def __init__(self, seen: Iterable[Seen] = ()) -> None:
        self.by_id = OrderedDict((each.id, replace(each, answer_json=each.answer_json.copy())) for each in seen)
        self._bytes = sum(len(each.answer_json) for each in self.by_id.values())

    def remember(self, event_id: str | int, digest: str, answer: Answer | None) -> None:
        if earlier := self.by_id.pop(event_id, None):
            self._bytes -= len(earlier.answer_json)
        self.by_id[event_id] = seen = Seen(event_id, digest, Raw(wire.encode(answer)))
        self._bytes += len(seen.answer_json)
        while len(self.by_id) > MAX_IDS or self._bytes > MAX_ANSWER_BYTES:
            self._bytes -= len(self.by_id.popitem(last=False)[1].answer_json)


def digest_of(event: Event) -> str:
    try:
        content = wire.encode(replace(event, received=None) if event.received else event)
    except UnicodeError:
        raise Rejected(wire.NOT_UNICODE) from None
    return blake2b(content, digest_size=8).hexdigest()
