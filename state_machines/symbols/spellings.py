"""Exchanges and vendors spell one security in several ways: BRK B, BRK.B, BRK-B, and BRKB for its options.

A reading is a spelling rewritten in NYSE's form. Two subjects may name the same security if they share a reading.
"""

import re
from functools import lru_cache
from string import digits

from state_machines.subjects import CLASS_PREFIX, OPTION_SERIES, STOCK_PREFIX, is_security

_PARTS = re.compile(r"[$^]?([A-Z0-9]+)(?:([ ./_$^+=#-])([A-Z0-9 ./_-]*))?")
# What vendors put around a symbol to name its exchange: NASDAQ:AAPL, AAPL US Equity, AAPL UW, AAPL.XNAS, AAPL.US.
_EXCHANGE = re.compile(
    r"^(NASDAQ|NYSE|NYSEARCA|NYSEAMERICAN|AMEX|ARCA|BATS):| (U[SWNQRPAF] Equity|U[SWQRPAF])$"
    r"|\.(US|XNAS|XNYS|XASE|ARCX|BATS|IEXG)$",
    re.IGNORECASE,
)
# Reuters' and Bloomberg's marks for an exchange that could also be a share class or a unit: AAPL.O, IBM.N, IBM UN.
_EXCHANGE_OR_SUFFIX = re.compile(r"(\.(OQ|[ONKPZ])| UN)$", re.IGNORECASE)
# The lower-case letter in BRKb, XYZr and XYZw marks a share class, a right and a when-issued share, or is a typo.
_LOWER_CASE_SUFFIX = re.compile(r"([A-Z]+)([a-oq-z])")
_LOWER_CASE_P = re.compile(r"^([A-Z]+)p([A-Z]?)$")  # The consolidated tape's mark for a preferred share.
# Reuters is reported to mark a warrant XYZ_t, a when-issued share XYZ_w, and a preferred share of no series XYZ_p.
_REUTERS_SUFFIXES = {"_t": "WS", "_w": "WI", "_p": "PR"}
_MARKS = {"+": "WS", "=": "U", "#": "WI", "$": "PR"}
_SUFFIXES = {"W": "WS", "WT": "WS", "WTA": "WSA", "WTB": "WSB", "UN": "U", "R": "RT", "RI": "RT"}
_ADJUSTED = re.compile(r"([A-Z]{1,5})[1-9]")
_SHARE_CLASS = re.compile(r" (?=[A-TV-Z]$)")  # U marks a unit.


def is_plain(ticker: str) -> bool:
    """Whether the ticker is only capitals, and so has no other reading."""
    return ticker.isascii() and ticker.isalpha() and ticker.isupper() and len(ticker) <= 10


@lru_cache(maxsize=2**16)
def readings(subject: str) -> tuple[str, ...]:
    """The possible readings of a stock's or class's name. Any other subject reads only as itself."""
    prefix, _, name = subject.partition(":")
    if is_plain(name) or not is_security(subject):
        return (subject,)
    names = dict.fromkeys([plain_name(subject).partition(":")[2], _without_exchange(prefix, name)])
    found = dict.fromkeys(reading for each in names for reading in _of_symbol(each))
    return tuple(
        f"{prefix}:{_SHARE_CLASS.sub('', each) if subject.startswith(CLASS_PREFIX) else each}" for each in found
    )


@lru_cache(maxsize=2**16)
def plain_name(subject: str) -> str:
    """A stock's or class's name without a vendor's mark for its exchange, and without an option's expiry and strike."""
    if not is_security(subject):
        return subject
    prefix, _, name = subject.partition(":")
    name = _without_exchange(prefix, name)
    return f"{prefix}:{_EXCHANGE_OR_SUFFIX.sub('', name) or name}"


def _without_exchange(prefix: str, name: str) -> str:
    if f"{prefix}:" == CLASS_PREFIX and (series := OPTION_SERIES.fullmatch(name)):
        return series["root"].upper()
    if name.startswith("$") and name.upper().endswith(".X"):  # Some brokers write an index as $SPX.X.
        return name[:-2]
    return _EXCHANGE.sub("", name).strip() or name


def _of_symbol(name: str) -> tuple[str, ...]:
    if marked := _LOWER_CASE_SUFFIX.fullmatch(name):
        root, letter = marked.groups()
        return *_of_symbol(f"{root}#" if letter == "w" else f"{root} {letter}"), name.upper()
    if suffix := _REUTERS_SUFFIXES.get(name[-2:]):
        return *_of_symbol(name.upper()), *_of_symbol(f"{name[:-2]} {suffix}")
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


def unadjusted(root: str) -> str:
    """XYZ for XYZ1. A corporate action gives a class's old series a root that ends in a digit."""
    match = _ADJUSTED.fullmatch(root)
    return match[1] if match else root


def options_on(stock: str) -> str:
    return CLASS_PREFIX + stock.removeprefix(STOCK_PREFIX)


@lru_cache(maxsize=2**16)
def _index_keys(subject: str) -> tuple[str, ...]:
    """The readings of a subject and, for a stock, of its options. A plain ticker has none that is worth indexing."""
    if is_plain(subject.partition(":")[2]):
        return ()
    return (*readings(subject), *(readings(options_on(subject)) if subject.startswith(STOCK_PREFIX) else ()))


def _stem(reading: str) -> str:
    return reading.partition(":")[2].rstrip(digits)


class Spellings:
    """An index of known subjects by reading. A subject already spelt in NYSE's form needs no entry."""

    def __init__(self) -> None:
        self._by_reading: dict[str, tuple[str, ...]] = {}
        self._variants: dict[str, set[str]] = {}  # By ticker, its other spellings and adjusted roots.

    def add(self, subject: str) -> None:
        for key in _index_keys(subject):
            self._variants.setdefault(_stem(key), set()).add(subject)
            if key.partition(":")[2] != subject.partition(":")[2] and subject not in self._by_reading.get(key, ()):
                self._by_reading[key] = (*self._by_reading.get(key, ()), subject)

    def remove(self, subject: str) -> None:
        for key in _index_keys(subject):
            if others := tuple(name for name in self._by_reading.get(key, ()) if name != subject):
                self._by_reading[key] = others
            else:
                self._by_reading.pop(key, None)
            variants = self._variants.get(_stem(key), set())
            variants.discard(subject)
            if not variants:
                self._variants.pop(_stem(key), None)

    def has_no_variant(self, ticker: str) -> bool:
        """Whether the ticker is plain, and no known stock or class is another spelling or an adjusted root of it."""
        return ticker not in self._variants and is_plain(ticker)

    def has_other(self, reading: str) -> bool:
        """Whether any known subject spells this reading in another way."""
        return reading in self._by_reading

    def of(self, subject: str) -> list[str]:
        """The subject, its readings, and every known spelling that shares one of those readings."""
        if subject not in self._by_reading and readings(subject) == (subject,):
            return [subject]
        return self._find(subject, subject.partition(":")[0], [subject, *readings(subject)])

    def stocks_under(self, option_class: str) -> list[str]:
        names = (STOCK_PREFIX + each.removeprefix(CLASS_PREFIX) for each in (option_class, *readings(option_class)))
        return self._find(option_class, STOCK_PREFIX, list(names))

    def _find(self, subject: str, prefix: str, first: list[str]) -> list[str]:
        known = (name for key in readings(subject) for name in self._by_reading.get(key, ()) if name.startswith(prefix))
        return list(dict.fromkeys([*first, *known]))
