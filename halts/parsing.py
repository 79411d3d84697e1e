"""msgspec hooks for prices, times, durations and time zones, and readable messages for validation errors."""

import re
from collections.abc import Callable
from decimal import Decimal
from functools import lru_cache
from typing import Any, TypeVar
from zoneinfo import ZoneInfo

import msgspec
from msgspec import ValidationError

from halts.errors import InputError
from state_machines.units import CHICAGO, NEW_YORK, Duration, Instant, Price, nanoseconds_of, quoted

_AT = re.compile(r"(.*?)(?: - at `(?:key` in `)?\$\.?(.*)`)?", re.DOTALL)
MAX_CAUSE_LENGTH = 300

# Abbreviations map to regional zones, not fixed offsets, because people write EST for New York time all year.
ZONE_NAMES = dict.fromkeys(("ET", "EST", "EDT", "NY", "EASTERN"), NEW_YORK.key)
ZONE_NAMES |= dict.fromkeys(("CT", "CST", "CDT", "CENTRAL"), CHICAGO.key)
ZONE_NAMES |= dict.fromkeys(("MST", "MDT"), "America/Denver")
ZONE_NAMES |= dict.fromkeys(("PT", "PST", "PDT"), "America/Los_Angeles")
ZONE_NAMES |= dict.fromkeys(("CET", "CEST"), "Europe/Berlin") | dict.fromkeys(("EET", "EEST"), "Europe/Athens")
ZONE_NAMES |= dict.fromkeys(("Z", "UTC", "GMT"), "UTC") | {"BST": "Europe/London"}

T = TypeVar("T")


def parse_zone(name: object) -> ZoneInfo:
    try:
        return ZoneInfo(ZONE_NAMES.get(str(name).upper(), str(name)))
    except (KeyError, ValueError, OSError):
        raise ValueError(f"expected a time zone like America/Chicago or UTC, got {quoted(name)}") from None


# Cached because prices repeat, and parsing a price costs more than the rest of handling a tick.
_price_from = lru_cache(maxsize=8192)(Price.parse)


def from_text(kind: type, value: Any) -> Any:
    """The msgspec `dec_hook`: parse a value as an Instant, Price, Duration or ZoneInfo."""
    form = type(value)
    if kind is Instant and form is str:
        return Instant(nanoseconds_of(value))
    if kind is Price and ((form is str and len(value) < 20) or form is int or (form is Decimal and value.is_finite())):
        return _price_from(value)
    if kind is Instant or kind is Price or kind is Duration:
        return kind.parse(value)
    if kind is ZoneInfo:
        return parse_zone(value)
    raise NotImplementedError(kind)


def to_text(value: Any) -> str:
    """The msgspec `enc_hook`: the inverse of `from_text`."""
    if isinstance(value, Instant | Price | Duration | ZoneInfo):
        return str(value)
    raise NotImplementedError(type(value))


def printable(text: str) -> str:
    """Escape control characters, so that users' text cannot send commands to a terminal."""
    return text if text.isprintable() else "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def place_and_cause(error: ValidationError) -> tuple[str, str]:
    """Split a msgspec error into the path of the bad field and a cause in plain words."""
    match = _AT.fullmatch(str(error))
    assert match
    cause = match[1].replace("Object missing required field", "missing").replace("Object contains ", "")
    cause = cause.replace("Invalid enum value", "unknown value").replace("`", "'")
    cause = re.sub(r"'str' matching regex .*A-Z.*", "a symbol of 1 to 12 capitals and digits", cause)
    return match[2] or "", printable(cause[:1].lower() + cause[1:MAX_CAUSE_LENGTH])


def convert(value: Any, kind: type[T], where: str, key: str = "") -> T:
    """Convert parsed data to `kind`, or raise an InputError that names the file (`where`), the key and the cause."""
    try:
        return msgspec.convert(value, kind, dec_hook=from_text)
    except ValidationError as error:
        place, cause = place_and_cause(error)
        # A rulebook names the steps of a ladder, so report `limits.10` instead of a list index such as `limits[2]`.
        if (step := re.match(r"(\w+)\[(\d+)\]", place)) and isinstance(item := value[step[1]][int(step[2])], dict):
            place = place.replace(step[0], f"{step[1]}.{item['name']}", 1) if "name" in item else place
        raise InputError(": ".join(filter(None, (where, ".".join(filter(None, (key, place))), cause)))) from None


def option(flag: str, parse: Callable[[Any], T], value: object) -> T:
    """Parse a command-line option's value, or raise an InputError that names the flag."""
    try:
        return parse(value)
    except ValueError as error:
        raise InputError(f"{flag}: {error}") from None
