"""Answers a trading system's questions from the client's own copy of the statuses."""

from collections.abc import Callable
from datetime import date
from functools import cached_property
from threading import RLock
from time import monotonic
from typing import Literal

from halts.client.decision_cache import INFINITY, DecisionCache
from halts.client.packed_stocks import PackedStocks
from halts.engine import codec
from halts.errors import InputError
from halts.rulebooks.rulebook import Rulebook, RulesChoice
from halts.store.heartbeat import Heartbeat
from state_machines.decisions.conditions import Conditions, conditions_of
from state_machines.decisions.decide import decide
from state_machines.decisions.decision import YES, Decision, Verdict
from state_machines.decisions.effective_status import effective_status
from state_machines.decisions.order import Number, checked_flag, checked_order
from state_machines.decisions.published import Context, Outage, Published
from state_machines.events import Exercise, Rejected, Side
from state_machines.records.latest import LatestRecords
from state_machines.rules.schedule import Schedule
from state_machines.status import Status
from state_machines.stock_record import StockRecord
from state_machines.subjects import CLASS_PREFIX, VENUES, is_security
from state_machines.symbols.spellings import readings
from state_machines.units import chicago_date
from state_machines.venues.exercise import rule_on

# A question that the cache cannot answer, perhaps for a malformed argument, goes through the full checks instead.
_UNCACHED = (KeyError, TypeError, ValueError, ArithmeticError)


class _DefaultSeconds(float):
    """Sentinel type that distinguishes the default `stale_feed_s` from an explicit `stale_feed_s=5`.

    Only the default is lengthened when the heartbeat advises that the feed is normally slower.
    """


DEFAULT_STALE_FEED_S = _DefaultSeconds(5)
DEFAULT_TIMEOUT_S = 2.0


