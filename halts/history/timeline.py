"""A run of changes, indexed so that it can say what was published for any name at any instant."""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Callable, Iterable
from functools import cached_property

import polars as pl

from halts.client.decision_cache import roots_of
from halts.engine import codec
from halts.history.changes import Change, ContextRecord, decode_context, decode_leader
from state_machines.decisions.conditions import Conditions, conditions_of
from state_machines.decisions.published import Context, Outage, Published
from state_machines.records.latest import LatestRecords
from state_machines.status import Status
from state_machines.stock_record import StockRecord
from state_machines.stocks.latest import LatestStocks
from state_machines.subjects import is_security
from state_machines.symbols.names import resolve
from state_machines.symbols.spellings import is_plain
from state_machines.units import NEVER_NS

SCHEMA = {"time": pl.Int64, "type": pl.String, "subject": pl.String, "record": pl.String, "event": pl.String}
IS_SECURITY = pl.col("subject").str.contains("^(STOCK|CBOE):")

Key = tuple[str, str]  # A change's type and subject.

_DECODERS: dict[str, Callable[[str], object]] = {
    "status": codec.decode_status,
    "stock": codec.decode_stock,
    "context": decode_context,
    "outage": str,
}


def frame_of(changes: Iterable[Change]) -> pl.DataFrame:
    return pl.DataFrame(dict(zip(SCHEMA, list(zip(*changes, strict=True)) or [()] * len(SCHEMA), strict=True)), SCHEMA)


def roots(subject: str) -> set[str]:
    """Records can bear on a stock or class only if their subject shares one of these roots with it."""
    name = subject.partition(":")[2]
    return {name} if is_plain(name) else roots_of(subject)


class Timeline:
    """A `position` is a number of changes: the state at position 3 is the one after the first three changes.

    The `leader` changes are replaced by `outage` changes, one for each instant at which subscribers' trust changed.
    """

    def __init__(self, changes: pl.DataFrame, start_ns: int = 0, end_ns: int = NEVER_NS) -> None:
        """Changes before `start_ns` give the opening state. Outside the two times, every decision is unknown."""
        self.start_ns, self.end_ns = start_ns, end_ns
        is_leader = pl.col("type") == "leader"
        outages = _outages(changes.filter(is_leader).sort("time", maintain_order=True), start_ns, end_ns)
        self.changes = pl.concat([changes.filter(~is_leader), outages]).sort("time", maintain_order=True).rechunk()
        self.times = self.changes["time"]
        groups = self.changes.with_row_index("row").group_by("type", "subject", maintain_order=True).agg("row")
        self._groups = groups["row"]
        self._numbers: dict[Key, int] = {key: n for n, key in enumerate(groups.select("type", "subject").iter_rows())}
        self._rows: dict[Key, list[int]] = {}
        self._decoded: dict[int, object] = {}
        self.shared_keys = [key for key in self._numbers if not is_security(key[1])]

    @cached_property
    def contracts(self) -> dict[str, str]:
        """Every name that a future had at any time."""
        rows = self.rows(("context", ""))
        latest = (self.record(row) for row in rows[:1] + rows[-1:])
        return {k: v for each in latest if isinstance(each, ContextRecord) for k, v in each.contracts.items()}

    @cached_property
    def _by_root(self) -> dict[str, list[Key]]:
        found = defaultdict(list)
        for key in self._numbers:
            for root in roots(key[1]) if is_security(key[1]) else ():
                found[root].append(key)
        return dict(found)

    def own_keys(self, subject: str) -> list[Key]:
        """The records of stocks and classes that may bear on the subject, in the order in which they first came."""
        found = {key for root in roots(subject) for key in self._by_root.get(root, ())} if is_security(subject) else ()
        return sorted(found, key=self._numbers.__getitem__)

    def keys_for(self, name: str) -> list[Key]:
        """Every type and subject of change that may bear on the name. Raises Rejected for a malformed name."""
        return [*self.shared_keys, *self.own_keys(resolve(name, {}).subject)]

    def rows(self, key: Key) -> list[int]:
        if key not in self._rows:
            self._rows[key] = self._groups[self._numbers[key]].to_list() if key in self._numbers else []
        return self._rows[key]

    def latest_row(self, key: Key, position: int) -> int | None:
        rows = self.rows(key)
        return rows[count - 1] if (count := bisect_left(rows, position)) else None

    def change(self, row: int) -> Change:
        return Change(*self.changes.row(row))

    def record(self, row: int) -> object:
        if row not in self._decoded:
            _, kind, _, text, _ = self.changes.row(row)
            self._decoded[row] = text and _DECODERS[kind](text)
        return self._decoded[row]

    def position(self, time_ns: int) -> int:
        return int(self.times.search_sorted(int(time_ns), side="right"))

    def published(self, position: int, name: str | None = None) -> Published:
        """What subscribers had, or with a `name`, as much of it as bears on that name."""
        records, stocks, context, contracts = LatestRecords(), LatestStocks(), Context(), dict[str, str]()
        outage: Outage | None = "no_heartbeat"
        for key in self._numbers if name is None else self.keys_for(name):
            if (row := self.latest_row(key, position)) is None:
                continue
            match record := self.record(row):
                case Status():
                    records.put(record)
                case StockRecord():
                    stocks.put(record)
                case ContextRecord():
                    context, contracts = record.context, record.contracts
                case "no_heartbeat" | "stale_feed" | None if key[0] == "outage":
                    outage = record
        return Published(records, stocks, context, contracts, outage if records else "no_heartbeat")

    def conditions(self, position: int, name: str, extended: bool = False) -> Conditions:
        return conditions_of(self.published(position, name), name, extended=extended)


def _outages(leaders: pl.DataFrame, first_ns: int, end_ns: int) -> pl.DataFrame:
    states: dict[int, Outage | None] = {}
    starts = [*leaders["time"].clip(first_ns), NEVER_NS]
    for start_ns, next_ns, text in zip(starts, starts[1:], leaders["record"], strict=False):
        record = decode_leader(text)
        steps: list[tuple[int, Outage | None]] = [
            (start_ns, None),
            (min(record.index_fresh_until_ns, end_ns), "stale_feed"),
            (min(record.alive_until_ns, end_ns), "no_heartbeat"),
        ]
        states |= {max(time_ns, start_ns): outage for time_ns, outage in steps if max(time_ns, start_ns) < next_ns}
    before = ["no_heartbeat", *states.values()]
    changed = (
        (time_ns, outage) for (time_ns, outage), was in zip(states.items(), before, strict=False) if outage != was
    )
    return pl.DataFrame([(time_ns, "outage", "", outage, None) for time_ns, outage in changed], SCHEMA, orient="row")
