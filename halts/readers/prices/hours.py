"""Checks a file's times against the trading hours, which reveals a wrong time zone or way of stamping bars."""

from datetime import date, timedelta
from typing import Literal
from zoneinfo import ZoneInfo

import polars as pl

from halts.readers.prices.times import DAY_NS, from_local, local
from state_machines.units import MINUTE_NS, NEW_YORK

Trades = Literal["index", "fund", "future"]
Clock = list[tuple[date, int]]  # New York's dates and minutes of the day.

_RIVALS = ("UTC", "America/Chicago", "America/Los_Angeles", "Europe/London", "Europe/Berlin", "Europe/Athens")
_OPEN, _CLOSE, _LAST_PRINT = 9 * 60 + 30, 16 * 60, 16 * 60 + 25
_EXTENDED = 4 * 60, 20 * 60
_EVENING = 18 * 60
_FITS = 0.99  # A stray row is no evidence.


def _clock(instants: pl.Series) -> Clock:
    clocks = local(instants.drop_nulls(), NEW_YORK)
    return [(date(1970, 1, 1) + timedelta(ns // DAY_NS), ns % DAY_NS // MINUTE_NS) for ns in clocks]


def _share_between(clock: Clock, length: int, first: int, last: int) -> float:
    first, last = first - max(length - 1, 0), max(last, _CLOSE - length - 1)
    return sum(first <= minute <= last for _, minute in clock) / max(len(clock), 1)


def _share_in_futures_week(clock: Clock, length: int) -> float:
    """Futures, and the CFDs that follow them, rest each evening and at the weekend."""

    def is_closed(day: date, minute: int) -> bool:
        close = 17 * 60 + (30 if day.year < 2016 else 0)
        start, end = sorted((minute, minute + length))
        start += abs(length) > 5  # A short bar may hold just the closing print.
        weekend = (day.weekday(), start) > (4, close) and (day.weekday(), end) < (6, _EVENING + bool(length))
        return weekend or (close < start and end < _EVENING + bool(length))

    return 1 - sum(is_closed(*moment) for moment in clock) / max(len(clock), 1)


def doubt_zone(minutes: pl.Series, length_ns: int, zone: ZoneInfo, trades: Trades) -> tuple[str, str | None] | None:
    """How these instants contradict `zone`, if they do, and a zone that they fit.

    A bar fits if any of it is within the hours. `length_ns` is negative for bars that are stamped at their close.
    """
    length, own = int(length_ns / MINUTE_NS), _clock(minutes)
    in_day = _share_between(own, length, _OPEN, _LAST_PRINT)
    if in_day > (_FITS if trades == "future" else 0.9):
        return None

    def is_stock_day(clock: Clock) -> bool:
        # Funds and futures also trade outside it, so for them the file must start at the bell, or fill the day.
        first, last = min(minute for _, minute in clock), max(minute for _, minute in clock)
        at_bell = first in (_OPEN, _OPEN + 1, _OPEN + 5, _OPEN - _OPEN % max(length, 1))
        proven = {"index": True, "fund": at_bell, "future": at_bell and last >= _CLOSE - 60}[trades]
        return proven and _share_between(clock, length, _OPEN, _LAST_PRINT) == 1

    def is_possible(clock: Clock) -> bool:
        if trades == "future":
            return _share_in_futures_week(clock, length) > _FITS
        shares = _share_between(clock, length, *_EXTENDED), _share_in_futures_week(clock, length)
        return max(shares) > _FITS and _share_between(clock, length, _OPEN, _LAST_PRINT) > 0

    rivals = {rival: clock for rival in _RIVALS if (clock := _clock(from_local(local(minutes, zone), rival)))}
    fitting = [rival for rival, clock in rivals.items() if is_stock_day(clock)]
    if not own or (not fitting and is_possible(own)):
        return None
    rival = next(iter(fitting or [rival for rival, clock in rivals.items() if is_possible(clock)]), None)
    cause = f"the times do not fit the trading hours when read in {zone.key}"
    return (f"{cause}, but they fit {rival}" if rival else cause), rival


def seem_stamped_at_close(times: pl.Series, length_ns: int) -> bool:
    minutes = local(times, NEW_YORK) % DAY_NS // MINUTE_NS
    return length_ns >= MINUTE_NS and (minutes.min(), minutes.max()) == (_OPEN + length_ns // MINUTE_NS, _CLOSE)
