"""The SQLite file that holds a service's history until its trade date ends and `days.py` moves it to Parquet.

Each write is one transaction that also moves the recorder's place in Redis. So a crash, a full disk or a second
instance on the same folder can neither lose a change nor repeat one.
"""

import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from datetime import date
from pathlib import Path
from typing import Any, NamedTuple

import msgspec
from msgspec import Struct

from halts.errors import HaltsError
from halts.history.changes import FORMAT, Change
from state_machines.units import NEVER_NS

FILE_NAME = "today.sqlite"
BUSY_TIMEOUT_S = 2
BATCH_ROWS = 100_000

_SCHEMA = f"""
PRAGMA auto_vacuum = FULL;
PRAGMA journal_mode = WAL;
BEGIN IMMEDIATE;
CREATE TABLE IF NOT EXISTS changes (
    n INTEGER PRIMARY KEY, time INTEGER, type TEXT, subject TEXT, record TEXT, event TEXT
);
CREATE INDEX IF NOT EXISTS by_subject ON changes (subject, type, time);
CREATE TABLE IF NOT EXISTS prices (symbol TEXT, time INTEGER, price INTEGER, PRIMARY KEY (symbol, time)) WITHOUT ROWID;
CREATE TABLE IF NOT EXISTS days (date TEXT PRIMARY KEY, start INTEGER);
CREATE TABLE IF NOT EXISTS place (id INTEGER PRIMARY KEY, json TEXT);
PRAGMA user_version = {FORMAT};
COMMIT;
"""
_COLUMNS = "time, type, subject, record, event"
_LATEST = "SELECT max(n) FROM changes WHERE time < ? GROUP BY subject, type"


class Place(Struct):
    """How far the recorder has read the stream `history`."""

    entry_id: str = "0-0"
    epoch: str | None = None  # None if the changes so far may not give the whole state.
    seq: int = 0
    origin_ns: int = 0
    time_ns: int = 0  # Everything up to this time has been recorded.
    span: str = ""  # Identifies the latest `leader` change, which later heartbeats extend.


class Day(NamedTuple):
    date: date
    start_ns: int
    end_ns: int  # For the day in progress, the first instant that has not been recorded.


def folder_for(data_dir: Path, namespace: str, *, live: bool) -> Path:
    """A rehearsal or a drill has a folder of its own, so that it can never alter the live market's history."""
    return data_dir / "history" / (namespace if live else f"{namespace}+rehearsal")


