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
    """Run a feed, and restart it if it dies. It exits when its standard input closes, even if the service is killed."""
    name, stopping = feed.partition("=")[0], threading.Event()
    command = [sys.executable, "-P", "-m", "halts", "feed", "--beside-service", name]
    command += [f"--contracts={each}" for each in settings.contracts]
    command += [f"--stocks={each}" for each in settings.stocks]
    # These go in the environment, since a process list would show a password on the command line.
    variables = {"REDIS": redis_url, "NAMESPACE": settings.namespace, "RULES": settings.rules, "OWN_FEED": feed}
    variables |= {"LOG_FORMAT": settings.log_format, "LOG_LEVEL": settings.log_level}
    environment = os.environ | {f"HALTS_{key}": value for key, value in variables.items() if value}

    def supervise() -> None:
        wait_s = FIRST_WAIT_S
        while not stopping.is_set():
            began_s = time.monotonic()
            with subprocess.Popen(command, stdin=subprocess.PIPE, env=environment) as process:
                logger.info("started a feed", extra={"feed": name, "pid": process.pid})
                while process.poll() is None and not stopping.wait(0.1):
                    pass
                process.terminate()
                with suppress(subprocess.TimeoutExpired):
                    process.wait(1)
                process.kill()
            if not stopping.is_set():
                wait_s = FIRST_WAIT_S if time.monotonic() > began_s + LONGEST_WAIT_S else wait_s
                logger.error("a feed stopped; starting it again", extra={"feed": name, "status": process.returncode})
                stopping.wait(wait_s)
                wait_s = min(2 * wait_s, LONGEST_WAIT_S)

    supervisor = threading.Thread(target=supervise)
    supervisor.start()
    try:
        yield
    finally:
        stopping.set()
        supervisor.join()
