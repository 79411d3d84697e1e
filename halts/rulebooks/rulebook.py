"""The rules for each trade date: the bundled entries in force, overridden by a user's rulebook file."""

from bisect import bisect_right
from datetime import date, timedelta
from functools import cache, cached_property, reduce
from hashlib import sha256
from os import PathLike
from pathlib import Path
from time import time_ns
from typing import Any

from msgspec.structs import replace

from halts.allocation.rules.parameters import AllocationRules
from halts.errors import InputError
from halts.files import CONFIG
from halts.parsing import convert
from halts.rulebooks import contracts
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
from state_machines.rules.stocks import StockRules
from state_machines.subjects import EXCHANGES, VENUES
from state_machines.units import chicago_date, quoted

SECTIONS: dict[str, type] = {
    "nyse": NyseRules,
    "cme": FuturesRules,
    "cbot": FuturesRules,
    "cboe": CboeRules,
    "stocks": StockRules,
    "allocation": AllocationRules,
}

RulesChoice = str | date | PathLike[str] | None


@cache
def _bundled_files() -> dict[Path, RulebookFile]:
    return {path: read_file(path) for path in sorted((CONFIG / "rulebooks").glob("*.toml"))}


@cache
def _bundled() -> dict[str, list[Entry]]:
    return _entries_in(_bundled_files())


def _entries_in(files: dict[Path, RulebookFile]) -> dict[str, list[Entry]]:
    """Group the files' entries by section, in date order. Each contract is a section of its own."""
    found: dict[str, list[Entry]] = {name: [] for name in SECTIONS}
    for path, file in files.items():
        sections = {name: getattr(file, name) for name in SECTIONS}
        for name, tables in (sections | {contracts.SECTION + s: each for s, each in file.contracts.items()}).items():
            found.setdefault(name, []).extend(entries(tables, name, path))
    return {name: _by_date(each) for name, each in found.items()}


def _by_date(found: list[Entry]) -> list[Entry]:
    return sorted(found, key=lambda entry: entry.first)


def parse_date(text: str) -> date | None:
    if text == "today":
        return chicago_date(time_ns())
    try:
        return date.fromisoformat(text)
    except ValueError:
        return None


