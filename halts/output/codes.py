"""Sorts the stated reason for a halt into one of the few kinds that FIX and Databento have codes for."""

import re
from typing import Literal

from state_machines.status import Status

Kind = Literal["volatility_pause", "news_pending", "news_out", "information_requested", "order_imbalance"]

_WORDS: dict[Kind, str] = {
    "volatility_pause": r"luld|volatility",
    "news_pending": r"news pending",
    "news_out": r"news (out|released|dissemination)",
    "information_requested": r"information requested",
    "order_imbalance": r"imbalance",
}


def kind_of(status: Status) -> Kind | None:
    """The record's `kind` marks a pause. The other codes are finer than any `kind`, so they come from the words."""
    if status.kind == "luld":
        return "volatility_pause"
    found = (kind for kind, words in _WORDS.items() if re.search(words, status.detail or "", re.IGNORECASE))
    # A service of an earlier release publishes no `kind`, and then the words mark a pause too.
    return next((kind for kind in found if kind != "volatility_pause" or status.kind is None), None)


def ascii_text(text: str) -> str:
    """Escape everything but printable ASCII, so that no field can contain a delimiter."""
    return re.sub(r"[^ -~]", lambda found: ascii(found[0])[1:-1], text)
