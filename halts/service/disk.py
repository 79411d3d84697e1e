"""The data folder's disk: a warning well before it is full, and the deleting of old archives."""

import logging
import shutil

from halts.engine.archive import Archive

EVERY_S = 60
LOW_BYTES = 2**30
LOW_DAYS = 5  # Of archive, at the size of the largest so far.

logger = logging.getLogger("halts")


class Disk:
    def __init__(self, archive: Archive, keep_days: int | None) -> None:
        self._archive, self._keep_days = archive, keep_days
        self._low = False

    def tend(self) -> None:
        archive = self._archive
        for path in archive.older_than(self._keep_days) if self._keep_days else ():
            path.unlink()
            logger.info("deleted an old archive", extra={"path": str(path)})
        largest = max((path.stat().st_size for path in archive.files()), default=0)
        free, low = shutil.disk_usage(archive.folder).free, max(LOW_BYTES, LOW_DAYS * largest)
        if free < low and not self._low:
            logger.warning(
                "the disk is nearly full; move old archives away, or set --keep-archives",
                extra={"path": str(archive.folder), "free_mb": free // 10**6},
            )
        self._low = free < low * (1.1 if self._low else 1)  # Or it would warn again at each wobble.
