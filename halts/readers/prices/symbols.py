"""Which instrument a file's name, titles or symbol column speak of."""

import re

FUNDS = {"SPY": ("SPX", 10), "DIA": ("DJIA", 100)}  # The index that each follows, and how many times larger it is.

_CONTRACT = r"(?:[FGHJKMNQUVXZ]\d{1,4}|\d!)?"
_SPELLINGS = {
    "SPX": r"SPX(?:USD)?|GSPC|INX|S[&N]?P[ _-]?500|USA?500(?:IDXUSD)?",
    "DJIA": r"DJIA?|DOW[ _-]?JONES|USA?30(?:IDXUSD)?",
    "ES": rf"M?ES{_CONTRACT}",
    "YM": rf"M?YM{_CONTRACT}",
    "SPY": "SPY",
    "DIA": "DIA",
}
_PATTERNS = {name: re.compile(rf"(?<![^\W_])(?:{words})(?![^\W\d_])") for name, words in _SPELLINGS.items()}


def instruments(words: str) -> set[str]:
    words = words.upper()
    found = {name for name, pattern in _PATTERNS.items() if pattern.search(words)}
    # A fund or a future is described by the index that it follows.
    if found & FUNDS.keys() or re.search("FUTURE|E-?MINI|ETF", words):
        found -= {"SPX", "DJIA"}
    return found
