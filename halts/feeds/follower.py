"""Polls one list of stock halts, and sends the service the rows that have changed."""

import logging
import shlex
import threading
from contextlib import suppress

from msgspec.structs import replace

from halts.engine import codec
from halts.errors import HaltsError, InputError
from halts.feeds.download import Refused, fetch, is_url, public_name
from halts.readers.halt_lists.events import events_of
from halts.readers.halt_lists.halts import ListedHalt
from halts.readers.halt_lists.lists import HaltList, read_list
from halts.store.connection import reaching
from halts.store.keys import Keys
from halts.store.sending import Delivery
from state_machines.events import STOCK_PREFIX, Event, Feed, Halt, OfficialBreaker, Resume
from state_machines.units import SECOND_NS, Instant, chicago_date

EVERY_S, TIMEOUT_S, MAX_BACKOFF_S = 60, 20, 600
CLAIM_RETRY_S = 0.5
MISSED_POLLS = 3  # After this many missed polls, the service treats the list as stale.
MISTYPED_AFTER_S = 7 * 86_400
MAX_FAULTS_LOGGED = 20

logger = logging.getLogger("halts")


def _applies_by(halt: ListedHalt, now_ns: int) -> bool:
    """Whether to apply the halt now: it has begun, begins before the next poll, or has an implausibly late date."""
    ahead_s = (halt.start - now_ns) / SECOND_NS
    return ahead_s <= 0 or (
        not halt.level and (ahead_s <= EVERY_S + TIMEOUT_S or (ahead_s > MISTYPED_AFTER_S and not halt.end))
    )


