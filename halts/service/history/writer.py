"""Writes history to disk: runs the recorder in the background, exports each day to Parquet, and deletes old days."""

import logging
import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from datetime import date, timedelta
from pathlib import Path

from redis.exceptions import ConnectionError as RedisConnectionError
from redis.exceptions import TimeoutError as RedisTimeoutError

from halts.errors import HaltsError
from halts.history.database import Database, parquet_files
from halts.service.history.process import in_background
from halts.service.history.recorder import Recorder
from halts.store.connection import Redis, connect
from halts.store.keys import Keys

RECORD_EVERY_S = 0.2
EXPORT_EVERY_S = 15 * 60  # For the day in progress. A finished day is exported at once.
RETRY_EXPORT_S = 60

logger = logging.getLogger("halts")


@contextmanager
def writing_history(folder: Path, redis_url: str, keys: Keys, *, live: bool, keep_days: int | None) -> Iterator[None]:
    """Write history in the background during the block, and bring it up to date when the block ends."""

    def write(wait_for_stop: Callable[[float], bool]) -> None:
        with connect(redis_url) as redis:
            HistoryWriter(folder, redis, keys, live=live, keep_days=keep_days).run(wait_for_stop)

    with connect(redis_url) as redis:
        try:
            with in_background(write):
                yield
        finally:
            HistoryWriter(folder, redis, keys, live=live, keep_days=keep_days).finish()


class HistoryWriter:
    def __init__(self, folder: Path, redis: Redis, keys: Keys, *, live: bool, keep_days: int | None) -> None:
        self._folder, self._redis, self._keys, self._live, self._keep_days = folder, redis, keys, live, keep_days
        self._database: Database | None = None
        self._exporting: subprocess.Popen[str] | None = None
        self._export_due_s, self._next_try_s = time.monotonic() + EXPORT_EVERY_S, 0.0
        self._last_failure = ""

    def run(self, wait_for_stop: Callable[[float], bool]) -> None:
        self._attempt(self._record_and_export)
        while not wait_for_stop(RECORD_EVERY_S):
            self._attempt(self._record_and_export)
        if self._exporting:
            # The export's low priority could hold up the stop on a busy machine. `finish` does its work again.
            self._exporting.kill()
            self._exporting.communicate()
        if self._database:
            self._database.close()

    def finish(self) -> None:
        """Record and export what is left. Call this once the service has stopped, when polars can delay nothing."""
        self._attempt(self._record)
        self._attempt(self._export_all)

    def _attempt(self, work: Callable[[], object]) -> None:
        """A failure loses nothing, since the next attempt reads on from the same place."""
        try:
            work()
            self._last_failure = ""
        except (RedisConnectionError, RedisTimeoutError):
            pass  # The service itself reports that it has lost Redis.
        except Exception as error:  # No failure may stop the writing of history for good.
            if self._last_failure != str(error):
                logger.error("cannot write the history", extra={"cause": str(error)})
            self._last_failure = str(error)

    def _record(self) -> Database:
        self._database = self._database or Database(self._folder, create=True)
        Recorder(self._database, self._redis, self._keys, live=self._live).catch_up()
        return self._database

    def _record_and_export(self) -> None:
        database, now_s = self._record(), time.monotonic()
        if self._exporting:
            if self._exporting.poll() is not None:
                self._end_export()
            return
        with database.transaction():
            days = database.days()
        if days and now_s >= self._next_try_s and (len(days) > 1 or now_s >= self._export_due_s):
            self._export_due_s, self._next_try_s = now_s + EXPORT_EVERY_S, now_s + RETRY_EXPORT_S
            self._delete_before(days[-1].date)
            command = sys.executable, "-P", "-m", "halts.history.days", str(self._folder)
            one_core = os.environ | {"POLARS_MAX_THREADS": "1"}
            self._exporting = subprocess.Popen(command, stderr=subprocess.PIPE, text=True, env=one_core)

    def _end_export(self) -> None:
        assert self._exporting
        process, self._exporting = self._exporting, None
        _, errors = process.communicate()
        if process.returncode:
            raise HaltsError(errors.strip().rpartition("\n")[2] or f"the export ended with status {process.returncode}")

    def _delete_before(self, today: date) -> None:
        oldest = str(today - timedelta(self._keep_days)) if self._keep_days else ""
        for path in parquet_files(self._folder):
            if path.stem < oldest:
                path.unlink(missing_ok=True)

    def _export_all(self) -> None:
        if self._database:
            with closing(self._database) as database, database.transaction():
                days = database.days()
            if days:
                from halts.history.days import export

                export(self._folder)
                self._delete_before(days[-1].date)
