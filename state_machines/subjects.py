"""How subjects are named. A subject is anything that has a status: a venue, a future, a stock or an option class."""

import re

EXCHANGES = ("CME", "CBOT")  # The futures exchanges.
VENUES = ("NYSE", *EXCHANGES, "CBOE")
STOCK_PREFIX = "STOCK:"
CLASS_PREFIX = "CBOE:"

# An option's OCC symbol as vendors write it: AAPL  200320C00300000, O:AAPL200320C00300000 or .AAPL200320C300.
OPTION_SERIES = re.compile(
    r"(?:O:|\.)?(?P<root>[A-Z][A-Z0-9./]{0,5}?) *(?:20)?\d{6}[CP]\d{1,8}(?:\.\d+)?(?:\.OPRA)?", re.I
)
# A future with its delivery month (ESH0, ESH20, /ESH2020), or a vendor's name for the lead month (/ES, ES=F).
FUTURE = re.compile(
    r"/?(?P<root>[A-Z][A-Z0-9]{1,3}?)(?P<month>[FGHJKMNQUVXZ])(?P<year>\d\d?|\d{4})"
    r"|/(?P<root_after_slash>\w+)|(?P<root_before_equals>\w+)=F",
    re.I,
)


def is_security(subject: str) -> bool:
    """Whether the subject is a stock or an option class, as opposed to a venue or a futures contract."""
    return subject.startswith((STOCK_PREFIX, CLASS_PREFIX))


def is_instrument(name: str) -> bool:
    """Whether a name with no prefix is that of an option series or a future."""
    return bool(OPTION_SERIES.fullmatch(name) or FUTURE.fullmatch(name))
