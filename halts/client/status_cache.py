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


class _Unasked(float):
    """Tells the default from the same number, asked for. Only the default gives way to a slow feed's advice."""


USUAL_STALE_FEED_S = _Unasked(5)


class Verdict(Enum):
    """Only YES is true, so `if client.may_trade(...)` is safe."""

    YES = "yes"
    LOCKED = "locked"  # Trading goes on, but this side already queues at this limit.
    BEYOND_LIMIT = "beyond_limit"
    HALTED = "halted"
    CLOSED = "closed"
    RESTRICTED = "restricted"  # For exercise.
    UNKNOWN = "unknown"

    def __bool__(self) -> bool:
        return self is _YES


_YES = Verdict.YES
_NOT_OPEN = {"halted": Verdict.HALTED, "closed": Verdict.CLOSED, "unknown": Verdict.UNKNOWN}


class _Gate(NamedTuple):
    """Strictly between these prices, either side may trade."""

    low: float
    high: float


class StatusCache:
    def __init__(self, timeout_s: float, stale_feed_s: float | None, rules: RulesChoice) -> None:
        if not timeout_s > 0 or not (stale_feed_s is None or stale_feed_s > 0):
            raise InputError("timeout_s and stale_feed_s must be above zero")
        self._timeout_s, self._stale_feed_s, self._rules = timeout_s, stale_feed_s, rules
        self._records = LatestRecords()
        self._markets = list(VENUES)  # And the contracts in use.
        self._gates: dict[str, _Gate] = {}
        self._heartbeat: Heartbeat | None = None
        # In `monotonic` time. Each question compares them with the clock, so a stuck reader cannot leave "open" behind.
        self._vouched_s = self._alive_until_s = self._sure_until_s = -INFINITY

    # Questions

    def may_trade(
        self, subject: str, side: Side | None = None, price: Number | None = None, extended: bool = False
    ) -> Verdict:
        """A stock or class needs its venue open too. Without a price, limits are not looked at.

        With `extended`, a stock's early and late sessions count as open.
        """
        gate = self._gates.get(subject)
        if gate is not None and monotonic() < self._sure_until_s and (price is None or gate[0] < price < gate[1]):
            return _YES
        return self._may_trade(subject, side, price, extended)

    def _may_trade(self, subject: str, side: Side | None, price: Number | None, extended: bool) -> Verdict:
        gates = self._gates  # If a record comes meanwhile, this is thrown away with whatever is added to it.
        status = self.status(subject, extended=extended)
        if side not in ("buy", "sell", None):
            raise InputError(f"expected 'buy' or 'sell' as the side, got {quoted(side)}")
        if status.state != "open":
            return _NOT_OPEN[status.state]
        down, up = status.limit_down, status.limit_up
        if len(gates) < 100_000 and not (extended and status.extended):
            # A hair inside the limits: a float's rounding must not decide, so prices near them are tested exactly.
            gates[subject] = _Gate(float(down or 0) * (1 + 1e-12), float(up or INFINITY) * (1 - 1e-12))
        if price is None:
            return _YES
        exact = Decimal(str(price))
        if not exact.is_finite() or exact <= 0 or (down and exact < down) or (up and exact > up):
            return Verdict.BEYOND_LIMIT
        queued = {"offered": ("sell", down), "bid": ("buy", up)}.get(status.at_limit or "")
        return Verdict.LOCKED if queued and exact == queued[1] and side in (queued[0], None) else _YES

    def status(self, subject: str, *, extended: bool = False) -> Status:
        """The status to act on: a stock's or class's own halt, or else its venue's state; unknown when in doubt."""
        records, now_s, beat = self._records, monotonic(), self._heartbeat
        if subject not in VENUES:
            subject = _checked(subject, beat.contracts if beat else {})
        status = effective_status(records, subject, extended=extended)
        if now_s >= self._alive_until_s or not records:
            return _unknown(subject, status, "no_heartbeat", "The service is silent or behind")
        if status is None:
            return _unknown(subject, None, "no_reference", f"Nothing has been sent for {subject}")
        stale = beat.stale if is_security(subject) and beat else ()
        if status.state == "open" and (now_s >= self._sure_until_s or stale):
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
        """YES, RESTRICTED or UNKNOWN. It speaks of CBOE's restrictions only, not of the contract's own terms."""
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
        """The latest, unless it is too old to trust."""
        return self._heartbeat if monotonic() < self._alive_until_s else None

    def statuses(self) -> dict[str, Status]:
        """The four venues, each contract in use, and every stock and class that is halted or restricted."""
        notable = {
            readings(subject): subject  # Reversed, so that a security is listed once, under its first name.
            for subject, record in reversed(list(self._records.items()))
            if is_security(subject) and (record.state != "open" or record.equity_exercise == "restricted")
        }
        return {subject: self.status(subject) for subject in (*self._markets, *sorted(notable.values()))}

    # What the mirror tells it

    def _take_records(self, records: list[Status], whole: bool) -> list[Status]:
        """Returns those that are news."""
        known, news = self._records, {record.subject: record for record in records}
        changed = [record for record in records if known.get(record.subject) != record]
        if whole:
            if changed or len(known) != len(news):  # It may be older than what was known, so it needs vouching for.
                self._distrust()
            self._records = LatestRecords(records)
        else:
            for record in records:
                known.put(record)
        self._gates = {}
        contracts = {subject for subject in (*news, *self._markets * (not whole)) if not is_security(subject)}
        self._markets = [*VENUES, *sorted(contracts.difference(VENUES))]
        self._work_out_trust()
        return changed

    def _take_heartbeat(self, beat: Heartbeat, sent_s: float) -> None:
        self._heartbeat, self._vouched_s = beat, sent_s
        if beat.stale:
            self._gates = {}
        self._work_out_trust()

    def _distrust(self) -> None:
        self._vouched_s = self._alive_until_s = self._sure_until_s = -INFINITY

    def _work_out_trust(self) -> None:
        beat, nyse = self._heartbeat, self._records.get("NYSE")
        if beat is None:
            return
        alive_until_s = sure_until_s = self._vouched_s - beat.lag_s + self._timeout_s
        # A rehearsal's prices are minutes apart by design.
        if self._stale_feed_s and beat.clock == "wall" and nyse and (silent_s := _silence_s(beat, nyse)) is not None:
            advised_s = beat.advised_s.get(nyse.index or "", 0) if self._stale_feed_s is USUAL_STALE_FEED_S else 0
            sure_until_s = min(sure_until_s, self._vouched_s + max(self._stale_feed_s, advised_s) - silent_s)
        self._alive_until_s, self._sure_until_s = alive_until_s, sure_until_s

    def _blindness(self) -> Reason | None:
        now_s = monotonic()
        return "no_heartbeat" if now_s >= self._alive_until_s else "stale_feed" if now_s >= self._sure_until_s else None


def _silence_s(beat: Heartbeat, nyse: Status) -> float | None:
    """How long NYSE's index has owed a value. It owes none before the open, or in a circuit-breaker halt."""
    if beat.silent_s is not None:
        return beat.silent_s.get(nyse.index or "")
    age_s = beat.feeds.get(nyse.index or "")
    return None if nyse.state != "open" else INFINITY if age_s is None else age_s


def _checked(subject: str, contracts: dict[str, str]) -> str:
    """The subject under the name of its record. `contracts` is empty until the service has listed them."""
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
