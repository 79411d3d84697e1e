"""The market, with requests answered and repeats recognised. Replay and the live service both run this."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, Literal, cast

import msgspec
from msgspec import Struct
from msgspec.structs import asdict

from halts.allocation import snapshot as books
from halts.allocation.events import AnyRequest, Malformed, Request
from halts.allocation.exchange import Exchange
from halts.allocation.snapshot import BooksSnapshot
from halts.engine import wire
from halts.engine.repeats import Repeats, Seen, digest_of
from halts.engine.wire import Answer, Output
from halts.errors import InputError
from halts.rulebooks.rulebook import Rulebook, RulesChoice
from state_machines import snapshot
from state_machines.events import Event, Exercise, Rejected
from state_machines.facts import checks
from state_machines.market import Market
from state_machines.status import Status
from state_machines.units import Instant, quoted

SNAPSHOT_FORMAT = 1


class Snapshot(Struct, tag="snapshot"):
    format: Literal[1]
    rules: str
    market: snapshot.MarketSnapshot | None
    seen: list[Seen]
    books: BooksSnapshot | None = None
    lists_bind: bool = False


class Engine:
    """Give it events in order; it returns the records, answers and fills that they cause. It never reads a clock."""

    def __init__(self, rules: RulesChoice | Rulebook = None) -> None:
        self._rulebook = rules if isinstance(rules, Rulebook) else Rulebook(rules)
        self._market = Market(self._rulebook)
        self._exchange = Exchange(partial(self._rulebook.section, "allocation"))
        self._repeats = Repeats()
        # Bound directly, since one more call would double the cost of a quiet tick.
        self.tick = self._market.tick

    def apply(self, event: Mapping[str, Any] | str | bytes | Event) -> Sequence[Output]:
        """Raises Rejected, having changed nothing, if the event is wrong. A wrong order is answered instead."""
        if not isinstance(event, Event):
            event = wire.decode_event(event) if isinstance(event, str | bytes) else wire.convert_event(event)
        if event.id is None:
            return self._market.apply(event)
        digest = digest_of(checks.named(event, self._market.symbols))
        if seen := self._repeats.by_id.get(event.id):
            first = seen.answer
            if seen.digest == digest:
                return [first] if first else []
            # A rejected request did nothing, so its id is free for the corrected one.
            if not (first and first.get("outcome") == "rejected"):
                return self._refuse_reuse(event)
        records = self._market.apply(event)
        answers = self._answer(event)
        self._repeats.remember(event.id, digest, answers[0] if answers else None)
        return [*records, *answers]

    def _refuse_reuse(self, event: Event) -> list[Output]:
        cause = f"the id {quoted(event.id)} was already used for another event"
        if not isinstance(event, Request):
            raise Rejected(cause)
        option_class = getattr(event, "option_class", None)
        request = Malformed(time=event.time, id=event.id, cause=cause, option_class=option_class)
        return [*self._market.apply(event), *self._answer(request)]

    def _answer(self, event: Event) -> list[Answer]:
        """The answer, if the event is a request, and then any fills."""
        market = self._market
        if isinstance(event, Request):
            request = cast("AnyRequest", event)
            return self._exchange.apply(request, market.day.date, market.now_ns, market.ledger, market.stale_lists())
        if isinstance(event, Exercise):
            heading = {"type": "answer", "id": event.id, "time": str(Instant(market.now_ns))}
            return [heading | asdict(market.rule_on(event))]
        return []

    def status(self, subject: str) -> Status | None:
        """The subject's latest record, by any of its names."""
        latest, contract = self._market.ledger.latest, self._market.symbols.by_subject.get(subject)
        return latest.of(contract.subject if contract else subject)

    @property
    def deadline_ns(self) -> int | None:
        """When the engine next needs an event, if only a `clock`. None before its first."""
        return self._market.deadline_ns or None

    def snapshot(self) -> bytes:
        """One line of JSON, from which `Engine.restore` goes on exactly as this engine would."""
        market, seen = snapshot.take(self._market), list(self._repeats.by_id.values())
        state = Snapshot(
            1, self._rulebook.fingerprint, market, seen, books.take(self._exchange), self._market.lists_bind
        )
        return msgspec.json.encode(state, enc_hook=int)

    @classmethod
    def restore(cls, line: bytes | str, rules: RulesChoice | Rulebook = None) -> "Engine":
        engine = cls(rules)
        try:
            version = msgspec.json.decode(line, type=_Versioned).format
            if version != SNAPSHOT_FORMAT:
                raise InputError(f"the snapshot has format {version}, and this release reads {SNAPSHOT_FORMAT}")
            state = msgspec.json.decode(line, type=Snapshot, dec_hook=lambda kind, value: kind(value))
            if state.market:
                snapshot.restore(engine._market, state.market)
                if state.rules != engine._rulebook.fingerprint:  # What they change is published with the next event.
                    engine._market.wake()
            if state.books:
                books.restore(engine._exchange, state.books)
        except Rejected as error:
            raise InputError(f"the stored state does not fit the rules: {error}") from None
        except (ValueError, LookupError, RecursionError, AssertionError) as error:
            raise InputError(f"the snapshot is damaged: {quoted(str(error), 200)}") from None
        engine._repeats, engine._market.lists_bind = Repeats(state.seen), state.lists_bind
        return engine


class _Versioned(Struct):
    format: int


def exchange_of(engine: Engine) -> Exchange:
    return engine._exchange


def market_of(engine: Engine) -> Market:
    """For the rest of this package. The market is no part of the public interface."""
    return engine._market
