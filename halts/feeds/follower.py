"""Polls one list, and sends a service what has changed in it."""

import logging
import shlex
import threading

from halts.engine import wire
from halts.errors import HaltsError, InputError
from halts.feeds.download import fetch, public_name
from halts.readers.halt_lists import HaltList, Listed, events_of
from halts.store.connection import reaching
from halts.store.keys import Keys
from halts.store.sending import Delivery
from state_machines.events import STOCK_PREFIX, Event, Feed, Halt, OfficialBreaker, Resume
from state_machines.units import Instant, chicago_date

MAX_BACKOFF_S = 600
MISSED_POLLS = 3  # After so many, the service takes the follower itself for dead.
MAX_FAULTS_LOGGED = 20

logger = logging.getLogger("halts")


class Follower:
    def __init__(self, source: str, name: str, redis_url: str, keys: Keys, timeout_s: float) -> None:
        self._source, self._name, self._redis_url, self._keys, self._timeout_s = (
            source,
            name,
            redis_url,
            keys,
            timeout_s,
        )
        self._epoch: str | None = None
        self._time: Instant | None = None
        self._sent: set[bytes] = set()
        self._unended: dict[tuple[str, int], Listed] = {}
        self._dropped: set[tuple[str, int]] = set()
        self._faults: list[str] = []

    def run(self, every_s: float, stopping: threading.Event) -> None:
        wait_s = every_s
        while not stopping.is_set():
            try:
                self.poll(MISSED_POLLS * every_s + self._timeout_s)
                wait_s = every_s
            except HaltsError as error:
                # Only the list's host needs sparing. A service that is away should hear as soon as it is back.
                wait_s = max(every_s, min(2 * wait_s, MAX_BACKOFF_S)) if isinstance(error, InputError) else every_s
                logger.error(str(error), extra={"retry_in_s": wait_s})
            stopping.wait(wait_s)

    def poll(self, stale_after_s: float | None = None) -> None:
        """Raises InputError for a bad download, having told the service that the feed is stale."""
        name = public_name(self._source)
        with reaching(self._redis_url) as redis:
            delivery = Delivery(redis, self._keys)
            beat, failure, events = delivery.heartbeat(), None, []
            if beat.epoch != self._epoch:  # The service may have lost what it was told.
                self._epoch, self._sent, self._time = beat.epoch, set(), None
            try:
                found = fetch(self._source, self._timeout_s)
                self._report_faults(found.faults)
                if not found.halts:
                    raise InputError(f"{name}: the list has no halt in it, which a real one always has")
                events = self._events(found, beat.now() if beat.clock == "wall" else None, beat.time or 0)
            except InputError as error:
                failure = error
            lines = {wire.encode(event): None for event in events}
            news = [line for line in lines if line not in self._sent]
            # On the events' clock, a feed event must not move the time on.
            self._time = max(filter(None, (self._time, beat.time, *(event.time for event in events))), default=None)
            now = beat.now() if beat.clock == "wall" else self._time
            # One failed try of a list that was never followed, as with a mistyped name, must leave nothing behind.
            followed = failure is None or stale_after_s is not None or bool(self._sent) or self._name in beat.feeds
            feed = followed and now and Feed(time=now, name=self._name, ok=failure is None, stale_after_s=stale_after_s)
            delivery.send([*news, wire.encode(feed)] if feed else news)
            self._report_faults([*self._faults, *delivery.confirm()])
        if failure and feed:
            cure = f"halts send feed {shlex.quote(self._name)} retired=true"
            raise InputError(f"{failure}. Stocks and classes are unknown until a good download, or `{cure}`")
        if failure:
            raise failure
        self._sent = set(lines)
        logger.info("polled", extra={"list": name, "halts": len(found.halts), "sent": len(news)})

    def _events(self, found: HaltList, now_ns: int | None, today_ns: int) -> list[Event]:
        """A halt that leaves the list with no resumption stays: only the list's word, or an operator's, ends it."""
        listed = {(halt.symbol, halt.start): halt for halt in found.halts if now_ns is None or halt.start <= now_ns}
        dropped = self._unended.keys() - listed.keys()
        for symbol, _ in sorted(dropped - self._dropped):
            logger.warning("a halt left the list with no resumption, and stays in force", extra={"symbol": symbol})
        halts = sorted((self._unended | listed).values(), key=lambda halt: halt.start)
        events = [event for _, event in events_of(self._name, halts)]
        # A halt that a later one has replaced is not sent again, or it would halt the stock for an instant.
        over = {(event.subject, event.key) for event in events if isinstance(event, Resume)}
        running = [halt for halt in halts if (STOCK_PREFIX + halt.symbol, halt.key(self._name)) not in over]
        self._unended, self._dropped = (
            {(halt.symbol, halt.start): halt for halt in running if halt.symbol and not halt.end},
            dropped,
        )
        return [
            event
            for event in events
            if not (isinstance(event, Halt) and (event.subject, event.key) in over)
            # A list keeps its old rows, and a market-wide halt of an earlier day is over.
            and not (isinstance(event, OfficialBreaker) and chicago_date(event.time) < chicago_date(today_ns))
        ]

    def _report_faults(self, faults: list[str]) -> None:
        for fault in [fault for fault in faults[:MAX_FAULTS_LOGGED] if fault not in self._faults]:
            logger.warning("a row was left out: %s", fault)
        self._faults = faults[:MAX_FAULTS_LOGGED]
