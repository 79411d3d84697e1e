"""Turns an outcome into an answer, and writes the sentence that explains each share of an order."""

from decimal import Decimal
from functools import lru_cache
from math import gcd
from typing import Any

from msgspec import Struct

from halts.allocation.events import Interest
from halts.allocation.rates import WHOLE
from halts.allocation.rules.entitlements import Entitlement
from halts.allocation.rules.floor import Refusal
from halts.allocation.rules.steps import Step

Message = dict[str, Any]  # Values must be plain JSON types.

_SHARES = {
    "customers": "customers fill first, oldest first",
    "order_of_response": "in the order of response, out of {pool:,} left",
    "price_time": "by time priority, out of {pool:,} left",
    "pro_rata": "its share by size of {pool:,} left among {count:,}",
    "blend": "its share, by head and by size, of {pool:,} left among {count:,}",
}


class Reply(Struct, gc=False):
    """A request's outcome, before its id, time and class are added to make the answer."""

    outcome: str
    rule: str
    text: str
    fields: Message = {}

    def answer(self, request_id: str | int | None, time: str | None, option_class: str | None) -> Message:
        return {
            "type": "answer",
            "id": request_id,
            "time": time,
            "rule": self.rule,
            "text": self.text,
            "outcome": self.outcome,
            "class": option_class,
            **self.fields,
        }


class Award(Struct, gc=False):
    """The contracts that one participant got at one price, and the reason."""

    to: Interest
    contracts: int
    step: str
    rule: str
    why: str
    entitlement: int = 0


def rejected(cause: str) -> Reply:
    return Reply("rejected", "", f"Rejected: {cause}.", {"cause": cause})


def refused(refusal: Refusal, **fields: object) -> Reply:
    text = f"Refused, since {refusal.why}."
    return Reply("refused", refusal.rule.citation, text, {"reason": refusal.reason, **fields})


@lru_cache(maxsize=4096)
def counted(count: int, noun: str = "contract") -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def awards(steps: list[Step]) -> list[Award]:
    """Explain each share, in the order of the steps.

    A DPM that was moved to the back of the queue gets an extra award of zero contracts, which explains the move.
    """
    given: list[Award] = []
    owed: dict[Interest, int] = {}
    for step in steps:
        name, rule = step.name, step.rule.citation
        if name == "dpm_agent":
            why = "it goes behind the other responders, having known of the order as its agent"
            given += (Award(dpm, 0, name, rule, why) for dpm in step.shares)
        elif step.entitlement:
            owed = step.entitlement.owed
            for holder, contracts in step.shares.items():
                given.append(
                    Award(holder, contracts, name, rule, _entitlement_in_words(holder, step.entitlement), contracts)
                )
        else:
            why = _share_in_words(name, step.pool, len(step.shares))
            for each, contracts in step.shares.items():
                if contracts and owed and (minimum := owed.get(each)):
                    covers = f"{why}, which covers its entitlement of {minimum:,}"
                    given.append(Award(each, contracts, name, rule, covers, minimum))
                elif contracts:
                    given.append(Award(each, contracts, name, rule, why))
    return given


@lru_cache(maxsize=4096)
def _share_in_words(step: str, pool: int, count: int) -> str:
    return _SHARES[step].format(pool=pool, count=count)


def _entitlement_in_words(holder: Interest, entitlement: Entitlement) -> str:
    parts, of = entitlement.parts[holder]
    exact, remainder = divmod(entitlement.pool * entitlement.rate * parts, WHOLE * of)
    why = _rate_in_words(parts, of, entitlement.rate, entitlement.pool, entitlement.market_makers, entitlement.lowered)
    return why + (", capped at its size" if entitlement.owed[holder] < exact else ", rounded down" * bool(remainder))


@lru_cache(maxsize=4096)
def _rate_in_words(parts: int, of: int, rate: int, pool: int, makers: int | None, lowered: bool) -> str:
    common = gcd(parts, of)
    fraction = f"{parts // common}/{of // common} of " if parts != of else ""
    why = f"its entitlement, {fraction}{Decimal(rate * 100) / WHOLE:f}% of the {pool:,} left after customers"
    if makers:
        why += f", with {counted(makers, 'market-maker')} at the price"
    return why + ", at the product's lower rate" * lowered
