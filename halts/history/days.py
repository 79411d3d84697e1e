"""The Parquet files of a service's history: one for each table and trade date. docs/history.md has their columns.

The service runs this module as a process of its own, which keeps polars away from the leader.
"""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from datetime import date
from pathlib import Path

import polars as pl

from halts.errors import HaltsError
from halts.history.changes import FORMAT
from halts.history.database import Database, Day
from halts.history.timeline import SCHEMA, frame_of
from halts.store.locks import try_lock
from state_machines.units import PRICE_SCALE

UTC_TIME = pl.Datetime("ns", "UTC")
ROW_GROUP_ROWS = 20_000
PRICES = {"symbol": pl.String, "time": pl.Int64, "price": pl.Float64}


def _field(path: str, column: str = "record") -> pl.Expr:
    return pl.col(column).str.json_path_match(f"$.{path}")


def _text(name: str) -> pl.Expr:
    """A field whose value needs no escapes, found faster than by parsing the JSON."""
    return pl.col("record").str.extract(f'"{name}":"([^"]*)"')


def _names(name: str) -> pl.Expr:
    return pl.col("record").str.extract(rf'"{name}":(\[("([^"\\]|\\.)*",?)*\])').str.json_decode(pl.List(pl.String))


def _nanoseconds(name: str) -> pl.Expr:
    return pl.col("record").str.extract(rf'"{name}":(\d+)').cast(pl.Int64).cast(UTC_TIME)


_SENDER = pl.coalesce(_field("by", "event"), _field("source", "event"))
# Each type of change has a table. These columns repeat parts of `record` and `event` for people who query the files.
_TABLES: dict[str, tuple[str, dict[str, pl.Expr]]] = {
    "status": (
        "statuses",
        {name: _text(name) for name in ("state", "reason", "kind")}
        | {"until": _text("until").str.to_datetime("%Y-%m-%dT%T%.fZ", time_unit="ns", time_zone="UTC")}
        | {"rule": _field("rule"), "text": _field("text"), "sender": _SENDER},
    ),
    "stock": (
        "stocks",
        {name: _text(name).cast(pl.Float64) for name in ("lower", "upper")}
        | {"at_limit": _text("at_limit"), "restricted_through": _text("restricted_through").str.to_date("%F")}
        | {"sender": _SENDER},
    ),
    "context": ("sources", {name: _names(name) for name in ("covered", "stale")}),
    "leader": (
        "leaders",
        {"leader": _field("leader")}
        | {name: _nanoseconds(f"{name}_ns") for name in ("alive_until", "index_fresh_until")},
    ),
}


def _path(folder: Path, table: str, day: date) -> Path:
    return folder / table / f"{day}.parquet"


@contextmanager
def _naming_damage(path: Path) -> Iterator[None]:
    try:
        yield
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError, KeyError, ValueError) as error:
        raise HaltsError(f"{path} is missing or damaged: {str(error).splitlines()[0][:200]}") from None


# Reading


def day_at(folder: Path, day: date) -> Day:
    with _naming_damage(path := _path(folder, "leaders", day)):
        facts = pl.read_parquet_metadata(path.absolute())
        if facts["halts_format"] != str(FORMAT):
            raise HaltsError(f"{path} has format {facts['halts_format']}, and this release reads {FORMAT}")
        return Day(day, int(facts["start_ns"]), int(facts["end_ns"]))


def _scan(path: Path) -> pl.LazyFrame:
    return pl.scan_parquet(path.absolute(), glob=False, hive_partitioning=False)


def changes(folder: Path, day: date, choose: Callable[[list[str]], list[str]] | None = None) -> pl.DataFrame:
    """`choose` picks the subjects to read out of those that a file has."""
    frames = []
    for kind, (table, _) in _TABLES.items():
        with _naming_damage(path := _path(folder, table, day)):
            rows = _scan(path)
            if choose and kind in ("status", "stock"):
                chosen = choose(rows.select(pl.col("subject").unique()).collect()["subject"].to_list())
                rows = rows.filter(pl.col("subject").is_in(chosen))
            rows = rows.with_columns(pl.col("time").cast(pl.Int64), type=pl.lit(kind))
            frames.append(rows.select("n", *SCHEMA).collect())
    return pl.concat(frames).sort("n").drop("n")


def prices(folder: Path, day: date, symbol: str) -> pl.DataFrame:
    with _naming_damage(path := _path(folder, "prices", day)):
        return _scan(path).filter(symbol=symbol).with_columns(pl.col("time").cast(pl.Int64)).collect()


def prices_frame(rows: list[tuple[str, int, int]]) -> pl.DataFrame:
    return pl.DataFrame(
        [(symbol, time_ns, price / PRICE_SCALE) for symbol, time_ns, price in rows], PRICES, orient="row"
    )


# Writing


def export(folder: Path) -> None:
    """Write every day that the database holds, and then delete the finished days from the database."""
    if (lock := try_lock(folder / "lock")) is None:
        return  # Another instance is exporting.
    with lock, closing(Database(folder, create=True)) as database:
        with database.transaction():
            days = database.days()
            for day in days:
                _write_day(folder, database, day)
        for day in days[:-1]:
            with database.transaction(write=True):
                database.remove_day(day)


def _write_day(folder: Path, database: Database, day: Day) -> None:
    frame = pl.concat([frame_of([]), *map(frame_of, database.changes(day))]).with_row_index("n")
    frame = frame.with_columns(pl.col("time").cast(UTC_TIME), carried=pl.col("time") < day.start_ns)
    _write(folder, "prices", day, prices_frame(database.prices(day)).with_columns(pl.col("time").cast(UTC_TIME)))
    for kind, (table, columns) in _TABLES.items():  # `leaders` comes last, and so marks the day as whole.
        rows = frame.filter(type=kind).sort("subject", "n").with_columns(**columns)
        _write(folder, table, day, rows.select("time", "subject", *columns, "carried", "n", "record", "event"))


def _write(folder: Path, table: str, day: Day, frame: pl.DataFrame) -> None:
    path, draft = _path(folder, table, day.date), folder / "draft"
    path.parent.mkdir(exist_ok=True)
    facts = {"halts_format": str(FORMAT), "start_ns": str(day.start_ns), "end_ns": str(day.end_ns)}
    try:
        with draft.open("wb") as file:
            frame.write_parquet(file, metadata=facts, row_group_size=ROW_GROUP_ROWS)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    except (OSError, pl.exceptions.PolarsError) as error:
        raise HaltsError(f"cannot write {path}: {error}") from None
    finally:
        draft.unlink(missing_ok=True)


if __name__ == "__main__":
    if hasattr(os, "nice"):
        os.nice(10)
    try:
        export(Path(sys.argv[1]))
    except (HaltsError, OSError) as failure:
        sys.exit(str(failure))
