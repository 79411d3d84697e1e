"""Times and prices as integers, and their exact conversion from and to text."""

import re
from datetime import UTC, date, datetime, time, timedelta, tzinfo
from decimal import ROUND_HALF_EVEN, Decimal, InvalidOperation
from functools import lru_cache
from typing import Self
from zoneinfo import ZoneInfo

SECOND_NS = 10**9
MINUTE_NS = 60 * SECOND_NS
HOUR_NS = 60 * MINUTE_NS
NEVER_NS = 2**63 - 1

PRICE_SCALE = 10**9
PRICE_CEILING = 10**9 * PRICE_SCALE  # Keeps every price inside a 64-bit column.

CHICAGO = ZoneInfo("America/Chicago")
NEW_YORK = ZoneInfo("America/New_York")
YEARS = range(1970, 2100)  # The holiday calendar ends with 2100.

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_ISO_TIME = re.compile(
    r"(\d{4}-\d\d-\d\d[Tt ]\d\d:\d\d(?::\d\d)?)(?:(?<=:\d\d:\d\d)[.,](\d{1,9}))?([Zz]|[+-]\d\d(?::?\d\d)?)?", re.ASCII
)
_DECIMAL = re.compile(r"\s*[+-]?(\d{1,30}\.?\d{0,30}|\.\d{1,30})([eE][+-]?\d{1,3})?\s*", re.ASCII)
_FRACTION = re.compile(r"\s*(?:(\d{1,9})[ -])?(\d{1,9})/(\d{1,9})\s*", re.ASCII)
_DURATION = re.compile(r"(\d{1,6}(?:\.\d{1,3})?) ?(ms|s|m|min|h)", re.ASCII)
_DURATION_UNITS_NS = {"ms": SECOND_NS // 1000, "s": SECOND_NS, "m": MINUTE_NS, "min": MINUTE_NS, "h": HOUR_NS}


def quoted(value: object, width: int = 60) -> str:
    """A user's input, escaped and shortened for an error message."""
    text = str(value) if isinstance(value, Decimal) else repr(value)
    return text if len(text) <= width else text[: width - 3] + "..."


class Instant(int):
    """Nanoseconds since 1970, UTC. It prints as ISO 8601."""

    __slots__ = ()

    @classmethod
    def parse(cls, value: object) -> Self:
        match = _ISO_TIME.fullmatch(value) if isinstance(value, str) else None
        if match is None and isinstance(value, datetime):
            return cls.parse(value.isoformat())
        if match is None:
            raise ValueError(f"expected a time like 2020-03-09T09:34:13-04:00, got {quoted(value)}")
        second, fraction, offset = match.groups()
        return cls(_second_ns(second, offset) + (int(fraction.ljust(9, "0")) if fraction else 0))

    def to_datetime(self, zone: tzinfo = UTC) -> datetime:
        """The same moment, cut to microseconds."""
        return (_EPOCH + timedelta(microseconds=self // 1000)).astimezone(zone)

    def __str__(self) -> str:
        return time_text(self)

    __repr__ = __str__


_NS_PER_UNIT: dict[int, int] = {places: 10 ** (9 - places) for places in range(1, 10)}
_UTC_SECONDS: dict[str, int] = {}  # Cache of parsed seconds, keyed by the text up to the decimal point.
_parse_instant = lru_cache(maxsize=256)(Instant.parse)


def nanoseconds_of(text: str) -> int:
    """Like `Instant.parse`, but faster for a UTC time in a recently parsed second."""
    second_ns, digits = _UTC_SECONDS.get(text[:20]), text[20:-1]
    if second_ns and text[-1] == "Z" and digits.isdigit() and text.isascii() and len(text) <= 30:
        return second_ns + int(digits) * _NS_PER_UNIT[len(digits)]
    time_ns = _parse_instant(text)
    if text[19:20] == "." and text[-1] == "Z":
        if len(_UTC_SECONDS) > 256:
            _UTC_SECONDS.clear()
        _UTC_SECONDS[text[:20]] = time_ns - time_ns % SECOND_NS
    return time_ns


@lru_cache(maxsize=256)  # An event's time recurs in each record that the event causes.
def time_text(time_ns: int) -> str:
    seconds, nanoseconds = divmod(time_ns, SECOND_NS)
    if not nanoseconds:
        return _second_text(seconds) + "Z"
    return f"{_second_text(seconds)}.{str(SECOND_NS + nanoseconds)[1:].removesuffix('000').removesuffix('000')}Z"


# Many ticks share a second, so the calendar arithmetic is cached by second.
@lru_cache(maxsize=256)
def _second_ns(second: str, offset: str | None) -> int:
    if offset is None:
        raise ValueError(f"the time {second} has no offset: end it with Z or one like -05:00")
    try:
        moment = datetime.fromisoformat(second + offset.upper())
    except ValueError as error:
        raise ValueError(f"{second}{offset} is not a real time: {error}") from None
    if moment.year not in YEARS:
        raise ValueError(f"expected a year from {YEARS[0]} to {YEARS[-1]}, got {moment.year}")
    return to_ns(moment)


@lru_cache(maxsize=256)
def _second_text(seconds: int) -> str:
    return f"{_EPOCH + timedelta(seconds=seconds):%Y-%m-%dT%H:%M:%S}"


def to_ns(moment: datetime) -> int:
    return (moment - _EPOCH) // timedelta(microseconds=1) * 1000


def local_ns(day: date, clock: time, zone: tzinfo) -> int:
    return to_ns(datetime.combine(day, clock, zone))


def chicago_date(time_ns: int) -> date:
    return datetime.fromtimestamp(time_ns // SECOND_NS, CHICAGO).date()


class Price(int):
    """A positive price in billionths."""

    __slots__ = ()

    @classmethod
    def parse(cls, value: object) -> Self:
        """From a number, decimal text or a fraction such as "4 1/8". Digits past the ninth place are rounded."""
        if isinstance(value, str) and value.isascii() and len(value) < 20:
            whole, _, places = value.partition(".")
            if whole.isdigit() and len(places) <= 9 and (places.isdigit() or not places):
                scaled = int(whole + places.ljust(9, "0"))
                if 0 < scaled < PRICE_CEILING:
                    return cls(scaled)
        number = _to_decimal(value)
        if not number.is_finite() or not 0 < number < PRICE_CEILING // PRICE_SCALE:
            raise ValueError(
                f"expected a price above 0 and below {PRICE_CEILING // PRICE_SCALE:,}, got {quoted(value)}"
            )
        scaled = int(number.scaleb(9).to_integral_value(ROUND_HALF_EVEN))
        if scaled == 0:
            raise ValueError(f"the price {quoted(value)} is 0 at nine decimal places")
        return cls(scaled)

    def __str__(self) -> str:
        return price_text(self)

    __repr__ = __str__


def _to_decimal(value: object) -> Decimal:
    if isinstance(value, Decimal | int | float) and not isinstance(value, bool):
        return Decimal(repr(float(value))) if isinstance(value, float) else Decimal(value)
    if isinstance(value, str):
        if _DECIMAL.fullmatch(value):
            return Decimal(value)
        if fraction := _FRACTION.fullmatch(value):
            whole, numerator, denominator = fraction.groups("0")
            try:
                return Decimal(whole) + Decimal(numerator) / Decimal(denominator)
            except (ZeroDivisionError, InvalidOperation):
                pass
    raise ValueError(f'expected a price like "2764.21", got {quoted(value)}')


@lru_cache(maxsize=4096)
def price_text(price: int) -> str:
    """At least two decimal places, and as many more as the price has."""
    digits = str(abs(price)).zfill(10)
    return f"{'-' * (price < 0)}{digits[:-9]}.{digits[-9:-7]}{digits[-7:].rstrip('0')}"


def price_decimal(price: int | None) -> Decimal | None:
    return None if price is None else Decimal(price_text(price))


class Duration(int):
    """A length of time in nanoseconds, written like "90s", "15m" or "2h"."""

    __slots__ = ()

    @classmethod
    def parse(cls, value: object) -> Self:
        match = _DURATION.fullmatch(value.strip()) if isinstance(value, str) else None
        if match is None:
            raise ValueError(f'expected a duration like "90s", "15m" or "2h", got {quoted(value)}')
        return cls(Decimal(match[1]) * _DURATION_UNITS_NS[match[2]])

    def __str__(self) -> str:
        for unit_ns, name in ((HOUR_NS, "hour"), (MINUTE_NS, "minute")):
            if self and self % unit_ns == 0:
                return f"{self // unit_ns} {name}{'s' * (self != unit_ns)}"
        return f"{Decimal(self) / SECOND_NS:f} second{'s' * (self != SECOND_NS)}"
