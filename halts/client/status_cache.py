"""Answers a trading system's questions from the client's own copy of the statuses."""

from datetime import date
from decimal import Decimal
from enum import Enum
from functools import cached_property
from time import monotonic
from typing import Literal, NamedTuple

from halts.engine import codec
from halts.errors import InputError
from halts.rulebooks.rulebook import Rulebook, RulesChoice
from halts.store.heartbeat import Heartbeat
from state_machines.events import CLASS_PREFIX, VENUES, Exercise, Rejected, check_subject, is_security
from state_machines.records.effective_status import effective_status
from state_machines.records.latest import LatestRecords
from state_machines.status import Reason, Status
from state_machines.symbols.spellings import readings
from state_machines.units import Instant, chicago_date, quoted
from state_machines.venues.exercise import rule_on

Side = Literal["buy", "sell"]
Number = float | Decimal

INFINITY = float("inf")


class _DefaultSeconds(float):
    """Sentinel type that distinguishes the default `stale_feed_s` from an explicit `stale_feed_s=5`.

    Only the default is lengthened when the heartbeat advises that the feed is normally slower.
    """


DEFAULT_STALE_FEED_S = _DefaultSeconds(5)


class Verdict(Enum):
    """The answer to `may_trade` or `may_exercise`. Only YES is truthy, so `if client.may_trade(...)` is safe."""

    YES = "yes"
    LOCKED = "locked"  # The market is open, but orders on this side are already queued at this price limit.
    BEYOND_LIMIT = "beyond_limit"
    HALTED = "halted"
    CLOSED = "closed"
    RESTRICTED = "restricted"  # Only `may_exercise` returns this verdict.
    UNKNOWN = "unknown"

    def __bool__(self) -> bool:
        return self is _YES


_YES = Verdict.YES
_NOT_OPEN = {"halted": Verdict.HALTED, "closed": Verdict.CLOSED, "unknown": Verdict.UNKNOWN}


class _PriceBand(NamedTuple):
    """The prices strictly between which an open subject may be bought or sold. Cached for `may_trade`."""

    low: float
    high: float


