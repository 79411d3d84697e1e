"""Translates Nasdaq's halt reason codes, and recognises market-wide halts."""

import re
from functools import lru_cache

from halts.readers.pauses import is_volatility_pause

DELETED = "D"
_WORDS = {
    "T1": "news pending",
    "T2": "news out",
    "T3": "news out, with resumption times",
    "T5": "volatility pause",
    "T6": "unusual market activity",
    "T7": "volatility pause, with quotes only",
    "T8": "fund's underlying halted",
    "T12": "information requested",
    "H4": "regulatory: listing rules not met",
    "H9": "regulatory: filings overdue",
    "H10": "regulatory: suspended by the SEC",
    "H11": "regulatory: another market's concern",
    "O1": "operational halt",
    "IPO1": "new issue, not yet trading",
    "IPOQ": "new issue, with quotes only",
    "IPOE": "new issue, with the wait extended",
    **dict.fromkeys(("LUDP", "LUDS", "M"), "volatility pause"),
    "M1": "corporate action",
    "M2": "no quote available",
    **{f"MWC{level}": f"market-wide level {level}" for level in (1, 2, 3)},
    "MWC0": "market-wide carry-over",
    "MWCQ": "market-wide resumption",
    "R1": "new issue available",
    "R2": "issue available",
    "R4": "listing questions resolved",
    "R9": "filings now made",
    "C3": "no news is coming",
    "C4": "listing rules now met",
    "C9": "filings now made",
    "C11": "ended by another regulator",
    DELETED: "deleted from the market",
}
_MARKET_WIDE = re.compile(r"\bMWC|market.?wide", re.IGNORECASE)
_NO_NEW_HALT = re.compile(r"MWC[0Q]|carry|resum", re.IGNORECASE)


@lru_cache(maxsize=256)
def codes_in(reason: str) -> tuple[str, ...]:
    """The Nasdaq codes in a reason, or none if the reason has any other text."""
    codes = re.findall(r"[^\s,/;]+", reason.upper())
    return tuple(codes) if all(code in _WORDS for code in codes) else ()


@lru_cache(maxsize=256)
def in_words(reason: str) -> str:
    words = "; ".join(f"{code}, {_WORDS[code]}" for code in codes_in(reason))
    return (words or reason or "regulatory")[:500]


def is_market_wide(reason: str) -> bool:
    return _MARKET_WIDE.search(reason) is not None


def is_pause(reason: str) -> bool:
    return is_volatility_pause(in_words(reason)) and not is_market_wide(reason)


@lru_cache(maxsize=256)
def level_of(reason: str) -> int | None:
    """The level of the market-wide halt that this reason starts, or None. An unstated level is taken as level 1."""
    if not is_market_wide(reason) or _NO_NEW_HALT.search(reason):
        return None
    return int(level[0]) if (level := re.search(r"(?<!\d)[1-3](?!\d)", reason)) else 1
