"""Remembers each name's trading conditions, so that a repeated question costs a look-up and two comparisons."""

from decimal import Decimal
from typing import Any

from state_machines.decisions.conditions import Conditions
from state_machines.decisions.decide import decide
from state_machines.decisions.decision import Decision
from state_machines.decisions.order import SIDES, Order
from state_machines.events import Side
from state_machines.symbols.spellings import readings, unadjusted

MAX_NAMES = 100_000
INFINITY = float("inf")
MARGIN = 1e-12  # Keeps a range just inside the limits, so that a price near one is compared exactly, as a Decimal.


# A low and a high price, the decision for a limit order strictly between them, and the decision for an unpriced order.
# A plain tuple, because Python unpacks a named one more slowly.
OpenRange = tuple[float, float, Decision, Decision]


class DecisionCache:
    """The cache holds only what `decide` has returned, and so has no rules of its own."""

    def __init__(self, strict: bool) -> None:
        self._strict = strict
        # An invalid side has no entry here, and so always goes through the full checks.
        self.open: dict[Side | None, dict[str, OpenRange]] = {side: {} for side in SIDES}
        self.conditions: dict[tuple[str, bool], Conditions] = {}  # By name, and whether extended hours count.
        self._names_by_root: dict[str, set[str]] = {}
        self._outdated: list[dict[Any, Any]] = []

    def put(self, name: str, extended: bool, conditions: Conditions) -> None:
        if len(self.conditions) >= MAX_NAMES:
            self.clear()
        self._free_some()
        self.conditions[name, extended] = conditions
        for root in roots_of(conditions.status.subject):
            self._names_by_root.setdefault(root, set()).add(name)

    def put_range(self, name: str, side: Side | None, conditions: Conditions) -> None:
        """`conditions` must be those of regular hours, in which `extended` changes no answer."""
        if not (unpriced := decide(conditions, Order(side), strict=self._strict)):
            return
        lower, upper = conditions.limits.lower or Decimal(0), conditions.limits.upper
        inside = (lower + upper) / 2 if upper else lower + 1
        priced = decide(conditions, Order(side, inside), strict=self._strict)
        low, high = float(lower) * (1 + MARGIN), float(upper or INFINITY) * (1 - MARGIN)
        self.open[side][name] = low, high if priced else low, priced, unpriced

    def forget(self, subject: str) -> None:
        """Drop every name whose answer a new record of this subject may change."""
        if subject in ("NYSE", "CBOE"):  # Every stock or class follows one of these.
            self.clear()
        if not self._names_by_root:
            return
        for name in {name for root in roots_of(subject) for name in self._names_by_root.pop(root, ())}:
            self.conditions.pop((name, False), None)
            self.conditions.pop((name, True), None)
            for ranges in self.open.values():
                ranges.pop(name, None)

    def clear(self) -> None:
        """The old entries are freed later, because freeing thousands at once would delay a market-wide halt."""
        self._outdated += filter(None, (*self.open.values(), self.conditions, self._names_by_root))
        self.open, self.conditions, self._names_by_root = {side: {} for side in SIDES}, {}, {}

    def _free_some(self) -> None:
        """Free more entries than one name can add, so that the outdated ones never pile up."""
        for _ in range(2 * len(SIDES)):
            if self._outdated:
                self._outdated[-1].popitem()
                if not self._outdated[-1]:
                    self._outdated.pop()


def roots_of(subject: str) -> set[str]:
    """The subject's root tickers. A stock, its other spellings and its options all have a root in common."""
    return {unadjusted(reading.partition(":")[2].replace(" ", "")) for reading in readings(subject)}
