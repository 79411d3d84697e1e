"""Finds the timeline of any instant in a data folder: in the database, in Parquet, or else in an archive."""

from bisect import bisect_right
from collections.abc import Callable
from datetime import date
from functools import cache, partial
from pathlib import Path
from typing import Literal, NamedTuple

import polars as pl

from halts.history import days
from halts.history.archives import archived_changes
from halts.history.database import Day, reading
from halts.history.timeline import Timeline, frame_of, roots
from halts.rulebooks.rulebook import Rulebook
from halts.store.archive import files
from state_machines.events import Rejected
from state_machines.rules.schedule import Schedule
from state_machines.subjects import is_security
from state_machines.symbols.names import resolve
from state_machines.units import HOUR_NS, NEVER_NS

Origin = Literal["published", "archive"]


class Part(NamedTuple):
    """The timeline that answers for every instant from the one asked about until `end_ns`."""

    timeline: Timeline
    end_ns: int
    origin: Origin = "published"


class Folder:
    def __init__(self, path: Path, archive: Path, rulebook: Rulebook, warn: Callable[[str], None]) -> None:
        self.path, self._archive, self._rulebook, self._warn = path, archive, rulebook, warn
        self.schedule = Schedule(rulebook)

    def _exported(self) -> list[date]:
        return sorted(date.fromisoformat(path.stem) for path in (self.path / "leaders").glob("????-??-??.parquet"))

    def dates(self) -> list[date]:
        with reading(self.path) as database:
            return sorted({*(day.date for day in (database.days() if database else ())), *self._exported()})

    def recorded_until_ns(self) -> int:
        with reading(self.path) as database:
            return database.place().time_ns + 1 if database and not database.is_empty else 0

    def day(self, wanted: date) -> Day | None:
        with reading(self.path) as database:
            for day in database.days() if database else ():
                if day.date == wanted:
                    return day
        return days.day_at(self.path, wanted) if wanted in self._exported() else None

    def prices(self, day: Day, symbol: str) -> pl.DataFrame:
        with reading(self.path) as database:
            if database and any(each.date == day.date for each in database.days()):
                return days.prices_frame(database.prices(day, symbol))
        return days.prices(self.path, day.date, symbol)

    def part_at(self, time_ns: int, name: str | None = None) -> Part:
        """With a `name`, the timeline may lack the changes that cannot bear on that name."""
        choose, next_ns = None if name is None else partial(_bearing_on, name), NEVER_NS
        with reading(self.path) as database:
            held = database.days() if database else []
            if database and held and held[0].start_ns <= time_ns:
                day = [each for each in held if each.start_ns <= time_ns][-1]
                batches = database.changes(day, choose(database.subjects()) if choose else None)
                timeline = Timeline(pl.concat([frame_of([]), *map(frame_of, batches)]), day.start_ns, day.end_ns)
                return Part(timeline, NEVER_NS if day == held[-1] else day.end_ns)
            next_ns = held[0].start_ns if held else next_ns
        dates, read = self._exported(), cache(partial(days.day_at, self.path))
        if (index := bisect_right(dates, time_ns, key=lambda each: read(each).end_ns)) < len(dates):
            if (day := read(dates[index])).start_ns <= time_ns:
                return Part(Timeline(days.changes(self.path, day.date, choose), day.start_ns, day.end_ns), day.end_ns)
            next_ns = min(next_ns, day.start_ns)
        return self._from_archive(time_ns, next_ns)

    def _from_archive(self, time_ns: int, next_ns: int) -> Part:
        """An archive's heading follows its date's first commit, so the instant may be in the file of the day before."""
        folders = [
            {files.day_of(path): path for path in files.day_files(each)} for each in files.folders_beside(self._archive)
        ]
        nothing = Timeline(frame_of([]))
        if not any(folders):
            return Part(nothing, next_ns)
        try:
            day = self.schedule.day_at(time_ns)
            end_ns = min(next_ns, self.schedule.day(day.next_date).start_ns)
        except Rejected:
            return Part(nothing, min(next_ns, time_ns + 24 * HOUR_NS))
        today, tomorrow = str(day.date), str(day.next_date)
        if not (having := [each for each in folders if today in each]):
            return Part(nothing, end_ns)
        # Of several instances' archives, the one that reaches the next day, or else the longest, has missed least.
        paths = max(having, key=lambda each: (tomorrow in each, each[today].stat().st_size))
        play = partial(archived_changes, rulebook=self._rulebook, warn=self._warn, whole_day=tomorrow in paths)
        changes = play([paths[today]])
        earlier = [each for name, each in sorted(paths.items()) if name < today][-1:]
        if earlier and changes and time_ns < changes[-1].time:
            changes = play([*earlier, paths[today]])
        return Part(Timeline(frame_of(changes), day.start_ns), end_ns, "archive")


def _bearing_on(name: str, subjects: list[str]) -> list[str]:
    subject = resolve(name, {}).subject
    wanted = roots(subject) if is_security(subject) else set()
    return [each for each in subjects if not is_security(each) or not wanted.isdisjoint(roots(each))]
