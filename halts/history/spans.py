"""The spans of time for which each stock's price band, or its short-sale restriction, was in force."""

from collections.abc import Callable, Iterable, Iterator
from heapq import merge
from typing import Any

import polars as pl

from halts.history.timeline import Timeline
from state_machines.decisions.conditions import Conditions, conditions_of
from state_machines.subjects import STOCK_PREFIX

BANDS = {"lower": pl.Float64, "upper": pl.Float64, "at_limit": pl.String, "estimated": pl.Boolean}
RESTRICTIONS = {"estimated": pl.Boolean}

Values = tuple[object, ...] | None


def bands(timeline: Timeline, stocks: Iterable[str] | None = None) -> pl.DataFrame:
    def band(conditions: Conditions) -> Values:
        limits = conditions.limits
        lower, upper = (price and float(price) for price in (limits.lower, limits.upper))
        return (lower, upper, limits.at_limit, limits.estimated) if lower or upper else None

    return _frame(timeline, stocks, "band_time", band, BANDS)


def restrictions(timeline: Timeline, stocks: Iterable[str] | None = None) -> pl.DataFrame:
    def restriction(conditions: Conditions) -> Values:
        found = conditions.restriction
        return (found.estimated,) if found and found.on else None

    return _frame(timeline, stocks, "restricted_through", restriction, RESTRICTIONS)


def _frame(
    timeline: Timeline, stocks: Iterable[str] | None, field: str, read: Callable[[Conditions], Values], columns: Any
) -> pl.DataFrame:
    """The spans of the values that `read` gives. Only stocks with `field` in some record are searched."""
    having = timeline.changes.filter(pl.col("type") == "stock", pl.col("record").str.contains(f'"{field}"'))
    subjects = set(having["subject"])
    if stocks is not None:
        subjects &= {key[1] for name in stocks if name.startswith(STOCK_PREFIX) for key in timeline.own_keys(name)}
    rows = [span for subject in sorted(subjects) for span in _spans(timeline, subject, read)]
    frame = pl.DataFrame(rows, {"subject": pl.String, "start": pl.Int64, "end": pl.Int64} | columns, orient="row")
    return frame.sort("start", "subject").with_columns(pl.col("start", "end").cast(pl.Datetime("ns", "UTC")))


def _spans(timeline: Timeline, subject: str, read: Callable[[Conditions], Values]) -> Iterator[tuple[object, ...]]:
    """A span that is still running at the timeline's end has no end."""
    own = timeline.rows(("stock", subject))
    current: Values = None
    start_ns, last_ns = 0, -1
    for row in merge(own, (row for row in timeline.rows(("context", "")) if row > own[0])):
        time_ns = max(timeline.times[row], timeline.start_ns)
        if time_ns == last_ns or time_ns >= timeline.end_ns:
            continue
        last_ns = time_ns
        published = timeline.published(timeline.position(time_ns), subject)._replace(outage=None)
        if (values := read(conditions_of(published, subject))) != current:
            if current:
                yield subject, start_ns, time_ns, *current
            current, start_ns = values, time_ns
        if current is None and row > own[-1]:  # No change of context brings back a band or a restriction.
            return
    if current:
        yield subject, start_ns, None, *current
