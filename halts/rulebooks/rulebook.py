"""The rules for each trade date: the bundled entries in force, with a user's laid over them."""

from bisect import bisect_right
from datetime import date, timedelta
from functools import cache, cached_property, reduce
from hashlib import sha256
from os import PathLike
from pathlib import Path
from time import time_ns
from typing import Any

from msgspec.structs import replace

from halts.allocation.rules import AllocationRules
from halts.errors import InputError
from halts.files import CONFIG
from halts.parsing import convert
from halts.rulebooks.calendar import NyseCalendar
from halts.rulebooks.entries import (
    LAST_DATE,
    Entry,
    RulebookFile,
    Table,
    by_class,
    entries,
    merged,
    read_file,
    with_ordered_ladders,
)
from state_machines.events import Rejected
from state_machines.rules.cboe import CboeRules
from state_machines.rules.day import Rules
from state_machines.rules.futures import FuturesRules
from state_machines.rules.nyse import NyseRules
from state_machines.units import chicago_date, quoted

SECTIONS: dict[str, type] = {
    "nyse": NyseRules,
    "cme": FuturesRules,
    "cbot": FuturesRules,
    "cboe": CboeRules,
    "allocation": AllocationRules,
}

RulesChoice = str | date | PathLike[str] | None


@cache
def _bundled() -> dict[str, list[Entry]]:
    files = {path: read_file(path) for path in sorted((CONFIG / "rulebooks").glob("*.toml"))}
    return {
        section: _by_date([e for path, file in files.items() for e in entries(getattr(file, section), section, path)])
        for section in SECTIONS
    }


def _by_date(found: list[Entry]) -> list[Entry]:
    return sorted(found, key=lambda entry: entry.first)


def _section(name: str, layers: list[Table], where: str) -> Any:
    def typed(table: Table, key: str) -> Any:
        return convert(with_ordered_ladders(table), SECTIONS[name], where, key)

    if name != "allocation":
        return typed(reduce(merged, layers, {}), name)
    general, classes = by_class(layers, where)
    rules = typed(general, name)
    return replace(rules, classes={each: typed(table, f"{name}.classes.{each}") for each, table in classes.items()})


def parse_date(text: str) -> date | None:
    if text == "today":
        return chicago_date(time_ns())
    try:
        return date.fromisoformat(text)
    except ValueError:
        return None


class Rulebook:
    """`choice` is None for each date's own rules, a date or "today" for that date's on every day, or a file."""

    def __init__(self, choice: RulesChoice = None) -> None:
        self.as_of = choice if isinstance(choice, date) else parse_date(choice) if isinstance(choice, str) else None
        self.path = None if choice is None or isinstance(choice, date) or self.as_of else Path(choice)
        if self.path and not self.path.exists():
            raise InputError(f"--rules: expected a date, 'today' or a rulebook file, got {quoted(str(choice), 200)}")
        self._file = own = read_file(self.path) if self.path else RulebookFile(1)
        self.as_of = self.as_of or own.as_of
        self.calendar = NyseCalendar(own.calendar.closures, own.calendar.early_closes)
        self._own = {name: _by_date(entries(getattr(own, name), name, self.path or Path())) for name in SECTIONS}
        self._entries = {name: _bundled()[name] + self._own[name] for name in SECTIONS}
        self.first_date = _bundled()["nyse"][0].first
        self._changes = {name: self._change_dates(found) for name, found in self._entries.items()}
        self._sections: dict[tuple[str, int], Any] = {}
        if self.as_of and not self.first_date <= self.as_of <= LAST_DATE:
            raise InputError(f"--rules: expected a date from {self.first_date} to {LAST_DATE}, got {self.as_of}")
        self._check_own_entries()

    def _change_dates(self, found: list[Entry]) -> list[date]:
        ends = {entry.last + timedelta(days=1) for entry in found if entry.last < LAST_DATE}
        return sorted({max(day, self.first_date) for day in ends | {entry.first for entry in found}})

    def _check_own_entries(self) -> None:
        """Now, and for every date that they touch: the first day of a new rule is no time to find a typing error."""
        for name, own in self._own.items():
            for day in [self.as_of] if self.as_of else self._changes[name]:
                if any(entry.first <= day <= entry.last for entry in own):
                    self.section(name, day)

    def rules(self, day: date) -> Rules:
        return Rules(**{name: self.section(name, day) for name in Rules.__struct_fields__})

    def section(self, name: str, day: date) -> Any:
        if day > LAST_DATE or (day := self.as_of or day) < self.first_date:
            raise Rejected(f"the rulebooks cover {self.first_date} to {LAST_DATE}, and not {day}")
        key = name, bisect_right(self._changes[name], day)
        if key not in self._sections:
            layers = [entry.changes for entry in self._entries[name] if entry.first <= day <= entry.last]
            try:
                self._sections[key] = _section(name, layers, str(self.path or CONFIG))
            except InputError as error:
                began_earlier = any(entry.first < day <= entry.last for entry in self._own[name])
                hint = "; if the entry is for an earlier era, end it with 'to'" if began_earlier else ""
                raise InputError(f"{error} (in the rules for {day}{hint})") from None
        return self._sections[key]

    def change_dates(self, name: str) -> list[date]:
        return self._changes[name]

    @cached_property
    def fingerprint(self) -> str:
        """Equal for two rulebooks that give the same rules on every date."""
        if self.as_of:
            content: object = [self.section(name, self.as_of) for name in SECTIONS]
        else:
            content = self._entries
        return sha256(repr((content, self._file.calendar)).encode()).hexdigest()[:12]