class Database:
    def __init__(self, folder: Path, *, create: bool = False) -> None:
        """Without `create`, the file is opened only for reading."""
        self.path = folder / FILE_NAME
        if create:
            folder.mkdir(parents=True, exist_ok=True)
        with self._translating_errors():
            self._connection = self._connect("mode=rwc" if create else "mode=ro")
            try:
                version = self._value("PRAGMA user_version")
            except sqlite3.OperationalError:
                if create or self.path.with_name(f"{FILE_NAME}-wal").exists():
                    raise
                self._connection = self._connect("immutable=1")  # A stopped service's folder may be read-only.
                version = self._value("PRAGMA user_version")
            if version not in (0, FORMAT):
                raise HaltsError(f"{self.path} has format {version}, and this release reads {FORMAT}")
            self.is_empty = not (version or create)
            if create and not version:
                self._connection.executescript(_SCHEMA)
            self._connection.execute("PRAGMA synchronous = NORMAL")

    def _connect(self, options: str) -> sqlite3.Connection:
        address = f"{self.path.absolute().as_uri()}?{options}"
        return sqlite3.connect(address, BUSY_TIMEOUT_S, isolation_level=None, uri=True, check_same_thread=False)

    @contextmanager
    def _translating_errors(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            raise HaltsError(f"{self.path}: {error}") from None

    @contextmanager
    def transaction(self, *, write: bool = False) -> Iterator[None]:
        with self._translating_errors(), self._connection:
            self._connection.execute("BEGIN IMMEDIATE" if write else "BEGIN")
            yield

    def close(self) -> None:
        self._connection.close()

    def _value(self, query: str, *arguments: object) -> Any:
        return next(iter(self._connection.execute(query, arguments).fetchone() or ()), None)

    # Reading

    def place(self) -> Place:
        return msgspec.json.decode(self._value("SELECT json FROM place") or "{}", type=Place)

    def copy_to(self, other: sqlite3.Connection) -> None:
        """Replace the other database's content with this one's, in one transaction."""
        with self._translating_errors():
            self._connection.backup(other)

    def days(self) -> list[Day]:
        """The days that are held here, oldest first. The last is in progress."""
        rows = (
            [] if self.is_empty else self._connection.execute("SELECT date, start FROM days ORDER BY date").fetchall()
        )
        ends = [*(start_ns for _, start_ns in rows[1:]), self.place().time_ns + 1] if rows else []
        return [
            Day(date.fromisoformat(name), start_ns, end_ns) for (name, start_ns), end_ns in zip(rows, ends, strict=True)
        ]

    def subjects(self) -> list[str]:
        return [subject for (subject,) in self._connection.execute("SELECT DISTINCT subject FROM changes")]

    def latest(self, before_ns: int = NEVER_NS) -> list[Change]:
        """The latest change of each type and subject."""
        rows = self._connection.execute(f"SELECT {_COLUMNS} FROM changes WHERE n IN ({_LATEST})", (before_ns,))
        return [Change(*row) for row in rows]

    def changes(self, day: Day, subjects: Iterable[str] | None = None) -> Iterator[list[Any]]:
        """Batches of the day's changes, after those that give its opening state."""
        chosen = "1" if subjects is None else "subject IN (SELECT value FROM json_each(:subjects))"
        opening = f"SELECT max(n) FROM changes WHERE time < :start AND {chosen} GROUP BY subject, type"
        rows = self._connection.execute(
            f"SELECT {_COLUMNS} FROM changes WHERE {chosen} AND time < :end "
            f"AND (time >= :start OR (n IN ({opening}) AND record IS NOT NULL)) ORDER BY n",
            {"start": day.start_ns, "end": day.end_ns, "subjects": _json(list(subjects or ()))},
        )
        return iter(lambda: rows.fetchmany(BATCH_ROWS), [])

    def prices(self, day: Day, symbol: str | None = None) -> list[tuple[str, int, int]]:
        chosen = "symbol = :symbol" if symbol else "1"
        query = f"SELECT * FROM prices WHERE {chosen} AND time >= :start AND time < :end"
        return self._connection.execute(query, {"start": day.start_ns, "end": day.end_ns, "symbol": symbol}).fetchall()

    # Writing. SQLite itself unpacks the JSON, which is faster than passing it each row.

    def add(self, changes: bytes, prices: bytes, earliest_ns: int) -> None:
        """Each argument is a JSON array of rows. No change gets a time before `earliest_ns`."""
        cells = [f"json_extract(value, '$[{number}]')" for number in range(5)]
        self._connection.execute(
            f"INSERT INTO changes ({_COLUMNS}) SELECT max({cells[0]}, ?), {', '.join(cells[1:])} FROM json_each(?)",
            (earliest_ns, changes.decode()),
        )
        self._connection.execute(
            f"INSERT OR REPLACE INTO prices SELECT {', '.join(cells[:3])} FROM json_each(?)", (prices.decode(),)
        )

    def extend_span(self, record: str) -> None:
        latest = "SELECT n FROM changes WHERE subject = '' AND type = 'leader' ORDER BY time DESC, n DESC LIMIT 1"
        self._connection.execute(f"UPDATE changes SET record = ? WHERE n = ({latest})", (record,))

    def begin_day(self, day: date, start_ns: int) -> None:
        if str(day) > (self._value("SELECT max(date) FROM days") or ""):
            self._connection.execute("INSERT INTO days VALUES (?, ?)", (str(day), start_ns))

    def set_place(self, place: Place) -> None:
        self._connection.execute("INSERT OR REPLACE INTO place VALUES (1, ?)", (_json(place),))

    def remove_day(self, day: Day) -> None:
        """Delete a finished day, apart from the changes that give the next day's opening state."""
        execute, end_ns = self._connection.execute, day.end_ns
        execute(f"DELETE FROM changes WHERE time < ? AND (record IS NULL OR n NOT IN ({_LATEST}))", (end_ns, end_ns))
        execute("DELETE FROM prices WHERE time < ?", (end_ns,))
        execute("DELETE FROM days WHERE date = ?", (str(day.date),))

    def clear(self) -> None:
        for table in ("changes", "prices", "days", "place"):
            self._connection.execute(f"DELETE FROM {table}")


@contextmanager
def reading(folder: Path) -> Iterator[Database | None]:
    """A consistent view of the folder's database, or None if it has none."""
    if not (folder / FILE_NAME).exists():
        yield None
        return
    with closing(Database(folder)) as database, database.transaction():
        yield database


def _json(value: object) -> str:
    return msgspec.json.encode(value).decode()


def parquet_files(folder: Path) -> list[Path]:
    return sorted(folder.glob("*/????-??-??.parquet"))
