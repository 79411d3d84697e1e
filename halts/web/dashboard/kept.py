"""What the dashboard takes from the service's history: a day's timeline and charts, and any past moment."""

import time
from collections.abc import Iterable
from datetime import date
from functools import cache, partial
from heapq import merge
from itertools import groupby
from typing import Any

import polars as pl
from msgspec.structs import replace

from halts.engine import codec
from halts.errors import HaltsError
from halts.history import past_days, spans
from halts.history.database import reading
from halts.history.explanation import FROM_ARCHIVE
from halts.history.folder import Folder
from halts.history.timeline import Timeline
from halts.output.charts import thinned
from halts.output.intervals import intervals
from halts.web.dashboard.glance import glance
from state_machines.decisions.conditions import conditions_of
from state_machines.decisions.effective_status import effective_status
from state_machines.decisions.published import Published
from state_machines.status import Status
from state_machines.subjects import CLASS_PREFIX, STOCK_PREFIX, VENUES, is_security
from state_machines.symbols.spellings import readings
from state_machines.units import NEVER_NS, SECOND_NS, Instant

CHART_POINTS = 2000
MAX_BANDS = 2000
PAST_HALT_DAYS = 20
MAX_WAIT_S = 2
MS_NS = 10**6

Fields = dict[str, Any]


def await_recording(folder: Folder, epoch: str, seq: int) -> None:
    """Wait until the history holds record `seq`. Raises HaltsError if the wait runs out, as on a full disk."""
    until_s = time.monotonic() + MAX_WAIT_S
    while True:
        with reading(folder.path) as database:
            place = database.place() if database and not database.is_empty else None
        if place and place.epoch == epoch and place.seq >= seq:
            return
        if time.monotonic() > until_s:
            cause = "is behind the live market" if place else "is missing"
            raise HaltsError(f"the service's history {cause}; its log gives the cause")
        time.sleep(0.05)


def day_so_far(folder: Folder, time_ns: int, symbols: Iterable[str]) -> Fields:
    """The markets' timeline, and the symbols' prices, on the latest day that is kept."""
    timeline = folder.part_at(min(time_ns, folder.recorded_until_ns() - 1), "NYSE").timeline
    return _day(folder, timeline, NEVER_NS, symbols)


def moment(folder: Folder, time_ns: int) -> Fields:
    """All that the page shows of the market at a past instant."""
    until_s = time.monotonic() + MAX_WAIT_S
    while 0 <= time_ns - folder.recorded_until_ns() < MAX_WAIT_S * SECOND_NS and time.monotonic() < until_s:
        time.sleep(0.05)  # The latest moments are still on their way to the disk.
    timeline, _, origin = folder.part_at(time_ns)
    published = timeline.published(timeline.position(time_ns))
    markets = dict.fromkeys([*VENUES, *(name for name in published.records if not is_security(name))])
    venues = {name: effective_status(published, name) for name in markets}
    ladders = {name: ladder for name in markets if (ladder := _ladder(published, name))}
    note = FROM_ARCHIVE if origin == "archive" else ""
    if not published.records or time_ns >= timeline.end_ns:
        note = "No history is kept for that time."
    elif published.outage == "no_heartbeat":
        note = "The service was not running then, so subscribers were told unknown."
    return _day(folder, timeline, time_ns, (ladder["symbol"] for ladder in ladders.values())) | {
        "venues": {name: codec.fields_of(status) for name, status in venues.items()},
        "view": {"ladders": ladders},
        "glance": glance(published, partial(conditions_of, published)),
        "note": note,
        "lost": published.outage == "no_heartbeat",
    }


def published_at(folder: Folder, time_ns: int, name: str) -> Published:
    timeline = folder.part_at(time_ns, name).timeline
    return timeline.published(timeline.position(time_ns), name)


