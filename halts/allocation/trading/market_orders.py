"""Refuses an option's market orders while its stock is in a limit state or a straddle."""

from collections.abc import Iterable

from halts.allocation.explain import Message, Reply
from halts.allocation.market_status import MarketStatus
from state_machines.decisions.conditions import conditions_of
from state_machines.decisions.decide import decide
from state_machines.decisions.decision import Verdict
from state_machines.decisions.order import Order
from state_machines.subjects import CLASS_PREFIX

REASONS = LIMIT_STATE, STRADDLE = "limit_state", "straddle"


class MarketOrders:
    def __init__(self, market: MarketStatus) -> None:
        self._market = market
        # By order id, the refusal that an order got when it was first applied, or None if the order was accepted.
        # This overrides the stock's state when a journal is applied again under rules that estimate other bands.
        self.pinned: dict[str | int, Reply | None] = {}

    def refusal(self, option_class: str, order_id: str | int) -> Reply | None:
        return self.pinned[order_id] if order_id in self.pinned else self._refusal(option_class)

    def refusals(self, option_class: str, order_ids: Iterable[str | int]) -> list[Reply | None]:
        """Like `refusal` for each order, but decides only once, since an auction may have thousands."""
        refusal = self._refusal(option_class)
        return [self.pinned.get(order_id, refusal) for order_id in order_ids]

    def _refusal(self, option_class: str) -> Reply | None:
        if not self._market.has_stock_records:
            return None
        subject = CLASS_PREFIX + option_class
        published = self._market.published_for(subject)
        if not published.stocks.of(subject):  # Skip the decision, which costs as much as a whole order.
            return None
        conditions = conditions_of(published, subject)
        decision = decide(conditions, Order(market=True))
        if decision.verdict is not Verdict.LOCKED:
            return None
        reason = LIMIT_STATE if conditions.underlying.at_limit else STRADDLE
        text = decision.text + " The stock's band is an estimate." * decision.estimated
        return Reply("refused", decision.rule, text, {"reason": reason, "estimated": decision.estimated})

    def pin(self, answers: Iterable[Message], limit: int) -> None:
        """Fix each order's refusal or acceptance to match these answers and reports. Keep the latest `limit` orders."""
        for answer in answers:
            if answer.get("outcome") and answer.get("reason") in REASONS:
                fields = {"reason": answer["reason"], "estimated": answer["estimated"]}
                order_id = answer["order"] if answer["id"] is None else answer["id"]  # An auction's report has no id.
                self.pinned[order_id] = Reply("refused", answer["rule"], answer["text"], fields)
            elif answer["id"] is not None:
                self.pinned.setdefault(answer["id"], None)  # The repeat of a `queued` answer must not undo a refusal.
        for order_id in list(self.pinned)[:-limit]:
            del self.pinned[order_id]
