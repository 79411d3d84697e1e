"""What the dashboard shows of a kept day: its records, and prices for charts."""

from datetime import date

import polars as pl

from halts.engine import codec
from halts.history.days import UTC_TIME
from halts.history.folder import Folder
from halts.history.timeline import Timeline, frame_of
from state_machines.status import Status
from state_machines.symbols.spellings import readings
from state_machines.units import SECOND_NS

# A chart's line is broken by a silence of this length, if that is also several times the usual gap between prices.
SHORTEST_GAP_NS = 30 * SECOND_NS
USUAL_GAPS = 5


def _timeline(folder: Folder, day: date, name: str | None) -> Timeline:
    found = folder.day(day)
    return folder.part_at(found.start_ns, name).timeline if found else Timeline(frame_of([]))


def records(folder: Folder, day: date, name: str | None = None) -> list[Status]:
    """The halts in force when the day began, and then its status records. A `name` leaves out unrelated securities."""
    timeline = _timeline(folder, day, name)
    is_shown = (pl.col("time") >= timeline.start_ns) | pl.col("record").str.contains('"state":"halted"', literal=True)
    rows = timeline.changes.filter(is_shown, type="status")
    return list(map(codec.decode_status, rows["record"].drop_nulls()))


def prices(folder: Folder, day: date, symbol: str, timeline: Timeline | None = None) -> pl.DataFrame:
    """The `time` and `price` of a symbol such as SPX or STOCK:XYZ. A null price marks an outage or a silence.

    A caller that has a `timeline` of the day can pass it, which saves reading the day's outages again.
    """
    found = folder.day(day)
    if found is None:
        return pl.DataFrame(schema={"time": UTC_TIME, "price": pl.Float64})
    points = folder.prices(found, readings(symbol)[0]).select("time", "price").sort("time")
    gap, time = pl.col("time").diff(), pl.col("time")
    silences = points.filter(gap > pl.max_horizontal(gap.median() * USUAL_GAPS, SHORTEST_GAP_NS)).select(time - 1)
    changes = (timeline or _timeline(folder, day, "NYSE")).changes
    downs = changes.filter(time < found.end_ns, type="outage", record="no_heartbeat").select(time)
    return pl.concat([points, silences, downs], how="diagonal").sort("time").with_columns(time.cast(UTC_TIME))