class StatusCache:
    """The latest record of each subject, and the deadlines until which those records can be trusted."""

    def __init__(self, timeout_s: float, stale_feed_s: float | None, rules: RulesChoice, strict: bool = False) -> None:
        if not timeout_s > 0 or not (stale_feed_s is None or stale_feed_s > 0):
            raise InputError("timeout_s and stale_feed_s must be above zero")
        self._timeout_s, self._stale_feed_s, self._rules = timeout_s, stale_feed_s, rules
        self._records = LatestRecords()
        self._markets = list(VENUES)  # The venues, followed by the futures contracts in use.
        self._stocks, self._context = PackedStocks(), Context()
        self._strict, self._decisions = strict, DecisionCache(strict)
        self._lock = RLock()  # Keeps a question from caching an answer that a new record has just outdated.
        self._heartbeat: Heartbeat | None = None
        # These are `monotonic` times. Each query compares the deadlines with the clock, so the answer becomes unknown
        # even if the thread that reads Redis is stuck.
        self._heartbeat_sent_s = self._alive_until_s = self._feed_fresh_until_s = -INFINITY

    # Queries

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
        """Return the verdict of `check`, in less time."""
        try:
            low, high, _, _ = self._decisions.open[side][subject]
            if (
                (price is None or (low < price and price < high and price is not True))
                and monotonic() < self._feed_fresh_until_s
                and not (market or strict or (extended and extended is not True))
                and (bid is None or (0 < bid < INFINITY and bid is not True))
            ):
                return YES
        except _UNCACHED:
            pass
        return self._decide(subject, side, price, extended, bid, market, strict, None).verdict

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
        """Return whether an order may trade now, and why. Raises InputError for a malformed argument.

        `subject` is a subject such as "STOCK:IBM", or an instrument's name such as "ESH0" or an OCC symbol. Limits are
        checked only if `price` is given. With `extended`, a stock's early and late sessions count as open. `bid` is
        the national best bid, for a short sale, and `market` marks a market order. With `strict`, which defaults to
        the client's own setting, a yes with anything unchecked is unknown.
        """
        try:
            low, high, priced, unpriced = self._decisions.open[side][subject]
            if (
                (price is None or (low < price < high and price is not True))
                and monotonic() < self._feed_fresh_until_s
                and not (market or strict or (extended and extended is not True))
                and (bid is None or (0 < bid < INFINITY and bid is not True))
            ):
                return unpriced if price is None else priced
        except _UNCACHED:
            pass
        return self._decide(subject, side, price, extended, bid, market, strict, lambda: self._schedule)

    def _decide(
        self,
        subject: str,
        side: Side | None,
        price: Number | None,
        extended: bool,
        bid: Number | None,
        market: bool,
        strict: bool | None,
        schedule: Callable[[], Schedule] | None,
    ) -> Decision:
        try:
            extended = checked_flag("extended", extended)
            strict = self._strict if strict is None else checked_flag("strict", strict)
            order = checked_order(side, price, bid, market)
            with self._lock:
                conditions = self._conditions(subject, side, extended)
        except Rejected as error:
            raise InputError(str(error)) from None
        return decide(conditions, order, strict=strict, extended=extended, schedule=schedule)

    def _conditions(self, name: str, side: Side | None, extended: bool) -> Conditions:
        cache = self._decisions
        if self._outage_reason() or not isinstance(name, str):
            return conditions_of(self._published(), name, extended=extended)
        if (conditions := cache.conditions.get((name, extended))) is None:
            conditions = conditions_of(self._published()._replace(outage=None), name, extended=extended)
            cache.put(name, extended, conditions)
        status = conditions.status
        if status.state == "open" and not status.extended and name not in cache.open[side]:
            cache.put_range(name, side, conditions)
        return conditions

    def status(self, subject: str, *, extended: bool = False) -> Status:
        """Return the status to act on, which is unknown if the service or its feed cannot be trusted.

        A stock or option class has its own halt if there is one, and otherwise its venue's state.
        """
        try:
            with self._lock:
                return effective_status(self._published(), subject, extended=checked_flag("extended", extended))
        except Rejected as error:
            raise InputError(str(error)) from None

    def _published(self) -> Published:
        contracts = self._heartbeat.contracts if self._heartbeat else {}
        outage = self._outage_reason() if self._records else "no_heartbeat"
        return Published(self._records, self._stocks, self._context, contracts, outage)

    def may_exercise(
        self,
        underlying: str,
        *,
        kind: Literal["index", "equity"],
        style: Literal["american", "european"],
        settlement: Literal["cash", "physical"],
        expiration: date | str,
    ) -> Verdict:
        """Return YES, RESTRICTED or UNKNOWN, by CBOE's restrictions. The contract's own terms are not checked."""
        cboe, beat = self.status("CBOE"), self._heartbeat
        fields = {
            "underlying": underlying,
            "kind": kind,
            "style": style,
            "settlement": settlement,
            "expiration": expiration,
        }
        try:
            series = codec.convert_event({"type": "exercise", "id": 0, "time": "2000-01-01T00:00:00Z", **fields})
        except Rejected as error:
            raise InputError(str(error)) from None
        if beat is None or cboe.reason == "no_heartbeat":
            return Verdict.UNKNOWN
        assert isinstance(series, Exercise)
        today, option_class = chicago_date(max(beat.time or 0, cboe.time)), self._records.of(CLASS_PREFIX + underlying)
        ruling = rule_on(
            series, today, cboe, option_class, self._rulebook.section("cboe", today), self._rulebook.calendar
        )
        return Verdict.RESTRICTED if ruling.restricted else Verdict.UNKNOWN if ruling.reason == "unknown" else YES

    @cached_property
    def _rulebook(self) -> Rulebook:
        return Rulebook(self._rules)

    @cached_property
    def _schedule(self) -> Schedule:
        return Schedule(self._rulebook)

    @property
    def heartbeat(self) -> Heartbeat | None:
        """The service's latest heartbeat, or None if that is too old to trust."""
        return self._heartbeat if monotonic() < self._alive_until_s else None

    def statuses(self) -> dict[str, Status]:
        """Return the status of each venue, each contract in use, and each halted or restricted stock and class."""
        notable = {
            # Iterate in reverse, so that a security with several spellings is listed under the first.
            readings(subject): subject
            for subject, record in reversed(list(self._records.items()))
            if is_security(subject) and (record.state != "open" or record.equity_exercise == "restricted")
        }
        return {subject: self.status(subject) for subject in (*self._markets, *sorted(notable.values()))}

    # Updates from the subscription

    def _apply_records(self, records: list[Status], whole: bool) -> list[Status]:
        """Store the records, and return the ones that changed. With `whole`, they replace every cached record."""
        known, incoming = self._records, {record.subject: record for record in records}
        changed = [record for record in records if known.get(record.subject) != record]
        with self._lock:
            if whole:
                # The reloaded state may be older than the cache, so wait for a heartbeat to confirm it.
                if changed or len(known) != len(incoming):
                    self._expire_trust()
                self._records = LatestRecords(records)
                self._decisions.clear()
            else:
                for record in records:
                    self._decisions.forget(record.subject)
                    known.put(record)
        contracts = {subject for subject in (*incoming, *self._markets * (not whole)) if not is_security(subject)}
        self._markets = [*VENUES, *sorted(contracts.difference(VENUES))]
        self._update_trust()
        return changed

    def _forget_subjects(self, subjects: set[str]) -> None:
        """Forget only records that forbid nothing, so that a damaged hash can never end a halt."""
        with self._lock:
            for subject in filter(is_security, subjects):
                record = self._records.get(subject)
                if record and record.state == "open" and record.equity_exercise != "restricted":
                    self._decisions.forget(subject)
                    self._records.remove(subject)

    def _apply_stock_records(self, records: list[StockRecord], whole: bool) -> None:
        """With `whole`, the records replace every cached stock record."""
        with self._lock:
            if whole:
                self._stocks = PackedStocks(records)
                self._decisions.clear()
            else:
                for record in records:
                    self._decisions.forget(record.subject)
                    self._stocks.put(record)

    def _apply_heartbeat(self, beat: Heartbeat, sent_s: float) -> None:
        with self._lock:
            context, before = beat.context or Context(stale=beat.stale), self._heartbeat
            if context != self._context or before is None or beat.contracts != before.contracts:
                self._decisions.clear()
            self._heartbeat, self._heartbeat_sent_s, self._context = beat, sent_s, context
        self._update_trust()

    def _expire_trust(self) -> None:
        """Make every answer unknown until the next heartbeat."""
        self._heartbeat_sent_s = self._alive_until_s = self._feed_fresh_until_s = -INFINITY

    def _update_trust(self) -> None:
        """Compute from the latest heartbeat when the service will count as down, and the index feed as stale."""
        beat, nyse = self._heartbeat, self._records.get("NYSE")
        if beat is None:
            return
        alive_s, fresh_s = trusted_for_s(beat, nyse, self._timeout_s, self._stale_feed_s)
        self._alive_until_s = self._heartbeat_sent_s + alive_s
        self._feed_fresh_until_s = self._heartbeat_sent_s + fresh_s

    def _outage_reason(self) -> Outage | None:
        """Return the reason why the cached statuses cannot be trusted now, or None if they can."""
        now_s = monotonic()
        if now_s >= self._alive_until_s:
            return "no_heartbeat"
        return "stale_feed" if now_s >= self._feed_fresh_until_s else None