class Follower:
    def __init__(self, source: str, name: str, redis_url: str, keys: Keys, timeout_s: float = TIMEOUT_S) -> None:
        self._source, self._name, self._timeout_s = source, name, timeout_s
        self._redis_url, self._keys = redis_url, keys
        self._epoch: str | None = None
        self._time: Instant | None = None
        self._sent: set[bytes] = set()
        self._without_resumption: dict[object, ListedHalt] = {}
        self._dropped: set[object] = set()
        self._logged: set[str] = set()
        self._is_nasdaq = is_url(source) and "nasdaqtrader.com" in public_name(source).lower()
        self._retry_after_s = 0.0

    def run(self, every_s: float, stopping: threading.Event, *, shared: bool = False) -> None:
        """Poll until stopped. With `shared`, all processes that follow this list make one poll between them."""
        wait_s, warned = every_s, False
        while not stopping.is_set():
            try:
                if shared and not self._claim(every_s, unless_claimed=True):
                    stopping.wait(CLAIM_RETRY_S)
                    continue
                self.poll(MISSED_POLLS * every_s + self._timeout_s)
                wait_s = every_s
            except InputError as error:
                wait_s = max(every_s, min(2 * wait_s, MAX_BACKOFF_S), self._retry_after_s)
                logger.error(str(error), extra={"retry_in_s": wait_s})
                if shared:
                    with suppress(HaltsError):
                        self._claim(wait_s)
            except HaltsError as error:
                # The service or Redis failed. Backing off only protects the list's host, so keep the usual interval.
                wait_s = every_s
                logger.error(str(error), extra={"retry_in_s": wait_s})
            if self._is_nasdaq and every_s < EVERY_S and not warned:
                warned = True
                logger.warning("Nasdaq asks to be polled no more than once a minute, and may refuse faster polls")
            stopping.wait(CLAIM_RETRY_S if shared else wait_s)

    def _claim(self, seconds: float, *, unless_claimed: bool = False) -> bool:
        """Reserve the list's polling for `seconds`. Return False if that fails or no service is running."""
        with reaching(self._redis_url) as redis:
            key, length_ms = self._keys.feed(self._name), round(seconds * 1000)
            return bool(redis.get(self._keys.heartbeat) and redis.set(key, "polled", px=length_ms, nx=unless_claimed))

    def poll(self, stale_after_s: float | None = None) -> None:
        """Poll once. After a bad download, report the list to the service as stale and raise InputError."""
        name = public_name(self._source)
        with reaching(self._redis_url) as redis:
            delivery = Delivery(redis, self._keys)
            beat, failure, events, faults = delivery.heartbeat(), None, [], []
            if beat.epoch != self._epoch:  # A new leader may lack the events sent so far.
                self._epoch, self._sent, self._time = beat.epoch, set(), None
            try:
                found = read_list(fetch(self._source, self._timeout_s, self._name), name, self._name, beat.now())
                faults = [*found.warnings, *(f"a row was left out: {fault}" for fault in found.left_out)]
                events = self._events(found, beat.now() if beat.clock == "wall" else None, beat.time or 0)
                self._is_nasdaq |= found.is_rss and is_url(self._source)
                if found.cut_short:  # The halts in a truncated list are still sent.
                    raise InputError(found.cut_short)
            except InputError as error:
                failure = error
            self._retry_after_s = failure.retry_after_s if isinstance(failure, Refused) else 0
            lines = {codec.encode(event): None for event in events}
            changed = [line for line in lines if line not in self._sent]
            # A service with `--clock events` takes its time from events, so a `feed` event must not advance it.
            self._time = max(filter(None, (self._time, beat.time, *(event.time for event in events))), default=None)
            now = beat.now() if beat.clock == "wall" else self._time
            # A failed `--once` poll of a new list, such as a mistyped path, must not leave a stale feed behind.
            followed = failure is None or stale_after_s is not None or bool(self._sent) or self._name in beat.feeds
            feed = followed and now and Feed(time=now, name=self._name, ok=failure is None, stale_after_s=stale_after_s)
            delivery.send([*changed, codec.encode(feed)] if feed else changed)
            self._warn([*faults, *(f"a row was left out: {cause}" for cause in delivery.confirm())])
        if failure and feed:
            remedy = f"halts send feed {shlex.quote(self._name)} retired=true"
            raise InputError(f"{failure}. Stocks and classes are unknown until a good download, or `{remedy}`")
        if failure:
            raise failure
        self._sent = set(lines)
        logger.info("polled", extra={"list": name, "halts": len(found.halts), "sent": len(changed)})

    def _events(self, found: HaltList, now_ns: int | None, today_ns: int) -> list[Event]:
        """Turn the list into events. A halt that leaves the list without a resumption stays in force."""
        listed: dict[object, ListedHalt] = {
            each.identity: each for each in found.halts if now_ns is None or _applies_by(each, now_ns)
        }
        dropped = {identity: halt for identity, halt in self._without_resumption.items() if identity not in listed}
        # The exception is a halt guessed from a flawed row, which ends once its stock has a corrected row.
        securities = {halt.security for halt in listed.values()}
        corrected = [halt for halt in dropped.values() if halt.guessed and halt.security in securities]
        kept = {identity: halt for identity, halt in dropped.items() if halt not in corrected}
        for symbol in sorted(kept[identity].symbol for identity in kept.keys() - self._dropped):
            logger.warning("a halt left the list with no resumption, and stays in force", extra={"symbol": symbol})
        halts = sorted((kept | listed).values(), key=lambda halt: halt.start)
        events = [event for _, event in events_of(halts)]
        events += (Resume(time=halt.start, subject=STOCK_PREFIX + halt.symbol, key=halt.key) for halt in corrected)
        # A halt that a later one has replaced is not sent again, or it would halt the stock for an instant.
        superseded = {(event.subject, event.key) for event in events if isinstance(event, Resume)}
        running = (halt for halt in halts if (STOCK_PREFIX + halt.symbol, halt.key) not in superseded)
        self._without_resumption = {halt.identity: halt for halt in running if halt.symbol and not halt.end}
        self._dropped = set(kept)
        return [
            replace(event, time=Instant(now_ns)) if now_ns and event.time > now_ns else event
            for event in events
            if not (isinstance(event, Halt) and (event.subject, event.key) in superseded)
            # A list keeps its old rows, and a market-wide halt of an earlier day is over.
            and not (isinstance(event, OfficialBreaker) and chicago_date(event.time) < chicago_date(today_ns))
        ]

    def _warn(self, faults: list[str]) -> None:
        """Log each fault once. Faults are matched by cause, since a row's line number changes as the list grows."""
        causes = {fault.partition(": ")[2]: fault for fault in faults[:MAX_FAULTS_LOGGED]}
        for cause in [cause for cause in causes if cause not in self._logged]:
            logger.warning("%s", causes[cause])
        self._logged = set(causes)
