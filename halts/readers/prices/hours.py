"""Whether a file's times fit the trading hours, which shows a wrong zone or stamping."""

from datetime import date, timedelta
from zoneinfo import ZoneInfo

import polars as pl

from halts.readers.prices.times import DAY_NS, from_local, local
from state_machines.rules.sessions import Calendar
from state_machines.units import MINUTE_NS, NEW_YORK

_RIVALS = ("UTC", "America/Chicago", "America/Los_Angeles", "Europe/London", "Europe/Berlin")
_OPEN, _CLOSE, _LAST_PRINT = 9 * 60 + 30, 16 * 60, 16 * 60 + 25
_FUTURES_BREAK = range(17 * 60 + 31, 18 * 60)  # Closed in every era, with room for bars stamped at their close.


def _clock(instants: pl.Series) -> list[tuple[date, int]]:
    """New York's date and minute of the day."""
    clocks = local(instants.drop_nulls(), NEW_YORK)
    return [(date(1970, 1, 1) + timedelta(ns // DAY_NS), ns % DAY_NS // MINUTE_NS) for ns in clocks]


def _share_open(clock: list[tuple[date, int]], length: int, future: bool, calendar: Calendar) -> float:
    first, last = _OPEN - max(length - 1, 0), max(_LAST_PRINT, _CLOSE - length - 1)

    def is_open(day: date, minute: int) -> bool:
        if not future:
            return first <= minute <= last and calendar.is_trading_day(day)
        weekend = (4, _FUTURES_BREAK.start) <= (day.weekday(), minute) < (6, _FUTURES_BREAK.stop)
        return not weekend and minute not in _FUTURES_BREAK

    return sum(is_open(*moment) for moment in clock) / max(len(clock), 1)


def doubt_zone(
    minutes: pl.Series, length_ns: int, zone: ZoneInfo, future: bool, calendar: Calendar
) -> tuple[str, bool] | None:
    """What is odd about these instants, read in `zone`, and whether that rules the zone out.

    A bar fits if any of it is within the hours. `length_ns` is negative for bars that are stamped at their close.
    """
    length = int(length_ns / MINUTE_NS)
    share = _share_open(_clock(minutes), length, future, calendar)
    if share == 1 or (share > 0.9 and not future):
        return None
    cause = f"{'some' if share else 'all'} of the times fall outside trading hours when read in {zone.key}"
    clocks = {rival: _clock(from_local(local(minutes, zone), rival)) for rival in _RIVALS}
    fitting = [rival for rival, clock in clocks.items() if _share_open(clock, length, future, calendar) == 1]
    # Funds and CFDs trade outside the index's hours, so a better fit proves little unless it starts at the bell.
    bells = (_OPEN, _OPEN + 1, _OPEN + 5, _OPEN - _OPEN % max(length, 1))
    proven = [rival for rival in fitting if future or min(minute for _, minute in clocks[rival]) in bells]
    if fitting:
        return f"{cause}, but they fit {(proven or fitting)[0]}", bool(proven) or not share
    return (cause, not share) if future or share < 0.5 else None


def seem_stamped_at_close(times: pl.Series, length_ns: int) -> bool:
    minutes = local(times, NEW_YORK) % DAY_NS // MINUTE_NS
    return length_ns >= MINUTE_NS and (minutes.min(), minutes.max()) == (_OPEN + length_ns // MINUTE_NS, _CLOSE)
