"""`/api/verdicts`: each watched question's decision, as server-sent events, whenever the decision changes."""

import asyncio
from collections.abc import AsyncGenerator
from dataclasses import dataclass, field
from time import monotonic

from halts.client.decision_cache import roots_of
from halts.engine import codec
from halts.errors import InputError
from halts.web.hub import Hub
from halts.web.question import Question
from state_machines.decisions.decision import Decision, Verdict
from state_machines.subjects import is_security

MAX_WATCHED = 10_000  # Distinct questions over all streams. A market-wide halt changes every answer at once.
HEARTBEAT_S = 1
# A comment would not reach an EventSource's listeners. `data` has no value, so each `data:` line is a decision.
HEARTBEAT = b"event: heartbeat\ndata\n\n"
QUESTIONS_PER_TURN = 200  # Other requests, and the service's heartbeat, are handled between turns.
_MARKETS = ""  # The index key of the venues and futures, which have no stock's root.


class _Reader:
    """One stream. Only the latest unsent event of each question is kept, so a slow reader costs bounded memory."""

    def __init__(self) -> None:
        self.unsent: dict[Question, bytes] = {}
        self.ready = asyncio.Event()


@dataclass
class _Watch:
    decision: Decision
    event: bytes
    keys: set[str]
    readers: set[_Reader] = field(default_factory=set)


class Watchlists:
    """Answers each watched question once for all streams, and again only when a record may have changed its answer."""

    def __init__(self, hub: Hub) -> None:
        self._hub = hub
        self._watches: dict[Question, _Watch] = {}
        self._by_key: dict[str, set[Question]] = {}
        self._readers: set[_Reader] = set()
        self._outdated: set[Question] = set()
        self._work = asyncio.Event()
        hub.on_outdated = self._mark_outdated

    def has_room_for(self, questions: list[Question]) -> bool:
        return len(self._watches) + sum(question not in self._watches for question in questions) <= MAX_WATCHED

    async def events(self, questions: list[Question]) -> AsyncGenerator[bytes, None]:
        """Yield every question's decision, and then each change. `questions` must not hold a repeat."""
        reader = _Reader()
        self._readers.add(reader)
        try:
            for question in questions:
                watch = self._watch(question)
                watch.readers.add(reader)
                reader.unsent[question] = watch.event
            while True:
                unsent, reader.unsent = reader.unsent, {}
                reader.ready.clear()
                yield b"".join(unsent.values()) or HEARTBEAT
                await reader.ready.wait()
        finally:
            self._readers.discard(reader)
            for question in questions:
                self._unwatch(question, reader)

    async def run(self) -> None:
        """Send changes and heartbeats from one task, so that a heartbeat proves that changes are being sent."""
        beat_due_s = monotonic()
        while True:
            timer = asyncio.get_running_loop().call_later(beat_due_s - monotonic(), self._work.set)
            await self._work.wait()
            timer.cancel()
            self._work.clear()
            for count, question in enumerate(list(self._outdated), 1):
                self._refresh(question)
                if count % QUESTIONS_PER_TURN == 0:
                    await asyncio.sleep(0)
            if monotonic() >= beat_due_s:
                beat_due_s = monotonic() + HEARTBEAT_S
                for reader in self._readers:
                    reader.ready.set()

    def _mark_outdated(self, subject: str | None) -> None:
        if subject is None:
            self._outdated.update(self._watches)
        else:
            self._outdated.update(*(self._by_key.get(key, ()) for key in _keys(subject)))
        if self._outdated:
            self._work.set()

    def _refresh(self, question: Question) -> None:
        self._outdated.discard(question)
        if (watch := self._watches.get(question)) and (decision := self._decision(question)) != watch.decision:
            watch.decision, watch.event = decision, _event(question, decision)
            for reader in watch.readers:
                reader.unsent[question] = watch.event
                reader.ready.set()

    def _watch(self, question: Question) -> _Watch:
        if question in self._watches:
            self._refresh(question)
        else:
            decision = self._decision(question)
            watch = self._watches[question] = _Watch(decision, _event(question, decision), _keys(decision.subject))
            for key in watch.keys:
                self._by_key.setdefault(key, set()).add(question)
        return self._watches[question]

    def _unwatch(self, question: Question, reader: _Reader) -> None:
        if watch := self._watches.get(question):
            watch.readers.discard(reader)
            if not watch.readers:
                del self._watches[question]
                for key in watch.keys:
                    self._by_key[key].discard(question)
                    if not self._by_key[key]:
                        del self._by_key[key]

    def _decision(self, question: Question) -> Decision:
        try:
            return question.put_to(self._hub)
        except InputError as error:  # The stream began before the service said which contracts exist.
            return Decision(verdict=Verdict.UNKNOWN, subject=question.subject, text=str(error), reason="no_reference")


def _keys(subject: str) -> set[str]:
    return roots_of(subject) if is_security(subject) else {_MARKETS}


def _event(question: Question, decision: Decision) -> bytes:
    return b"data: " + codec.encode(codec.decision_fields(decision) | {"name": question.subject}) + b"\n\n"
