"""Reads rulebook files into dated entries, and merges one entry over another."""

import datetime
import re
from functools import reduce
from pathlib import Path
from typing import Annotated, Any, Literal

from msgspec import Meta, Struct, field

from halts.errors import InputError
from halts.files import read_toml
from halts.parsing import convert
from state_machines.rules.base import Clock, require

MAX_DEPTH = 12
LAST_DATE = datetime.date(2099, 12, 1)
# Ladders are TOML tables, so that an entry can change a single step. The rule types need them as ordered lists.
LADDERS = ("levels", "limits", "second_day")

Table = dict[str, Any]
Tables = Annotated[list[Table], Meta(max_length=1000)]


class CalendarChanges(Struct, forbid_unknown_fields=True):
    closures: list[datetime.date] = []
    openings: list[datetime.date] = []
    late_opens: dict[datetime.date, Clock] = {}
    early_closes: dict[datetime.date, Clock] = {}

    def __post_init__(self) -> None:
        for day, clock in self.late_opens.items():
            require(clock < self.early_closes.get(day, datetime.time.max), f"{day} opens at {clock}, after its close")


class RulebookFile(Struct, forbid_unknown_fields=True):
    format: Literal[1]
    as_of: datetime.date | None = None
    calendar: CalendarChanges = field(default_factory=CalendarChanges)
    nyse: Tables = []
    cme: Tables = []
    cbot: Tables = []
    cboe: Tables = []
    stocks: Tables = []
    allocation: Tables = []
    indexes: Table = {}
    contracts: Table = {}


class Entry(Struct):
    """Changes to one section of the rules, in force from the date `first` to the date `last` inclusive."""

    first: datetime.date = field(name="from")
    last: datetime.date = field(name="to", default=datetime.date.max)
    changes: Table = {}


def read_file(path: Path) -> RulebookFile:
    document = read_toml(path)
    if _depth(document) > MAX_DEPTH:
        raise InputError(f"{path}: nested deeper than the limit of {MAX_DEPTH}")
    if document.get("format") != 1:
        raise InputError(f"{path}: format: expected 1, the rulebook format that this release reads")
    return convert(document, RulebookFile, str(path))


def _depth(value: object, level: int = 0) -> int:
    inner = value.values() if isinstance(value, dict) else value if isinstance(value, list) else ()
    return level if level > MAX_DEPTH else max((_depth(item, level + 1) for item in inner), default=level)


def entries(tables: object, section: str, path: Path) -> list[Entry]:
    found = []
    tables = convert([tables] if isinstance(tables, dict) else tables, list[Table], str(path), section)
    for number, table in enumerate(tables, 1):
        dates = {key: value for key, value in table.items() if key in ("from", "to")}
        entry = convert(dates, Entry, str(path), f"{section} (entry {number})")
        if entry.last < entry.first:
            raise InputError(f"{path}: {section} (entry {number}): to {entry.last} is before from {entry.first}")
        if entry.first > LAST_DATE:
            raise InputError(f"{path}: {section} (entry {number}): from {entry.first} is after {LAST_DATE}, the limit")
        entry.changes = {key: value for key, value in table.items() if key not in dates}
        found.append(entry)
    return found


def merged(base: Table, changes: Table) -> Table:
    """Merge `changes` over `base`, key by key. `false` removes a key; `replace = true` discards the base table."""
    result = {} if changes.get("replace") is True else dict(base)
    for key, value in changes.items():
        if isinstance(value, dict):
            below = result.get(key)
            result[key] = merged(below if isinstance(below, dict) else {}, value)
        elif value is False and key in result:
            del result[key]
        elif not (key == "replace" and isinstance(value, bool)):
            result[key] = value
    return result


def by_class(layers: list[Table], where: str) -> tuple[Table, dict[str, Table]]:
    """Merge allocation entries into the general rules and each option class's rules. Class settings take priority."""
    general: Table = {}
    overrides: dict[str, list[Table]] = {}
    for layer in layers:
        general = merged(general, {key: value for key, value in layer.items() if key != "classes"})
        for name, changes in convert(layer.get("classes", {}), dict[str, Table], where, "allocation.classes").items():
            overrides.setdefault(name, []).append(changes)
    return general, {name: reduce(merged, found, general) for name, found in overrides.items()}


def with_ordered_ladders(table: Table) -> Table:
    """Convert each ladder from a table to a list ordered by step number, and drop leftover `false` values."""
    result = {key: value for key, value in table.items() if value is not False}
    for ladder in LADDERS:
        if isinstance(steps := result.get(ladder), dict):
            names = sorted((name for name in steps if steps[name] is not False), key=_by_number)
            result[ladder] = [
                {**(step if isinstance(step := steps[name], dict) else {"rule": None}), "name": name} for name in names
            ]
        elif steps is not None:
            result[ladder] = "not a table"
    return result


def _by_number(name: str) -> float:
    return float(name) if re.fullmatch(r"[0-9]{1,3}(\.[0-9]+)?", name) else 0
