"""The price bands and short-sale restrictions of a replay's stocks, as spans of time in milliseconds."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from datetime import date
from math import inf
from typing import Any

import polars as pl

from halts.history import spans
from halts.replay.replay import Replay, timeline_of
from state_machines.stock_record import StockRecord

MS_NS = 10**6

Fields = dict[str, Any]


class StockSpans:
    """A stock record does not say when its facts expire, so the records only show which stocks to look up."""

    def __init__(self) -> None:
        self._any_band = False
        self._reached_a_limit: set[str] = set()
        # For each restricted stock, the time at which each last day was set. A further fall extends a restriction.
        self._last_days: dict[str, dict[date, int]] = defaultdict(dict)

    def on_record(self, record: StockRecord) -> None:
        self._any_band |= record.band_time is not None
        if record.at_limit:
            self._reached_a_limit.add(record.subject)
        if record.restricted_through:
            self._last_days[record.subject].setdefault(record.restricted_through, record.time // MS_NS)

    def fields(self, replay: Replay, charted: Iterable[str]) -> Fields:
        """The `charted` stocks' bands, and the rows of two lists. Finding them plays the replay a second time."""
        if not (self._any_band or self._last_days):
            return {"bands": {}, "at_limit": [], "restricted": []}
        timeline = timeline_of(replay)
        columns = ("start", "end", "lower", "upper", "estimated")
        limits = _in_ms(spans.bands(timeline, self._reached_a_limit)).drop_nulls("at_limit")
        price = pl.when(at_limit="offered").then("lower").otherwise("upper")
        return {
            "bands": {stock: _in_ms(spans.bands(timeline, [stock])).select(columns).rows() for stock in charted},
            "at_limit": limits.select("subject", "start", "end", "estimated", side="at_limit", price=price).to_dicts(),
            "restricted": [
                part for span in _in_ms(spans.restrictions(timeline)).to_dicts() for part in self._by_last_day(span)
            ],
        }

    def _by_last_day(self, span: Fields) -> Iterator[Fields]:
        """Split a restriction wherever its last day changed, so that no moment shows an extension before its time."""
        changes = self._last_days[span["subject"]]
        for (through, set_ms), next_ms in zip(changes.items(), [*changes.values(), inf][1:], strict=True):
            start, end = max(span["start"], set_ms), min(span["end"] or inf, next_ms)
            if start < end:
                yield span | {"start": start, "end": None if end == inf else end, "through": through}


def _in_ms(frame: pl.DataFrame) -> pl.DataFrame:
    return frame.with_columns(pl.col("start", "end").dt.epoch("ms"))
