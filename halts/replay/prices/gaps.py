"""Warns of the hours of a session for which a price file has no price, since a halt in them would be missed."""

from collections.abc import Callable, Iterator

import polars as pl

from halts.readers.prices import PriceFile
from halts.replay.date_gaps import LONGEST_GAP_NS
from state_machines.rules.schedule import Schedule
from state_machines.units import HOUR_NS, NEW_YORK, Instant

LONGEST_SILENCE_NS = HOUR_NS
MAX_GAPS_NAMED = 5


def with_gap_warnings(file: PriceFile, schedule: Schedule, warn: Callable[[str], None]) -> Iterator[pl.DataFrame]:
    """Yield the file's batches unchanged, and warn of each long gap between two rows."""
    bar_ns, named = file.bar_ns or 0, 0
    last = pl.Series([None], dtype=pl.Int64)
    for frame in file.batches():
        times = frame["time_ns"]
        steps, last = pl.concat([last, times]).diff()[1:], times[-1:]
        # A longer gap is refused as a mistyped year.
        for row in steps.is_between(bar_ns + LONGEST_SILENCE_NS + 1, LONGEST_GAP_NS).arg_true():
            if named == MAX_GAPS_NAMED:
                break
            missed = _session_hours(file.symbol, schedule, times[row] - steps[row] + bar_ns, times[row])
            if (missed_ns := sum(end_ns - start_ns for start_ns, end_ns in missed)) > LONGEST_SILENCE_NS:
                named += 1
                warn(
                    f"Warning: {file.name}:{frame['line'][row]}: no price from {_clock(missed[0][0])} to "
                    f"{_clock(missed[-1][1])} New York time, so a halt in those {missed_ns / HOUR_NS:,.1f} hours of "
                    f"trading would be missed{' (any further gaps are not named)' if named == MAX_GAPS_NAMED else ''}"
                )
        yield frame


def _session_hours(symbol: str, schedule: Schedule, from_ns: int, to_ns: int) -> list[tuple[int, int]]:
    """The parts of the symbol's sessions that lie between two instants."""
    contract, day = schedule.symbols.contracts.get(symbol), schedule.day_at(from_ns)
    parts: list[tuple[int, int]] = []
    while day.start_ns < to_ns:
        sessions = day.sessions[contract.subject] if contract else [day.nyse]
        parts += ((max(session.start_ns, from_ns), min(session.end_ns, to_ns)) for session in sessions)
        day = schedule.day(day.next_date)
    return [(start_ns, end_ns) for start_ns, end_ns in parts if start_ns < end_ns]


def _clock(time_ns: int) -> str:
    return f"{Instant(time_ns).to_datetime(NEW_YORK):%Y-%m-%d %H:%M}"