def story(folder: Folder, time_ns: int, subject: str, *, live: bool) -> Fields:
    """One subject's halts on the latest days, and for a stock or its options, the stock's prices and bands."""
    time_ns = folder.recorded_until_ns() - 1 if live else time_ns
    stock = STOCK_PREFIX + subject.removeprefix(CLASS_PREFIX) if subject.startswith(CLASS_PREFIX) else subject
    timeline = folder.part_at(time_ns, subject).timeline
    today = folder.schedule.day_at(time_ns).date
    days = [each for each in folder.dates() if each <= today][-PAST_HALT_DAYS:]
    names = {*readings(subject)}
    records = (record for day in days for record in past_days.records(folder, day, subject))
    own = [each for each in dict.fromkeys(records) if each.time <= time_ns and names & {*readings(each.subject)}]
    latest = {(record.subject, record.time): record for record in own}
    halts = {  # A stock has a record for each spelling under which it was halted.
        (span.start, span.end): {"halt": span, "estimated": (first := latest[span.subject, span.start]).estimated}
        | {"began": first.began}
        for span in intervals(own)
    }
    found: Fields = {"halts": list(halts.values()), "since": days[0] if days else None, "points": [], "bands": []}
    if is_security(subject):
        bands = spans.bands(timeline, [stock]).with_columns(pl.col("start", "end").dt.epoch("ms"))
        bands = bands.filter(pl.col("start") <= time_ns // MS_NS).tail(MAX_BANDS)
        found["bands"] = bands.select("start", "end", "lower", "upper", "estimated").rows()
        found["points"] = _points(folder, today, stock, time_ns, timeline)
    return found


def _day(folder: Folder, timeline: Timeline, until_ns: int, symbols: Iterable[str]) -> Fields:
    records = _market_timeline(timeline, until_ns)
    day = folder.schedule.day_at(min(until_ns, timeline.end_ns - 1)).date if records else None
    return {
        "timeline": list(map(codec.fields_of, records)),
        "prices": {symbol: _points(folder, day, symbol, until_ns, timeline) for symbol in symbols} if day else {},
    }


def _market_timeline(timeline: Timeline, until_ns: int) -> list[Status]:
    """The venues' and contracts' records, and each change that a silent service or index made to their states."""
    found: list[Status] = []
    states: dict[str, str] = {}
    rows = merge(*(timeline.rows(key) for key in timeline.shared_keys if key[0] in ("status", "outage")))
    published = cache(partial(timeline.published, name="NYSE"))
    for time_ns, group in groupby(rows, key=lambda row: int(timeline.times[row])):
        if time_ns > until_ns or time_ns >= timeline.end_ns:
            break
        for record in map(timeline.record, group):
            if isinstance(record, Status):
                states[record.subject] = record.state
                if time_ns >= timeline.start_ns or record.state != "closed":
                    found.append(record)
        for subject, state in states.items() if time_ns >= timeline.start_ns else ():
            if (status := effective_status(published(timeline.position(time_ns)), subject)).state != state:
                text = status.text if status.state == "unknown" else "The state is known again."
                found.append(replace(status, time=Instant(time_ns), text=text, rule="", by=None))
                states[subject] = status.state
    return found


def _points(folder: Folder, day: date, symbol: str, until_ns: int, timeline: Timeline) -> list[tuple[Any, ...]]:
    """(time in ms, price) pairs. A price of None breaks the line at an outage or a silence."""
    frame = past_days.prices(folder, day, symbol, timeline).with_columns(pl.col("time").dt.epoch("ns"))
    rows = frame.filter(pl.col("time") <= until_ns).select(pl.col("time") // MS_NS, "price").rows()
    points: list[tuple[Any, ...]] = []
    for is_break, group in groupby(rows, key=lambda row: row[1] is None):
        run = list(group)
        points += run[:1] if is_break else thinned(run, max(2, CHART_POINTS * len(run) // len(rows)))
    return points


def _ladder(published: Published, subject: str) -> Fields | None:
    """A market's triggers or its current limit, taken from its status record, since history keeps no others."""
    if (record := published.records.get(subject)) is None:
        return None
    if record.index:
        steps = [{"name": f"Level {n}", "price": price} for n, price in enumerate(record.triggers or (), 1)]
        return {"symbol": record.index, "step": record.levels_reached or 0, "steps": steps}
    names = [name.partition(":")[2] for name, each in published.contracts.items() if each == subject and ":" in name]
    has_limit = record.limit_down and not record.limit_up
    steps = [{"name": f"{record.limit_percent}% limit", "price": record.limit_down}] if has_limit else []
    return {"symbol": names[0], "step": 0, "steps": steps} if names else None
