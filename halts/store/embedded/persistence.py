"""Turns the embedded server's saving off while the disk is full, since a server that cannot save refuses writes."""

import logging
import shutil
import time
from contextlib import suppress
from pathlib import Path

from halts.errors import HaltsError
from halts.store.connection import Redis

# Saving stops while some space is still free, so that usually no write is refused, and resumes with room to spare.
STOP_BYTES, START_BYTES = 16 * 2**20, 64 * 2**20
RETRY_S = 5

logger = logging.getLogger("halts")


class Persistence:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        # While this file exists, the data on disk is behind what was published. It is empty, so it needs no space.
        self._flag = folder / "unsaved"
        self._retry_s = 0.0
        self._logged = False

    def check_saved(self) -> None:
        if self._flag.exists():
            raise HaltsError(
                "the embedded server stopped while its disk was full, so its data may lack a halt; "
                f"delete {self._flag}, start the service, and send again what came since the disk filled"
            )

    def discard(self) -> None:
        shutil.rmtree(self._folder / "appendonlydir", ignore_errors=True)
        self._flag.unlink(missing_ok=True)

    def adjust(self, redis: Redis, *, last_chance: bool = False) -> bool:
        """Turn saving off or on to suit the free space. Returns True while the server is rewriting its data."""
        info, free = redis.info("persistence"), shutil.disk_usage(self._folder).free
        if not info["aof_enabled"]:
            if free < START_BYTES or not (last_chance or time.monotonic() >= self._retry_s):
                return False
            redis.config_set("appendonly", "yes")
            return True
        rewriting = bool(info["aof_rewrite_in_progress"] or info["aof_rewrite_scheduled"])
        behind = self._flag.exists()
        failed = behind and not info["aof_rewrite_in_progress"] and info["aof_last_bgrewrite_status"] != "ok"
        if free < STOP_BYTES or info["aof_last_write_status"] != "ok" or failed:
            self._stop(redis)
            return False
        if behind and not rewriting:
            self._flag.unlink()
            self._logged = False
            logger.info("the embedded server is saving again")
        return behind and rewriting

    def _stop(self, redis: Redis) -> None:
        with suppress(OSError):
            self._flag.touch()
        redis.config_set("appendonly", "no")
        if not self._logged:
            logger.error(
                "the disk is full; the embedded server goes on without saving", extra={"path": str(self._folder)}
            )
        self._retry_s, self._logged = time.monotonic() + RETRY_S, True
