"""Logs a repeating failure once, and lengthens the wait before each retry."""

import logging
import time
from collections import Counter

# An outage ends only after this long without a failure, since a Redis that keeps evicting the lease keeps granting it.
STEADY_S = 1

logger = logging.getLogger("halts")


class ErrorLog:
    def __init__(self, retry_step_s: float) -> None:
        self._retry_step_s = retry_step_s
        self._logged: set[tuple[str, object]] = set()
        self._failures: Counter[str] = Counter()
        self._retried_s = 0.0

    def log(self, level: int, message: str, **facts: object) -> None:
        """During an outage, each message is logged only once for each cause."""
        if (line := (message, facts.get("cause"))) not in self._logged:
            logger.log(level, message, extra=facts)
        if self._failures:
            self._logged.add(line)

    def record_failure(self, level: int, message: str, longest_wait_s: float, **facts: object) -> float:
        """Log the failure, and return how long to wait before retrying. The first retry has no wait."""
        wait_s: float = min(longest_wait_s, self._retry_step_s * (2 ** min(self._failures[message], 10) - 1))
        self._failures[message] += 1
        self._retried_s = time.monotonic() + wait_s
        self.log(level, message, **facts)
        return wait_s

    def note_success(self) -> None:
        if self._failures and time.monotonic() > self._retried_s + STEADY_S:
            logger.info("Redis is back", extra={"failures": self._failures.total()})
            self._logged.clear()
            self._failures.clear()