class StatusCache:
    """The latest record of each subject, and the deadlines until which those records can be trusted."""

    def __init__(self, timeout_s: float, stale_feed_s: float | None, rules: RulesChoice) -> None:
        if not timeout_s > 0 or not (stale_feed_s is None or stale_feed_s > 0):
            raise InputError("timeout_s and stale_feed_s must be above zero")
        self._timeout_s, self._stale_feed_s, self._rules = timeout_s, stale_feed_s, rules
        self._records = LatestRecords()
        self._markets = list(VENUES)  # The venues, followed by the futures contracts in use.
        self._open_bands: dict[str, _PriceBand] = {}
        self._heartbeat: Heartbeat | None = None
        # These are `monotonic` times. Each query compares the deadlines with the clock, so the answer becomes unknown
        # even if the thread that reads Redis is stuck.
        self._heartbeat_sent_s = self._alive_until_s = self._feed_fresh_until_s = -INFINITY

    # Queries

    def may_trade(
        self, subject: str, side: Side | None = None, price: Number | None = None, extended: bool = False
    ) -> Verdict:
        """Return whether `subject` may trade now. A stock or option class also needs its venue to be open.

        Price limits are checked only if `price` is given. With `extended`, a stock's early and late sessions count as
        open.
        """
        band = self._open_bands.get(subject)
        if band is not None and monotonic() < self._feed_fresh_until_s and (price is None or band[0] < price < band[1]):
            return _YES
        return self._may_trade(subject, side, price, extended)

    def _may_trade(self, subject: str, side: Side | None, price: Number | None, extended: bool) -> Verdict:
        # A new record replaces this dict, so a band computed from an older status is discarded.
        bands = self._open_bands
        status = self.status(subject, extended=extended)
        if side not in ("buy", "sell", None):
            raise InputError(f"expected 'buy' or 'sell' as the side, got {quoted(side)}")
        if status.state != "open":
            return _NOT_OPEN[status.state]
        down, up = status.limit_down, status.limit_up
        if len(bands) < 100_000 and not (extended and status.extended):
            # Keep the band just inside the limits, so that a price near a limit is compared exactly, as a Decimal.
            bands[subject] = _PriceBand(float(down or 0) * (1 + 1e-12), float(up or INFINITY) * (1 - 1e-12))
        if price is None:
            return _YES
        exact = Decimal(str(price))
        if not exact.is_finite() or exact <= 0 or (down and exact < down) or (up and exact > up):
            return Verdict.BEYOND_LIMIT
        queued = {"offered": ("sell", down), "bid": ("buy", up)}.get(status.at_limit or "")
        return Verdict.LOCKED if queued and exact == queued[1] and side in (queued[0], None) else _YES

    def status(self, subject: str, *, extended: bool = False) -> Status:
        """Return the status to act on, which is unknown if the service or its feed cannot be trusted.

        A stock or option class has its own halt if there is one, and otherwise its venue's state.
        """
        records, now_s, beat = self._records, monotonic(), self._heartbeat
        if subject not in VENUES:
            subject = _canonical_subject(subject, beat.contracts if beat else {})
        status = effective_status(records, subject, extended=extended)
        if now_s >= self._alive_until_s or not records:
            return _unknown(subject, status, "no_heartbeat", "The service is silent or behind")
        if status is None:
            return _unknown(subject, None, "no_reference", f"Nothing has been sent for {subject}")
        stale = beat.stale if is_security(subject) and beat else ()
        if status.state == "open" and (now_s >= self._feed_fresh_until_s or stale):
            feed = stale[0] if stale else nyse.index if (nyse := records.get("NYSE")) else "index"
            return _unknown(subject, status, "stale_feed", f"The {feed} feed has stopped")
        return status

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
        return Verdict.RESTRICTED if ruling.restricted else Verdict.UNKNOWN if ruling.reason == "unknown" else _YES

    @cached_property
    def _rulebook(self) -> Rulebook:
        return Rulebook(self._rules)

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
        if whole:
            # The reloaded state may be older than the cache, so wait for a heartbeat to confirm it.
            if changed or len(known) != len(incoming):
                self._expire_trust()
            self._records = LatestRecords(records)
        else:
            for record in records:
                known.put(record)
        self._open_bands = {}
        contracts = {subject for subject in (*incoming, *self._markets * (not whole)) if not is_security(subject)}
        self._markets = [*VENUES, *sorted(contracts.difference(VENUES))]
        self._update_trust()
        return changed

    def _apply_heartbeat(self, beat: Heartbeat, sent_s: float) -> None:
        self._heartbeat, self._heartbeat_sent_s = beat, sent_s
        if beat.stale:
            self._open_bands = {}
        self._update_trust()

    def _expire_trust(self) -> None:
        """Make every answer unknown until the next heartbeat."""
        self._heartbeat_sent_s = self._alive_until_s = self._feed_fresh_until_s = -INFINITY

    def _update_trust(self) -> None:
        """Compute from the latest heartbeat when the service will count as down, and the index feed as stale."""
        beat, nyse = self._heartbeat, self._records.get("NYSE")
        if beat is None:
            return
        alive_until_s = fresh_until_s = self._heartbeat_sent_s - beat.lag_s + self._timeout_s
        # A service on the events' clock gets prices minutes apart by design, so its feed is never counted as stale.
        if self._stale_feed_s and beat.clock == "wall" and nyse and (silent_s := _silence_s(beat, nyse)) is not None:
            advised_s = beat.advised_s.get(nyse.index or "", 0) if self._stale_feed_s is DEFAULT_STALE_FEED_S else 0
            fresh_until_s = min(fresh_until_s, self._heartbeat_sent_s + max(self._stale_feed_s, advised_s) - silent_s)
        self._alive_until_s, self._feed_fresh_until_s = alive_until_s, fresh_until_s

    def _outage_reason(self) -> Reason | None:
        """Return the reason why the cached statuses cannot be trusted now, or None if they can."""
        now_s = monotonic()
        if now_s >= self._alive_until_s:
            return "no_heartbeat"
        return "stale_feed" if now_s >= self._feed_fresh_until_s else None


def _silence_s(beat: Heartbeat, nyse: Status) -> float | None:
    """Return how long NYSE's index has been silent, or None if no value is expected now.

    No value is expected before the open or during a circuit-breaker halt.
    """
    if beat.silent_s is not None:
        return beat.silent_s.get(nyse.index or "")
    age_s = beat.feeds.get(nyse.index or "")
    return None if nyse.state != "open" else INFINITY if age_s is None else age_s


def _canonical_subject(subject: str, contracts: dict[str, str]) -> str:
    """Validate `subject`, and return the name under which its record is published.

    `contracts` maps each alias of a futures contract to its published name, and is empty until a heartbeat arrives.
    """
    try:
        check_subject(subject)
    except Rejected as error:
        raise InputError(str(error)) from None
    if contracts and not is_security(subject) and subject not in contracts:
        raise InputError(f"expected a contract out of {', '.join(contracts)}, got {quoted(subject)}")
    return contracts.get(subject, subject)


def _unknown(subject: str, last: Status | None, reason: Reason, cause: str) -> Status:
    seq, time = (last.seq, last.time) if last else (0, Instant(0))
    text = f"{cause}, so the state is unknown."
    return Status(seq=seq, time=time, subject=subject, state="unknown", reason=reason, text=text)
