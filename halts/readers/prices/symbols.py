"""Works out which symbol a file holds, from its name, its titles or its symbol column."""

import re
from functools import cache, lru_cache

from halts.rulebooks.rulebook import Rulebook
from state_machines.symbols.contracts import Symbols

_MONTH = r"(?:[FGHJKMNQUVXZ]\d{1,4}|\d!)?"


@cache
def _bundled() -> Symbols:
    return Rulebook().symbols


def funds(symbols: Symbols) -> dict[str, tuple[str, int]]:
    """Map each fund to the index that it tracks and the ratio of index to fund price, such as SPY to (SPX, 10)."""
    return {fund: (symbol, times) for symbol, index in symbols.indexes.items() for fund, times in index.funds.items()}


@lru_cache(maxsize=4)
def _patterns(symbols: Symbols) -> dict[str, re.Pattern[str]]:
    def either(*names: str) -> str:
        return "|".join("[ _-]?".join(map(re.escape, name.upper().split())) for name in names)

    spellings = {symbol: either(symbol, *index.spellings) for symbol, index in symbols.indexes.items()}
    spellings |= {s: f"(?:{either(s, *each.other_names)}){_MONTH}" for s, each in symbols.contracts.items()}
    spellings |= {fund: fund for fund in funds(symbols)}
    return {name: re.compile(rf"(?<![^\W_])(?:{words})(?![^\W\d_])") for name, words in spellings.items()}


def instruments(words: str, symbols: Symbols | None = None) -> set[str]:
    """The symbols that a text mentions. The default `symbols` are the bundled ones, which suffice to find a header."""
    words, symbols = words.upper(), symbols or _bundled()
    found = {name for name, pattern in _patterns(symbols).items() if pattern.search(words)}
    # A description of a fund or a future also mentions its index, which is not the file's instrument.
    if found & funds(symbols).keys() or re.search("FUTURE|E-?MINI|ETF", words):
        found -= symbols.indexes.keys()
    return found
