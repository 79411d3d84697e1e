"""Detects times on a 12-hour clock with no AM or PM, and moves the afternoon's rows to where they belong."""

from collections.abc import Iterator
from zoneinfo import ZoneInfo

import polars as pl

from halts.errors import InputError
from halts.readers.prices.formats.table import Table
from halts.readers.prices.times.parsing import DAY_NS, to_local
from state_machines.units import HOUR_NS, NEW_YORK, Instant

_HALF_DAY_NS = 12 * HOUR_NS
# The stocks' day in New York, with room for the prints around it. A 12-hour time has at most one reading within it.
_DAYTIME_NS = 9 * HOUR_NS, 17 * HOUR_NS


def with_afternoons(
    frames: Iterator[pl.DataFrame], table: Table, zone: ZoneInfo, *, stated: bool, newest_first: bool, is_future: bool
) -> Iterator[pl.DataFrame]:
    """Yield batches in file order, with the times of a 12-hour clock corrected. `stated` means `--clock-hours 12`.

    An hour of 0 or above 12 shows a 24-hour clock. A step back from late morning to an early hour of the same date
    shows a 12-hour clock. With neither sign, an index's file is refused if its rows at night would fit the stocks'
    day 12 hours later. Futures do trade at night, so their times are taken as written.
    """

    def refusal(rows: pl.DataFrame, remedy: str) -> InputError:
        written = f"{Instant(rows['time_ns'][0]).to_datetime(zone):%H:%M:%S}"
        return table.error(f"'{written}' could be AM or PM on a 12-hour clock: {remedy}", rows["line"][0])

    is_12_hour, all_daytime, doubt = stated, True, None
    last = pl.Series([None], dtype=pl.Int64)
    for frame in frames:
        times, before = frame["time_ns"], last
        last = times[-1:]
        if _is_plain_morning(pl.concat([before, times]), zone):
            yield frame
            continue
        hours = to_local(times, zone) // HOUR_NS  # Counted from 1970, so that they tell dates apart too.
        if not is_12_hour and not (hours % 24).is_between(1, 12).all():
            yield frame
            yield from frames
            return
        afternoon = _is_daytime(times + _HALF_DAY_NS) & (hours % 24 < 12)
        daytime = afternoon | _is_daytime(times)
        all_daytime = all_daytime and daytime.all()
        steps = pl.concat([to_local(before, zone) // HOUR_NS, hours]).diff()[1:] * (-1 if newest_first else 1)
        if not is_12_hour and (steps_back := steps.is_between(-11, -5)).any():
            if not all_daytime:
                raise refusal(frame.filter(steps_back), "write AM or PM after each time, or say --clock-hours 24")
            if doubt:  # Rows of the afternoon have already been yielded as they were written.
                raise doubt
            table.warn("the clock has 12 hours and no AM or PM, so its early hours are read as the afternoon")
            is_12_hour = True
        if is_12_hour:
            if not all_daytime:
                raise refusal(frame.filter(~daytime), "a time outside the stocks' day needs AM or PM")
            frame = frame.with_columns(time_ns=times + afternoon.cast(pl.Int64) * _HALF_DAY_NS)
        elif afternoon.any():
            doubt = doubt or refusal(frame.filter(afternoon), "say --clock-hours 12 or --clock-hours 24")
        yield frame
    if doubt and all_daytime and not is_future:
        raise doubt


def _is_plain_morning(times: pl.Series, zone: ZoneInfo) -> bool:
    """Whether the times lie within four hours of one morning's trading, and so read the same on either clock.

    Only the earliest and the latest are converted, since converting every row costs as much as reading it.
    """
    ends = pl.Series([times.min(), times.max()], dtype=pl.Int64)
    if ends.has_nulls() or ends[1] - ends[0] >= 4 * HOUR_NS:
        return False
    return _is_daytime(ends).all() and (to_local(ends, zone) // HOUR_NS % 24).is_between(1, 12).all()


def _is_daytime(times: pl.Series) -> pl.Series:
    return (to_local(times, NEW_YORK) % DAY_NS).is_between(*_DAYTIME_NS)
