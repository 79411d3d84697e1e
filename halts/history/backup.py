"""Copies a history folder that may be in use."""

import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

from halts.history.database import FILE_NAME, parquet_files, reading


def back_up(folder: Path, target: Path) -> None:
    """The database is copied first, so that a day that moves to Parquet meanwhile is in at least one of the copies."""
    target.mkdir(parents=True, exist_ok=True)
    with reading(folder) as database:
        if database:
            with closing(sqlite3.connect(target / FILE_NAME)) as copy:
                database.copy_to(copy)
    for path in parquet_files(folder):
        file, status = target / path.relative_to(folder), path.stat()
        if not file.exists() or (file.stat().st_size, file.stat().st_mtime_ns) != (status.st_size, status.st_mtime_ns):
            file.parent.mkdir(exist_ok=True)
            shutil.copy2(path, partial := file.with_suffix(".partial"))
            partial.replace(file)
