"""Exchanges and vendors spell one security in several ways: BRK B, BRK.B, BRK-B, and BRKB for its options.

A reading is a spelling rewritten in NYSE's form. Two subjects may name the same security if they share a reading.
"""

import re
from functools import lru_cache

from state_machines.events import CLASS_PREFIX, STOCK_PREFIX, is_security

_PARTS = re.compile(r"[$^]?([A-Z0-9]+)(?:([ ./_$^+=#-])([A-Z0-9 ./_-]*))?")
_LOWER_CASE_P = re.compile(r"^([A-Z]+)p([A-Z]?)$")  # The consolidated tape's mark for a preferred share.
_MARKS = {"+": "WS", "=": "U", "#": "WI", "$": "PR"}
_SUFFIXES = {"W": "WS", "WT": "WS", "WTA": "WSA", "WTB": "WSB", "UN": "U", "R": "RT", "RI": "RT"}
_SHARE_CLASS = re.compile(r" (?=[A-TV-Z]$)")  # U marks a unit.


@lru_cache(maxsize=2**16)
def readings(subject: str) -> tuple[str, ...]:
    """The possible readings of a stock's or class's name. Any other subject reads only as itself."""
    if not is_security(subject):
        return (subject,)
    prefix, _, name = subject.partition(":")
    found = _of_symbol(name)
    return tuple(
        f"{prefix}:{_SHARE_CLASS.sub('', each) if subject.startswith(CLASS_PREFIX) else each}" for each in found
    )


def _of_symbol(name: str) -> tuple[str, ...]:
    name = _LOWER_CASE_P.sub(r"\1 PR\2", name).upper()
    if not (parts := _PARTS.fullmatch(name)):
        return (name,)
    root, mark, suffix = parts[1], parts[2], re.sub("[ ./_-]", "", parts[3] or "")
    if mark in _MARKS:
        suffixes = [_MARKS[mark] + suffix]
    elif mark == "^":
        suffixes = [f"PR{suffix}" if suffix else "RT"]
    else:
        suffixes = [f"PR{suffix[1]}" if re.fullmatch("P[^R]", suffix) else _SUFFIXES.get(suffix, suffix)]
        if mark == "-" and len(suffix) < 2:  # Yahoo means a share class by the dash, and Nasdaq a preferred share.
            suffixes = [*filter(None, suffixes), f"PR{suffix}"]
    return tuple(f"{root} {each}".rstrip() for each in suffixes)


def options_on(stock: str) -> str:
    return CLASS_PREFIX + stock.removeprefix(STOCK_PREFIX)


class Spellings:
    """An index of known subjects by reading. A subject already spelt in NYSE's form needs no entry."""

    def __init__(self) -> None:
        self._by_reading: dict[str, tuple[str, ...]] = {}

    def add(self, subject: str) -> None:
        keys = list(readings(subject))
        if subject.startswith(STOCK_PREFIX):
            keys += readings(options_on(subject))
        for key in keys:
            if key.partition(":")[2] != subject.partition(":")[2] and subject not in self._by_reading.get(key, ()):
                self._by_reading[key] = (*self._by_reading.get(key, ()), subject)

    def of(self, subject: str) -> list[str]:
        """The subject, its readings, and every known spelling that shares one of those readings."""
        return self._find(subject, subject.partition(":")[0], [subject, *readings(subject)])

    def stocks_under(self, option_class: str) -> list[str]:
        names = (STOCK_PREFIX + each.removeprefix(CLASS_PREFIX) for each in (option_class, *readings(option_class)))
        return self._find(option_class, STOCK_PREFIX, list(names))

    def _find(self, subject: str, prefix: str, first: list[str]) -> list[str]:
        known = (name for key in readings(subject) for name in self._by_reading.get(key, ()) if name.startswith(prefix))
        return list(dict.fromkeys([*first, *known]))