class Rulebook:
    """The rules for every trade date.

    `choice` is None to use each date's own rules, a date or "today" to use that date's rules on every day, or the path
    of a rulebook file that overrides the bundled rules.
    """

    def __init__(self, choice: RulesChoice = None) -> None:
        self.as_of = choice if isinstance(choice, date) else parse_date(choice) if isinstance(choice, str) else None
        self.path = None if choice is None or isinstance(choice, date) or self.as_of else Path(choice)
        if self.path and not self.path.exists():
            raise InputError(f"--rules: expected a date, 'today' or a rulebook file, got {quoted(str(choice), 200)}")
        self._file = own = read_file(self.path) if self.path else RulebookFile(1)
        self.as_of = self.as_of or own.as_of
        self._where, files = str(self.path or CONFIG), [*_bundled_files().values(), own]
        self.calendar = NyseCalendar(*(file.calendar for file in files))
        self._user_entries = _entries_in({self.path or Path(): own})
        self._entries = {
            name: _bundled().get(name, []) + self._user_entries.get(name, [])
            for name in _bundled() | self._user_entries
        }
        self.first_date = _bundled()["nyse"][0].first
        self.symbols = contracts.symbols_of(
            reduce(merged, (file.indexes for file in files), Table()),
            {
                name.removeprefix(contracts.SECTION): each
                for name, each in self._entries.items()
                if name not in SECTIONS
            },
            {str(entry.changes.get("index")) for entry in self._entries["nyse"]},
            self._where,
        )
        # Contracts inherit their exchanges' rules, so a contract's rules also change whenever an exchange's do.
        exchanges = [entry for exchange in EXCHANGES for entry in self._entries[exchange.lower()]]
        self._changes = {
            name: self._change_dates(found if name in SECTIONS else found + exchanges)
            for name, found in self._entries.items()
        }
        self._sections: dict[tuple[str, int], Any] = {}
        if self.as_of and not self.first_date <= self.as_of <= LAST_DATE:
            raise InputError(f"--rules: expected a date from {self.first_date} to {LAST_DATE}, got {self.as_of}")
        self._check_user_entries()

    def _change_dates(self, found: list[Entry]) -> list[date]:
        ends = {entry.last + timedelta(days=1) for entry in found if entry.last < LAST_DATE}
        return sorted({max(day, self.first_date) for day in ends | {entry.first for entry in found}})

    def _check_user_entries(self) -> None:
        """Build the rules for every period that the user's entries cover, so that a mistake is reported at load."""
        for name, own in self._user_entries.items():
            for day in [self.as_of] if self.as_of else self._changes[name]:
                if any(entry.first <= day <= entry.last for entry in own):
                    self.section(name, day)

    def rules(self, day: date) -> Rules:
        futures = {symbol: self.section(contracts.SECTION + symbol, day) for symbol in self.symbols.contracts}
        venues = {venue.lower(): self.section(venue.lower(), day) for venue in VENUES}
        return Rules(**venues, stocks=self.section("stocks", day), contracts=futures)

    def section(self, name: str, day: date) -> Any:
        """One section's rules on a date. The result is cached for each period in which the section does not change."""
        if day > LAST_DATE or (day := self.as_of or day) < self.first_date:
            raise Rejected(f"the rulebooks cover {self.first_date} to {LAST_DATE}, and not {day}")
        key = name, bisect_right(self._changes[name], day)
        if key not in self._sections:
            try:
                self._sections[key] = self._build(name, day)
            except InputError as error:
                began_earlier = any(entry.first < day <= entry.last for entry in self._user_entries.get(name, ()))
                hint = "; if the entry is for an earlier era, end it with 'to'" if began_earlier else ""
                raise InputError(f"{error} (in the rules for {day}{hint})") from None
        return self._sections[key]

    def _layers(self, name: str, day: date) -> list[Table]:
        return [entry.changes for entry in self._entries[name] if entry.first <= day <= entry.last]

    def _build(self, name: str, day: date) -> Any:
        def typed(table: Table, key: str) -> Any:
            return convert(with_ordered_ladders(table), SECTIONS.get(name, FuturesRules), where, key)

        layers, where = self._layers(name, day), self._where
        if name == "allocation":
            general, classes = by_class(layers, where)
            rules = typed(general, name)
            return replace(rules, classes={c: typed(table, f"{name}.classes.{c}") for c, table in classes.items()})
        if name in SECTIONS:
            rules = typed(reduce(merged, layers, {}), name)
        else:
            exchanges = {each: reduce(merged, self._layers(each.lower(), day), Table()) for each in EXCHANGES}
            contract = self.symbols.contracts[name.removeprefix(contracts.SECTION)]
            rules = typed(contracts.rules_table(contract, layers, exchanges, self.symbols, where), name)
        if isinstance(rules, NyseRules):
            contracts.check_index(rules.index, self.symbols, where, f"{name}.index")
        elif isinstance(rules, FuturesRules) and rules.offsets:
            contracts.check_index(rules.offsets.index, self.symbols, where, f"{name}.offsets.index")
        return rules

    def change_dates(self, name: str) -> list[date]:
        return self._changes[name]

    @cached_property
    def fingerprint(self) -> str:
        """A short hash of the parsed rules, for checking that two rulebooks agree. TOML comments do not affect it."""
        if self.as_of:
            content: object = [self.section(name, self.as_of) for name in self._entries]
        else:
            content = self._entries
        return sha256(
            repr((content, self._file.calendar, self.symbols.subjects(), self.symbols.all)).encode()
        ).hexdigest()[:12]
