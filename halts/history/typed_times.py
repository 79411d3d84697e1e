"""Reads a time as a person types it, such as `10:31:07 last Tuesday` or `3/9/2020 9:35 am CT`."""

import re
import time as system_time
from datetime import date, datetime, time, timedelta, timezone, tzinfo

from halts.parsing import parse_zone
from halts.readers.dates import parse_date
from state_machines.units import NEW_YORK, Instant, quoted, to_ns

_WEEKDAY = re.compile(r"(last )?(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?", re.IGNORECASE)
_WEEKDAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
_MONTHS = "january february march april may june july august september october november december".split()  # noqa: SIM905
_CLOCK = re.compile(
    r"(?:(?<=\d)T|(?<![\d:.]))(?P<hour>\d\d?)(?=:| ?[ap]\.?m\b)(?::(?P<minute>\d\d)(?::(?P<second>\d\d)"
    r"(?:[.,](?P<fraction>\d{1,9}))?)?)?(?: ?(?P<half>[ap])\.?m\b\.?)?"
    r"(?: ?(?:UTC|GMT)?(?P<sign>[+-])(?P<hours>\d\d?):?(?P<minutes>[0-5]\d)?\b)?",
    re.IGNORECASE | re.ASCII,
)
_FILLER = re.compile(r"\b(at|on|time)\b|,", re.IGNORECASE)


def typed_time(value: object, now_ns: int | None = None, *, needs_clock: bool = False) -> Instant:
    """New York's time, unless the value has a zone. A date alone means its midnight. Raises ValueError."""
    if isinstance(value, Instant):
        return value
    if not isinstance(value, str | date) or len(text := " ".join(str(value).split())) > 100:
        raise ValueError(f"expected a time like '2020-03-09 09:35', got {quoted(value)}")
    now = Instant(now_ns or system_time.time_ns())
    if text.lower() == "now":
        return now
    clock = _CLOCK.search(re.sub(r"(T[\d:.]+) (?=\d\d:\d\d$)", r"\1+", text))  # A URL turns + into a space.
    words = _FILLER.sub(" ", f"{text[: clock.start()]} {text[clock.end() :]}" if clock else text)
    words = re.sub("(?i)new york", "ET", re.sub("(?i)(?<!/)chicago", "CT", words))
    zone, words = _zone(clock, words.split())
    day = _date(words, now.to_datetime(zone).date())
    if day is None or not (clock or (words and not needs_clock)):
        raise ValueError(f"expected a time like '2020-03-09 09:35' or '10:31:07 last Tuesday', got {quoted(text)}")
    try:
        moment = datetime.combine(day, _clock(clock) if clock else time.min, zone)
    except ValueError as error:
        raise ValueError(f"{quoted(text)} is not a real time: {error}") from None
    if moment.utcoffset() != moment.replace(fold=1).utcoffset():
        raise ValueError(f"{quoted(text)} falls in a change of the clocks; add an offset such as -05:00")
    return Instant(to_ns(moment) + int(((clock and clock["fraction"]) or "0").ljust(9, "0")))


def _zone(clock: re.Match[str] | None, words: list[str]) -> tuple[tzinfo, str]:
    """The zone that is named, and the remaining words."""
    if clock and clock["sign"]:
        offset = timedelta(hours=int(clock["hours"]) % 24, minutes=int(clock["minutes"] or 0))
        return timezone(-offset if clock["sign"] == "-" else offset), " ".join(words)
    for word in words:
        try:
            return parse_zone(word), " ".join(other for other in words if other != word)
        except ValueError:
            continue
    return NEW_YORK, " ".join(words)


def _date(words: str, today: date) -> date | None:
    """A weekday means the latest one, and with `last`, the latest before today. 3/9/2020 has its month first."""
    if words.lower() in ("", "today", "yesterday"):
        return today - timedelta(words.lower() == "yesterday")
    if weekday := _WEEKDAY.fullmatch(words):
        return today - timedelta((today.weekday() - _WEEKDAYS.index(weekday[2].lower())) % 7 or 7 * bool(weekday[1]))
    words = re.sub(r"(?i)(?<=\d)(st|nd|rd|th)\b", "", _WEEKDAY.sub("", words))
    names = re.findall(r"[^\W\d]+", words)
    if not all(len(name) > 2 and any(month.startswith(name.lower()) for month in _MONTHS) for name in names):
        return None  # An unknown word may be a zone, and must not be ignored.
    for year in ("", today.year, today.year - 1):
        if (day := parse_date(f"{words} {year}", "dmy" if words.count(".") > 1 else "mdy")) and (
            not year or day <= today
        ):
            return day
    return None


def _clock(match: re.Match[str]) -> time:
    hour = int(match["hour"])
    if match["half"] and 1 <= hour <= 12:
        hour = hour % 12 + 12 * (match["half"].lower() == "p")
    return time(hour, int(match["minute"] or 0), int(match["second"] or 0))
