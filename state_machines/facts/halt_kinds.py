"""Sorts every halt into one of a few kinds, so that users need not match the free text of its reason."""

import re
from functools import lru_cache

from state_machines.status import HaltKind, Reason

_BY_RULE: dict[Reason | None, HaltKind] = {
    "circuit_breaker": "market_wide",
    "awaiting_reopen": "market_wide",
    "limit": "limit",
}
# The exchanges' words and Nasdaq's codes. The first pattern that matches decides.
_BY_WORDS: dict[HaltKind, str] = {
    "market_wide": r"market.?wide|\bMWC",
    "luld": r"\bLULD|\bLUD[PS]\b|volatility|limit.up.limit.down|^M$|\bT[57]\b",
    "delisted": r"delist|deleted",
    "news": r"\bnews\b|\bT[123]\b",
    "operational": r"operation|imbalance|equipment|technical|\bsystems?\b|\bO1\b",
    "regulatory": r"regulat|\bSEC\b|suspen|information requested|filings|listing|complian|\b(H\d+|T12)\b",
}


@lru_cache(maxsize=1024)
def halt_kind(reason: Reason | None, detail: str | None) -> HaltKind:
    """The kind of a halt with this `reason` and `detail` in its record."""
    if reason in _BY_RULE:
        return _BY_RULE[reason]
    words = detail or reason or ""
    return next((kind for kind, pattern in _BY_WORDS.items() if re.search(pattern, words, re.IGNORECASE)), "other")
