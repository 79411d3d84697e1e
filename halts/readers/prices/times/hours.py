"""Compares a file's times with trading hours, to detect a wrong time zone or bars stamped at their close."""

from datetime import date, timedelta
from typing import Literal
from zoneinfo import ZoneInfo

import polars as pl

from halts.readers.prices.times.parsing import DAY_NS, from_local, to_local
from state_machines.units import MINUTE_NS, NEW_YORK

InstrumentKind = Literal["index", "fund", "future"]
LocalTimes = list[tuple[date, int]]  # Each row's date and minute of the day in New York.

_CANDIDATE_ZONES = ("UTC", "America/Chicago", "America/Los_Angeles", "Europe/London", "Europe/Berlin", "Europe/Athens")
_OPEN, _CLOSE, _LAST_PRINT = 9 * 60 + 30, 16 * 60, 16 * 60 + 25
_EXTENDED = 4 * 60, 20 * 60
_EVENING = 18 * 60
_MIN_SHARE = 0.99  # The share of rows that must fall within trading hours. A few stray rows are tolerated.


def _local_times(instants: pl.Series) -> LocalTimes:
    clocks = to_local(instants.drop_nulls(), NEW_YORK)
    return [(date(1970, 1, 1) + timedelta(ns // DAY_NS), ns % DAY_NS // MINUTE_NS) for ns in clocks]


def _share_between(clock: LocalTimes, length: int, first: int, last: int) -> float:
    """The share of rows whose bar of `length` minutes overlaps the minutes of the day from `first` to `last`."""
    first, last = first - max(length - 1, 0), max(last, _CLOSE - length - 1)
    return sum(first <= minute <= last for _, minute in clock) / max(len(clock), 1)


def _share_in_futures_week(clock: LocalTimes, length: int) -> float:
    """The share of rows within futures hours, which exclude a break each evening and the weekend."""

    def is_closed(day: date, minute: int) -> bool:
        close = 17 * 60 + (30 if day.year < 2016 else 0)
        start, end = sorted((minute, minute + length))
        start += abs(length) > 5  # A short bar may hold just the closing print.
        weekend = (day.weekday(), start) > (4, close) and (day.weekday(), end) < (6, _EVENING + bool(length))
        return weekend or (close < start and end < _EVENING + bool(length))

    return 1 - sum(is_closed(*moment) for moment in clock) / max(len(clock), 1)


def zone_mismatch(
    minutes: pl.Series, length_ns: int, zone: ZoneInfo, kind: InstrumentKind
) -> tuple[str, str | None] | None:
    """Check `zone` against trading hours. Return None if the times fit, or else a message and any zone that fits.

    A bar fits if any part of it is within trading hours. `length_ns` is negative for bars stamped at their close.
    """
    length, own = int(length_ns / MINUTE_NS), _local_times(minutes)
    in_day = _share_between(own, length, _OPEN, _LAST_PRINT)
    if in_day > (_MIN_SHARE if kind == "future" else 0.9):
        return None

    def fits_regular_session(clock: LocalTimes) -> bool:
        # Funds and futures also trade outside the regular session, so their rows must start at the opening bell. A
        # future's rows must also reach the session's last hour.
        first, last = min(minute for _, minute in clock), max(minute for _, minute in clock)
        at_bell = first in (_OPEN, _OPEN + 1, _OPEN + 5, _OPEN - _OPEN % max(length, 1))
        proven = {"index": True, "fund": at_bell, "future": at_bell and last >= _CLOSE - 60}[kind]
        return proven and _share_between(clock, length, _OPEN, _LAST_PRINT) == 1

    def is_possible(clock: LocalTimes) -> bool:
        if kind == "future":
            return _share_in_futures_week(clock, length) > _MIN_SHARE
        shares = _share_between(clock, length, *_EXTENDED), _share_in_futures_week(clock, length)
        return max(shares) > _MIN_SHARE and _share_between(clock, length, _OPEN, _LAST_PRINT) > 0

    candidates = {
        candidate: clock
        for candidate in _CANDIDATE_ZONES
        if (clock := _local_times(from_local(to_local(minutes, zone), candidate)))
    }
    fitting = [candidate for candidate, clock in candidates.items() if fits_regular_session(clock)]
    if not own or (not fitting and is_possible(own)):
        return None
    candidate = next(
        iter(fitting or [candidate for candidate, clock in candidates.items() if is_possible(clock)]), None
    )
    cause = f"the times do not fit the trading hours when read in {zone.key}"
    return (f"{cause}, but they fit {candidate}" if candidate else cause), candidate


def seem_stamped_at_close(times: pl.Series, length_ns: int) -> bool:
    """Whether the times run from one bar after the opening bell to the closing bell, as bars' end times do."""
    minutes = to_local(times, NEW_YORK) % DAY_NS // MINUTE_NS
    return length_ns >= MINUTE_NS and (minutes.min(), minutes.max()) == (_OPEN + length_ns // MINUTE_NS, _CLOSE)
