"""The service's feeds. Each has its own process, so a vendor's library can neither stall nor end the leader."""

import logging
import os
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from halts.service.settings import Settings

FIRST_WAIT_S, LONGEST_WAIT_S = 0.5, 30

logger = logging.getLogger("halts")


@contextmanager
def feed_process(feed: str, redis_url: str, settings: Settings) -> Iterator[None]:
    """It is started again if it dies, and ends when its standard input does, so even after a kill of the service."""
    name, leaving = feed.partition("=")[0], threading.Event()
    command = [sys.executable, "-P", "-m", "halts", "feed", "--beside-service", name]
    command += [f"--contracts={each}" for each in settings.contracts]
    # In the environment, since a process list would show a password.
    given = {"REDIS": redis_url, "NAMESPACE": settings.namespace, "RULES": settings.rules, "OWN_FEED": feed}
    given |= {"LOG_FORMAT": settings.log_format, "LOG_LEVEL": settings.log_level}
    environment = os.environ | {f"HALTS_{key}": value for key, value in given.items() if value}

    def keep_running() -> None:
        wait_s = FIRST_WAIT_S
        while not leaving.is_set():
            began_s = time.monotonic()
            with subprocess.Popen(command, stdin=subprocess.PIPE, env=environment) as process:
                logger.info("started a feed", extra={"feed": name, "pid": process.pid})
                while process.poll() is None and not leaving.wait(0.1):
                    pass
                process.terminate()
                with suppress(subprocess.TimeoutExpired):
                    process.wait(1)
                process.kill()
            if not leaving.is_set():
                wait_s = FIRST_WAIT_S if time.monotonic() > began_s + LONGEST_WAIT_S else wait_s
                logger.error("a feed stopped; starting it again", extra={"feed": name, "status": process.returncode})
                leaving.wait(wait_s)
                wait_s = min(2 * wait_s, LONGEST_WAIT_S)

    keeper = threading.Thread(target=keep_running)
    keeper.start()
    try:
        yield
    finally:
        leaving.set()
        keeper.join()
