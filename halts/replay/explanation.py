"""Explains a decision at some time in a replay, in the way that a service's history explains its own."""

from datetime import datetime, time

from halts.errors import InputError
from halts.history.changes import ContextRecord
from halts.history.folder import Part
from halts.replay.replay import Replay, rulebook_of, timeline_of
from state_machines.rules.schedule import Schedule
from state_machines.units import NEVER_NS, NEW_YORK, to_ns


class ReplayedPast:
    """A played replay, as the `Past` that `explain` reads. One timeline covers all of its days."""

    def __init__(self, replay: Replay) -> None:
        self._timeline = timeline_of(replay)
        self.schedule = Schedule(rulebook_of(replay))

    def part_at(self, time_ns: int, name: str | None = None) -> Part:
        return Part(self._timeline, NEVER_NS)

    def last_noon_ns(self) -> int:
        """Noon on the last trade date, which stands for the present when a time is typed with no date."""
        for row in self._timeline.rows(("context", ""))[-1:]:
            if isinstance(record := self._timeline.record(row), ContextRecord):
                return to_ns(datetime.combine(record.trade_date, time(12), NEW_YORK))
        raise InputError("the sources hold no events")
