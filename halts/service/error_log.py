"""A failure that repeats is logged once, and tried again less and less often."""

import logging
import time
from collections import Counter

FIRST_WAIT_S = 0.05
# A success proves little: a Redis that evicts the lease grants it every time.
STEADY_S = 1

logger = logging.getLogger("halts")


class ErrorLog:
    def __init__(self) -> None:
        self._said: set[tuple[str, object]] = set()
        self._failures: Counter[str] = Counter()
        self._retried_s = 0.0

    def say(self, level: int, message: str, **facts: object) -> None:
        """While trouble lasts, a message comes once for each cause."""
        if (line := (message, facts.get("cause"))) not in self._said:
            logger.log(level, message, extra=facts)
        if self._failures:
            self._said.add(line)

    def meet(self, level: int, message: str, longest_wait_s: float, **facts: object) -> float:
        """Returns how long to wait before the next try. The first is at once."""
        wait_s: float = min(longest_wait_s, FIRST_WAIT_S * (2 ** min(self._failures[message], 10) - 1))
        self._failures[message] += 1
        self._retried_s = time.monotonic() + wait_s
        self.say(level, message, **facts)
        return wait_s

    def note_success(self) -> None:
        if self._failures and time.monotonic() > self._retried_s + STEADY_S:
            logger.info("Redis is back", extra={"failures": self._failures.total()})
            self._said.clear()
            self._failures.clear()
