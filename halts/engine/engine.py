"""Runs the market and the option books, and recognises repeated events. Replays and the service both use it."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, Literal

import msgspec
from msgspec import Struct
from msgspec.structs import asdict

from halts.allocation import snapshot as books
from halts.allocation.events import Malformed, Request
from halts.allocation.exchange import Exchange
from halts.allocation.snapshot import BooksSnapshot
from halts.engine import codec
from halts.engine.codec import Answer, Output
from halts.engine.deduplication import Deduplicator, Seen, digest_of
from halts.engine.release_1 import Release1Behaviour
from halts.errors import InputError
from halts.rulebooks.rulebook import Rulebook, RulesChoice
from state_machines import snapshot
from state_machines.decisions.conditions import conditions_of
from state_machines.decisions.decide import decide
from state_machines.decisions.decision import Decision, Verdict
from state_machines.decisions.effective_status import effective_status
from state_machines.decisions.order import Number, checked_flag, checked_order
from state_machines.events import Check, Clock, Event, Exercise, Feed, Rejected, Side
from state_machines.facts import checks
from state_machines.inputs import admission
from state_machines.market import Market
from state_machines.status import Status
from state_machines.symbols.names import resolve
from state_machines.units import price_decimal, quoted, time_text

# Each format adds to the one before, and has a new number so that an older release refuses it and does not misread it.
SNAPSHOT_FORMATS = (1, 2, 3)


class Snapshot(Struct, tag="snapshot"):
    format: Literal[1, 2, 3]
    rules: str
    market: snapshot.MarketSnapshot | None
    seen: list[Seen]
    books: BooksSnapshot | None = None
    lists_bind: bool = False  # Whether a stale halt list stops option trading. False marks release 1's data.


class Engine:
    """Takes events in order, and returns the records, answers and fills that they cause. It never reads a clock."""

    def __init__(self, rules: RulesChoice | Rulebook = None) -> None:
        self._rulebook = rules if isinstance(rules, Rulebook) else Rulebook(rules)
        self._market = Market(self._rulebook)
        self._exchange = Exchange(self._market, partial(self._rulebook.section, "allocation"))
        self._market.listener = self._exchange.on_records
        self._release_1 = Release1Behaviour(self._market, self._exchange)
        # Events go straight to the market, unless the state was restored from a snapshot of release 1.
        self._market_input: Market | Release1Behaviour = self._market
        self._deduplicator = Deduplicator()
        self._outputs: list[Output] = []
        self._is_replaying = False  # The event was committed earlier, so it need not pass the checks on new events.
        # Bound directly, since one more call would double the cost of a quiet tick.
        self.tick = self._market.tick

    def apply(self, event: Mapping[str, Any] | str | bytes | Event) -> Sequence[Output]:
        """Raises Rejected, having changed nothing, if the event is invalid. An invalid order gets an answer instead."""
        if type(event) is str or type(event) is bytes:
            if (read := codec.decode_unless_quiet(event, self._market.apply_if_quiet)) is None:
                return ()
            event = read
        elif not isinstance(event, Event):
            event = codec.decode_event(event) if isinstance(event, str | bytes) else codec.convert_event(event)
            if isinstance(event.id, str) or isinstance(event, Request | Exercise):
                digest_of(event)  # Unlike JSON, a dictionary can hold text that could not be written out.
        return self._apply_to_market(event) if event.id is None else self._apply_once(event, event.id)

    def _apply_once(self, event: Event, event_id: str | int) -> Sequence[Output]:
        market, request = self._market, event if isinstance(event, Request) else None
        named = request or checks.named(event, market.symbols)
        if event_id in self._deduplicator.by_id:
            digest, first = self._deduplicator.recall(event_id)
            if digest == digest_of(named):
                return [first] if first else []
            # A rejected request did nothing, so its id is free for the corrected one.
            if not (first and first.get("outcome") == "rejected"):
                return self._refuse_reuse(event)
        outputs: Sequence[Output] = ()
        if not (request and market.pass_time(event.received or event.time)):
            outputs = self._apply_to_market(event)
        answer, messages = self._exchange.apply(request) if request else self._answer(event)
        self._deduplicator.remember(event_id, named, answer)
        return [*outputs, *messages] if outputs else messages

    def _apply_to_market(self, event: Event) -> Sequence[Output]:
        """Returns the market's records, each followed by the fills and reports that it causes in the books."""
        if isinstance(event, admission.CHECKED) and not self._is_replaying:
            admission.check_new(event, self._market.facts, self._market.schedule)
        outputs = self._market_input.apply(event) if self._exchange.day is None else self._apply_beside_books(event)
        stocks = self._market.stocks
        return [*outputs, *stocks.take_unpublished()] if stocks.unpublished else outputs

    def _apply_beside_books(self, event: Event) -> Sequence[Output]:
        outputs = self._outputs = []
        self._market_input.apply(event, self._on_records)
        if type(event) is Feed:  # A halt list that is fresh again lets options trade, but writes no record.
            self._exchange.check_gate()
        if not outputs and type(event) in (Clock, Feed) and (self._exchange.backlog or self._exchange.past_books):
            outputs += self._exchange.work()
        return outputs

    def _on_records(self, records: list[Status]) -> None:
        self._outputs += records
        self._exchange.on_records(records)
        if self._exchange.backlog:
            self._outputs += self._exchange.work()

    def _refuse_reuse(self, event: Event) -> list[Output]:
        cause = f"the id {quoted(event.id)} was already used for another event"
        if not isinstance(event, Request):
            raise Rejected(cause)
        option_class = getattr(event, "option_class", None)
        request = Malformed(time=event.time, id=event.id, cause=cause, option_class=option_class)
        return [*self._apply_to_market(event), *self._exchange.apply(request)[1]]

    def _answer(self, event: Event) -> tuple[Answer | None, list[Answer]]:
        """The answer to an `exercise` or `check` event, and the messages to send. Other events have neither."""
        if isinstance(event, Exercise):
            fields = asdict(self._market.rule_on(event))
        elif isinstance(event, Check):
            price, bid = price_decimal(event.price), price_decimal(event.bid)
            decision = self.check(event.subject, event.side, price, event.extended, bid, event.market, event.strict)
            fields = codec.decision_fields(decision)
        else:
            return None, []
        answer = {"type": "answer", "id": event.id, "time": time_text(self._market.now_ns)} | fields
        return answer, [answer]

    def check(
        self,
        subject: str,
        side: Side | None = None,
        price: Number | None = None,
        extended: bool = False,
        bid: Number | None = None,
        market: bool = False,
        strict: bool | None = None,
    ) -> Decision:
        """Whether an order may trade as of the latest event, and why. The arguments are those of `Client.check`."""
        try:
            published = self._market.published_for(resolve(subject, self._market.symbols.by_subject).subject)
            extended, strict = checked_flag("extended", extended), checked_flag("strict", strict)
            conditions = conditions_of(published, subject, extended=extended)
            order = checked_order(side, price, bid, market)
        except Rejected as error:
            raise InputError(str(error)) from None
        return decide(conditions, order, strict=strict, extended=extended, schedule=lambda: self._market.schedule)

    def may_trade(
        self,
        subject: str,
        side: Side | None = None,
        price: Number | None = None,
        extended: bool = False,
        bid: Number | None = None,
        market: bool = False,
        strict: bool | None = None,
    ) -> Verdict:
        """The verdict of `check`."""
        return self.check(subject, side, price, extended, bid, market, strict).verdict

    def status(self, subject: str) -> Status | None:
        """The subject's latest record, by any of its names, or None if it has none.

        A stock or class whose own halt has ended shows its venue's halt. To decide on an order, use `check`.
        """
        published = self._market.published()
        try:
            subject = resolve(subject, published.contracts).subject
        except Rejected:
            return None
        record = published.records.of(published.contracts.get(subject, subject))
        if record and record.state == "open" and (status := effective_status(published, subject)).state == "halted":
            return status
        return record

    @property
    def deadline_ns(self) -> int | None:
        """The time by which the engine needs another event, even just a `clock`. None before the first event.

        While auctions, reports or stocks' bands are outstanding, the deadline is the present, and each `clock` event
        yields some more.
        """
        market = self._market
        return market.now_ns if self._exchange.backlog else max(market.deadline_ns, market.now_ns) or None

    def snapshot(self) -> bytes:
        """One line of JSON, from which `Engine.restore` goes on exactly as this engine would."""
        market, seen = snapshot.take(self._market), self._deduplicator.seen()
        state = Snapshot(
            3, self._rulebook.fingerprint, market, seen, books.take(self._exchange), not self._release_1.in_force
        )
        return msgspec.json.encode(state, enc_hook=snapshot.to_plain)

    @classmethod
    def restore(cls, line: bytes | str, rules: RulesChoice | Rulebook = None) -> "Engine":
        engine = cls._restore(line, rules)
        engine._release_1.end()
        engine._market_input = engine._market
        return engine

    @classmethod
    def _restore(cls, line: bytes | str, rules: RulesChoice | Rulebook) -> "Engine":
        engine = cls(rules)
        try:
            version = msgspec.json.decode(line, type=_Versioned).format
            if version not in SNAPSHOT_FORMATS:
                raise InputError(f"the snapshot has format {version}, and this release reads 1 to 3")
            state = msgspec.json.decode(line, type=Snapshot, dec_hook=lambda kind, value: kind(value))
            if state.market:
                snapshot.restore(engine._market, state.market)
                if state.rules != engine._rulebook.fingerprint:  # The next event publishes what the new rules change.
                    engine._market.republish_on_next_event()
            if state.books:
                books.restore(engine._exchange, state.books)
        except Rejected as error:
            raise InputError(f"the stored state does not fit the rules: {error}") from None
        except (ValueError, LookupError, RecursionError, AssertionError) as error:
            raise InputError(f"the snapshot is damaged: {quoted(str(error), 200)}") from None
        engine._deduplicator = Deduplicator(state.seen)
        if not state.lists_bind:
            engine._release_1.begin()
            engine._market_input = engine._release_1
        return engine


class _Versioned(Struct):
    format: int
