"""An instance of the service. It runs the failover machine, and turns each failure into one of the machine's events."""

import logging
import os
import secrets
import socket
import threading
import time
from collections.abc import Callable

from redis.exceptions import AuthenticationError, NoPermissionError, ResponseError

from halts.errors import HaltsError
from halts.rulebooks.rulebook import Rulebook
from halts.service.clock import WallClock
from halts.service.error_log import ErrorLog
from halts.service.failover.coordinator import Coordinator
from halts.service.failover.machine import Event, FailoverMachine
from halts.service.failover.replica import Replica
from halts.service.instance import Instance
from halts.service.leader.ingress import EngineFaultError
from halts.service.leader.loop import FencedError, Leader
from halts.service.settings import ClockKind
from halts.service.watches import Watches
from halts.store.archive import Archive
from halts.store.connection import STORE_ERRORS, Redis, describe, eviction_policy
from halts.store.journal import Journal, LostKeysError
from halts.store.keys import Keys
from halts.store.timeouts import Timeouts

logger = logging.getLogger("halts")


class Service:
    def __init__(
        self,
        redis: Redis,
        keys: Keys,
        rulebook: Rulebook,
        archive: Archive,
        clock: ClockKind,
        now_ns: Callable[[], int] = time.time_ns,
        *,
        start_at_ns: int | None = None,
        watches: Watches | None = None,
        timeouts: Timeouts | None = None,
        accept_loss: str | None = None,
    ) -> None:
        self.name = f"{socket.gethostname()}:{os.getpid()}:{secrets.token_hex(3)}"
        self.stopping = threading.Event()
        self.timeouts = timeouts or Timeouts()
        self.failover = FailoverMachine(self.timeouts)
        self._archive, self._clock = archive, clock
        self._journal = Journal(redis, keys, self.name, self.timeouts)
        self._error_log = ErrorLog(self.timeouts.retry_step_s)
        wall_clock = WallClock(start_at_ns, now_ns) if clock == "wall" else None
        watches = watches or Watches((), rulebook.symbols, by_default=clock == "wall")
        self._instance = Instance(self.name, wall_clock, watches, self._error_log)
        self._coordinator = Coordinator(
            self._journal, rulebook, archive, self._instance, self._lead, self.stopping, accept_loss
        )

    def check(self) -> None:
        """Fail at the start, with one sentence, on any problem that retrying would not solve."""
        self._journal.check_key_types()
        self._coordinator.adopt_clock(self._journal.mark())
        self._journal.check_writable()
        if policy := eviction_policy(self._journal.redis, self._journal.keys.lease):
            logger.warning(
                "Redis evicts keys when it is full, and every status is then unknown; set maxmemory-policy noeviction",
                extra={"policy": policy},
            )

    def stop(self) -> None:
        """Safe in a signal handler, where taking a lock that the interrupted code holds would hang."""
        threading.Thread(target=self.stopping.set).start()

    def run(self) -> None:
        logger.info("standing by", extra={"instance": self.name, "clock": self._clock})
        while not self.stopping.is_set():
            action: str | None = "poll"
            while action and (event := self._perform(action)):
                action = self.failover.handle(event, time.monotonic())
        self._archive.close()

    def _lead(self, replica: Replica) -> None:
        Leader(self._journal, replica, self._instance).run(self.stopping)

    def _perform(self, action: str) -> Event | None:
        perform: Callable[[], Event | None] = getattr(self._coordinator, action)
        try:
            return perform()
        except FencedError:
            self._on_refusal("no longer leading", "the lease ran out, or it or the mark was lost")
            return "fenced"
        except LostKeysError as error:
            self._on_refusal("Redis has lost keys", "they were deleted or evicted", keys=str(error))
            return "keys_missing"
        except EngineFaultError as error:
            logger.exception("an event met a fault in the engine", extra={"entry": error.place[1]})
            self._instance.faulty.add(error.place)
            self._coordinator.discard_replica()  # The engine may hold half of the event's effects.
            return "engine_fault"
        except STORE_ERRORS as error:
            self._on_redis_error(error)
            return "redis_error"

    def _on_refusal(self, message: str, cause: str, **facts: str) -> None:
        if policy := eviction_policy(self._journal.redis, self._journal.keys.lease, has_evicted=True):
            cause = f"Redis has been full, and has evicted keys under maxmemory-policy {policy}"
        self._back_off(
            logging.WARNING, message, self.timeouts.retry_refused_s, instance=self.name, cause=cause, **facts
        )

    def _on_redis_error(self, error: Exception) -> None:
        # Denied access is fatal only at the start. Once the Redis user has worked, a denial may be temporary.
        user_has_worked = self._coordinator.refused_claims > 0 or self._instance.counts["beats"] > 1
        if _is_access_denied(error) and not user_has_worked:
            raise HaltsError(f"Redis refuses the service: {describe(error)}") from None
        self._coordinator.disconnect()
        self._back_off(logging.ERROR, "lost Redis; trying again", self.timeouts.retry_error_s, cause=describe(error))

    def _back_off(self, level: int, message: str, longest_wait_s: float, **facts: str) -> None:
        self.stopping.wait(self._error_log.record_failure(level, message, longest_wait_s, **facts))


def _is_access_denied(error: Exception) -> bool:
    return isinstance(error, AuthenticationError | NoPermissionError) or (
        isinstance(error, ResponseError) and ("ACL" in str(error) or "user executing" in str(error))
    )


def is_instance(name: str, pid: int) -> bool:
    """Does this instance name belong to the process `pid` on this machine?"""
    return name.startswith(f"{socket.gethostname()}:{pid}:")
