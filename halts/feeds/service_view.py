"""The service, as a feed's process sees it: its clock, its limits, and the lock on running the feed."""

import secrets
import time
from collections.abc import Callable, Mapping

from halts.client import Sender
from halts.engine import codec
from halts.errors import InputError
from halts.feeds.catalog import Choice
from halts.store.connection import Redis
from halts.store.heartbeat import Heartbeat, decode_heartbeat
from halts.store.keys import Keys
from state_machines.events import Watch
from state_machines.rules.schedule import Schedule, TradingDay
from state_machines.status import Status
from state_machines.units import NEVER_NS, PRICE_CEILING, PRICE_SCALE, SECOND_NS, Instant

LOCK_MS = 2000


class ServiceView:
    monotonic: Callable[[], float] = staticmethod(time.monotonic)

    def __init__(self, choice: Choice, schedule: Schedule, sender: Sender, keys: Keys) -> None:
        self.choice, self.schedule, self._keys = choice, schedule, keys
        self.send: Callable[..., None] = sender.send
        self._token = secrets.token_hex(8).encode()
        self._subjects = ["NYSE", *(contract.subject for contract in choice.contracts)]
        self._records: dict[str, Status] = {}
        self.beat: Heartbeat | None = None
        self._offset_ns = 0
        self.unfilled_gap_ns = NEVER_NS  # The start of a gap in the index that no connection has filled yet.

    def refresh(self, redis: Redis) -> bool:
        """Read the service's heartbeat and records. Return False if no service is running."""
        if (data := redis.get(self._keys.heartbeat)) is None:
            return False
        beat = decode_heartbeat(data)
        if beat.clock != "wall":
            raise InputError("that service takes its time from events, and a live feed needs the wall clock")
        stored = zip(self._subjects, redis.hmget(self._keys.status, self._subjects), strict=True)
        self._records = {subject: codec.decode_status(record) for subject, record in stored if record}
        self.beat, self._offset_ns = beat, beat.offset_ns
        return True

    def acquire_lock(self, redis: Redis) -> bool:
        """Take or renew the lock that lets only one process run each feed, so that nothing is sent twice."""
        key = self._keys.feed(self.choice.name)
        if redis.get(key) == self._token:
            return bool(redis.set(key, self._token, px=LOCK_MS, xx=True))
        return bool(redis.set(key, self._token, px=LOCK_MS, nx=True))

    def release_lock(self, redis: Redis) -> None:
        if redis.get(key := self._keys.feed(self.choice.name)) == self._token:
            redis.set(key, self._token, px=1)

    def now_ns(self) -> int:
        return time.time_ns() + self._offset_ns

    def watch(self, seconds: Mapping[str, int], instrument: str | None = None) -> None:
        for symbol, length in seconds.items():
            now, source = Instant(self.now_ns()), self.choice.name
            self.send(
                Watch(time=now, symbol=symbol, stale_after_s=length, source=source, awaited=True, instrument=instrument)
            )

    def triggers(self) -> list[int]:
        nyse = self._records.get("NYSE")
        return [int(trigger * PRICE_SCALE) for trigger in (nyse and nyse.triggers) or ()]

    def limits(self, subject: str) -> tuple[int, int]:
        record = self._records.get(subject)
        down, up = (record.limit_down, record.limit_up) if record else (None, None)
        return int(down * PRICE_SCALE) if down else 0, int(up * PRICE_SCALE) if up else PRICE_CEILING

    def expects_prices(self, symbol: str, day: TradingDay) -> bool:
        """Whether the symbol's market is trading, according to its hours and the circuit breakers."""
        contract, now_ns = self.schedule.symbols.contracts.get(symbol), self.now_ns()
        record = self._records.get(subject := contract.subject if contract else "NYSE")
        in_hours = any(part.covers(now_ns) for part in day.sessions[subject])
        return in_hours and not (record and record.reason == "circuit_breaker")

    def gap_start_ns(self, index: str, day: TradingDay) -> int:
        """Return the time from which the service may have missed values of the index today."""
        age_s = self.beat.feeds.get(index) if self.beat else None
        last_value_ns = 0 if age_s is None else self.now_ns() - int(age_s * SECOND_NS)
        return max(day.nyse.start_ns, min(last_value_ns, self.unfilled_gap_ns))
