"""Whether a class may trade, by the latest status records."""

from collections.abc import Callable

from msgspec.structs import replace

from halts.allocation.explain import Reply
from halts.allocation.market_status import MarketStatus
from halts.allocation.trading.market_orders import MarketOrders
from state_machines.decisions.conditions import conditions_of
from state_machines.decisions.decide import decide
from state_machines.decisions.decision import Decision
from state_machines.decisions.order import Order
from state_machines.records.latest import LatestRecords
from state_machines.status import Status
from state_machines.subjects import CLASS_PREFIX
from state_machines.units import NEVER_NS
from state_machines.venues.securities import in_session

MAX_CACHED = 50_000
REASONS = {
    "circuit_breaker": "by a circuit breaker",
    "limit": "with the futures",
    "discretionary": "at the exchange's discretion",
    "regulatory": "for a regulatory reason",
}


class Gate:
    def __init__(self, market: MarketStatus) -> None:
        self._market, self._open, self._seq = market, set[str](), 0
        self.market_orders = MarketOrders(market)
        self.stale_lists: Callable[[], tuple[str, ...]] = market.stale_lists
        # By request id, whether a request was allowed to trade when it was first applied. This overrides the status
        # when a journal is applied again under other rules, because a reported trade must stand.
        self.pinned: dict[str | int, bool] = {}

    def refusal(self, option_class: str, request_id: str | int) -> Reply | None:
        if self.pinned and (may_trade := self.pinned.get(request_id)) is not None:
            return None if may_trade else self._refusal(option_class) or _refused_before()
        return None if self.is_open(option_class) else self._refusal(option_class)

    def _refusal(self, option_class: str) -> Reply | None:
        stale_lists = self.stale_lists()
        if decision := self._decision(option_class, stale_lists):
            return None
        return _refusal_reply(decision, self._market.ledger.latest, option_class, stale_lists)

    def _decision(self, option_class: str, stale_lists: tuple[str, ...]) -> Decision:
        published = self._market.published()
        published = published._replace(context=replace(published.context, stale=stale_lists))
        return decide(conditions_of(published, CLASS_PREFIX + option_class), Order())

    def is_open(self, option_class: str) -> bool:
        """Whether the class may trade. Halt lists are checked outside the cache, since going stale writes no record."""
        ledger = self._market.ledger
        if ledger.seq != self._seq or len(self._open) > MAX_CACHED:
            self._open, self._seq = set(), ledger.seq
        if option_class not in self._open:
            if not self._decision(option_class, ()):
                return False
            self._open.add(option_class)
        return not self.stale_lists()

    def is_halted(self, option_class: str) -> bool:
        latest = self._market.ledger.latest
        return any(each and each.state == "halted" for each in (latest["CBOE"], latest.of(CLASS_PREFIX + option_class)))


def _refusal_reply(decision: Decision, latest: LatestRecords, option_class: str, stale_lists: tuple[str, ...]) -> Reply:
    """The answer to an order for a class that may not trade. It names the record that caused the refusal."""
    venue, own = latest["CBOE"], latest.of(CLASS_PREFIX + option_class)
    trades = in_session(venue, option_class)
    if venue.state == "open" and trades and (own is None or own.state == "open"):
        doubt = Status(subject=CLASS_PREFIX + option_class, state="unknown", reason=decision.reason, seq=venue.seq)
        if not stale_lists:
            return _reply(doubt, f"{option_class} cannot be read as the name of one class, which may be halted")
        return _reply(doubt, f"the halt list {stale_lists[0]} is stale, and class {option_class} may be halted")
    if not trades:
        when = "in the overnight session" if venue.session == "overnight" else "at this hour"
        return _reply(venue, f"class {option_class} does not trade {when}", closed=True)
    # Of two halts, the one that ends later says when trading can resume.
    not_open = [status for status in (venue, own) if status and status.state != "open"]
    status = max(not_open, key=lambda each: each.until or NEVER_NS)
    return _reply(status, f"{status.subject} {_condition(status)}")


def _refused_before() -> Reply:
    return _reply(Status(subject="CBOE", state="closed"), "it did not trade under the rules of that time")


def _condition(status: Status) -> str:
    if status.state != "halted":
        return "is closed" if status.state == "closed" else "is not known to be open"
    end = "for the rest of the day" if status.rest_of_day else f"until {status.until or 'further notice'}"
    return " ".join(filter(None, ("is halted", REASONS.get(status.reason or ""), end)))


def _reply(status: Status, why: str, *, closed: bool = False) -> Reply:
    if closed:
        status = Status(subject=status.subject, state="closed", seq=status.seq, rule=status.rule)
    fields: dict[str, object] = {name: getattr(status, name) for name in ("subject", "state", "reason", "level")}
    fields |= {"until": status.until and str(status.until), "rest_of_day": status.rest_of_day, "seq": status.seq}
    return Reply("halted", status.rule, f"Refused, since {why}.", fields)
