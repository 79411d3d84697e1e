"""Deletes old archives, compresses finished ones, and warns well before the data folder's disk is full."""

import logging
import shutil
import socket
from contextlib import suppress

from halts.store.archive import Archive, files
from halts.store.connection import STORE_ERRORS, Redis
from halts.store.keys import Keys

EVERY_S = 60
LOW_BYTES = 2**30
LOW_DAYS = 5  # Also warn if there is no room for this many more archives as large as the largest.

logger = logging.getLogger("halts")


class Disk:
    def __init__(
        self, archive: Archive, keep_days: int | None, redis: Redis, keys: Keys, *, compress: bool = False
    ) -> None:
        self._archive, self._keep_days, self._redis, self._keys = archive, keep_days, redis, keys
        self._compress, self._low = compress, False

    def check(self) -> None:
        archive = self._archive
        for path in archive.older_than(self._keep_days) if self._keep_days else ():
            if self._compress or path.suffix == ".jsonl":  # A file that a person compressed is theirs to delete.
                path.unlink()
                logger.info("deleted an old archive", extra={"path": str(path)})
        self._warn_if_low()
        for path in archive.older_than(0) if self._compress else ():
            if path.suffix == ".jsonl":
                files.compress(path)
                logger.info("compressed an archive", extra={"path": str(path)})
                break  # One file a round, so that a backlog cannot hold up the warning or a stop.

    def _warn_if_low(self) -> None:
        archive = self._archive
        largest = max((path.stat().st_size for path in archive.files()), default=0)
        free, low = shutil.disk_usage(archive.folder).free, max(LOW_BYTES, LOW_DAYS * largest)
        if free < low and not self._low:
            logger.warning(
                "the disk is nearly full; move old archives away, or set --keep-archives",
                extra={"path": str(archive.folder), "free_mb": free // 10**6},
            )
        self._low = free < low * (1.1 if self._low else 1)  # The margin stops repeated warnings near the threshold.
        if self._low:
            text = f"The disk of {archive.folder} on {socket.gethostname()} has only {free // 10**6:,} MB free."
            with suppress(*STORE_ERRORS):  # The leader reads this key, and so alerts for a standby's disk too.
                self._redis.set(self._keys.low_disk, f"{text} Move old archives away.", ex=2 * EVERY_S)