def trusted_for_s(
    beat: Heartbeat,
    nyse: Status | None,
    timeout_s: float = DEFAULT_TIMEOUT_S,
    stale_feed_s: float | None = DEFAULT_STALE_FEED_S,
) -> tuple[float, float]:
    """Return for how long after a heartbeat the service counts as alive, and NYSE's index as fresh."""
    alive_s = timeout_s - beat.lag_s
    # A service on the events' clock gets prices minutes apart by design, so its feed is never counted as stale.
    if stale_feed_s and beat.clock == "wall" and nyse and (silent_s := _silence_s(beat, nyse)) is not None:
        advised_s = beat.advised_s.get(nyse.index or "", 0) if stale_feed_s is DEFAULT_STALE_FEED_S else 0
        return alive_s, min(alive_s, max(stale_feed_s, advised_s) - silent_s)
    return alive_s, alive_s


def _silence_s(beat: Heartbeat, nyse: Status) -> float | None:
    """Return how long NYSE's index has been silent, or None if no value is expected now.

    No value is expected before the open or during a circuit-breaker halt.
    """
    if beat.silent_s is not None:
        return beat.silent_s.get(nyse.index or "")
    age_s = beat.feeds.get(nyse.index or "")
    return None if nyse.state != "open" else INFINITY if age_s is None else age_s
