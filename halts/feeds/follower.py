"""Polls one list of halts, short-sale restrictions or listings, and sends the service the rows that have changed."""

import logging
import shlex
import threading
import time
from contextlib import suppress

from msgspec.structs import replace
from redis import Redis

from halts.engine import codec
from halts.errors import HaltsError, InputError
from halts.feeds.download import Refused, is_url, public_name
from halts.feeds.followed_lists import FOLLOWED, UNDATED, Contents, FollowedList
from halts.feeds.list_sources import download, expected_kind
from halts.parsing import printable
from halts.readers.stock_lists.kinds import kind_of_list
from halts.readers.stock_lists.short_sales import NO_DATA, day_of
from halts.rulebooks.rulebook import Rulebook
from halts.store.connection import redis_client
from halts.store.keys import Keys
from halts.store.sending import Delivery
from state_machines.events import Event, Feed, Listing
from state_machines.rules.schedule import Schedule
from state_machines.units import Instant

EVERY_S, TIMEOUT_S, MAX_BACKOFF_S = 60, 20, 600
CLAIM_RETRY_S = 0.5
MISSED_POLLS = 3  # After this many missed polls, the service treats the list as stale.
MAX_FAULTS_LOGGED = 20

logger = logging.getLogger("halts")


class ListReader:
    """Downloads and reads a list. Its kind is fixed by its name or its first good download, and cannot change."""

    def __init__(self, source: str, name: str, timeout_s: float) -> None:
        self._source, self._name, self._timeout_s = source, name, timeout_s
        self._schedule, self._kind = Schedule(Rulebook()), expected_kind(source, name)
        self.followed: FollowedList = FOLLOWED[self._kind or "halt_list"](name, self._schedule)

    def read(self, now: Instant | None, is_live: bool) -> Contents:
        today = day_of(now or Instant(time.time_ns()))
        downloads = download(self._source, self._name, today, self._schedule.calendar, self._timeout_s)
        name, text = downloads[0]
        if self._kind is None and not NO_DATA.fullmatch(text):
            followed = FOLLOWED[kind := kind_of_list(text) or "halt_list"](self._name, self._schedule)
            contents = followed.read(downloads, now, is_live)
            self._kind, self.followed = kind, followed
            return contents
        if self._kind == "halt_list" and kind_of_list(text) == "short_sales":
            raise InputError(f"{name}: not a halt list: it seems to be a short-sale list")
        return self.followed.read(downloads, now, is_live)


def describe_list(name: str, source: str) -> str:
    """Download a list once and say what it holds. Raises InputError for a bad download."""
    found = ListReader(source, name, TIMEOUT_S).read(Instant(time.time_ns()), is_live=True)
    if found.fault:
        raise InputError(found.fault)
    flaws = [*found.warnings[:MAX_FAULTS_LOGGED], *found.left_out[:MAX_FAULTS_LOGGED]]
    return "\n".join(map(printable, [f"{public_name(source)} lists {found.summary}.", *flaws]))


def _dated(event: Event, now: Instant | None) -> Event:
    if event.time != UNDATED:
        return event
    if now is None:
        raise HaltsError("listings have no time of their own, and the service has had no event yet; send one first")
    return replace(event, time=now)


class Follower:
    def __init__(self, source: str, name: str, redis_url: str, keys: Keys, timeout_s: float = TIMEOUT_S) -> None:
        self._source, self._name, self._timeout_s = source, name, timeout_s
        self._redis_url, self._keys = redis_url, keys
        self._epoch: str | None = None
        self._time: Instant | None = None
        self._sent: set[bytes] = set()
        self._has_sent_whole_list = False
        self._list = ListReader(source, name, timeout_s)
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
        with redis_client(self._redis_url) as redis:
            key, length_ms = self._keys.feed(self._name), round(seconds * 1000)
            return bool(redis.get(self._keys.heartbeat) and redis.set(key, "polled", px=length_ms, nx=unless_claimed))

    def poll(self, stale_after_s: float | None = None) -> None:
        """Poll once. After a bad download, report the list to the service as stale and raise InputError."""
        with redis_client(self._redis_url) as redis:
            delivery = Delivery(redis, self._keys)
            beat, failure, found = delivery.heartbeat(), None, Contents([], "", [], [])
            if beat.epoch != self._epoch:  # A new leader may lack the events sent so far.
                self._epoch, self._sent, self._time = beat.epoch, set(), None
                self._has_sent_whole_list = False
            try:
                found = self._list.read(beat.now(), is_live=beat.clock == "wall")
                self._is_nasdaq |= self._list.followed.is_rss and is_url(self._source)
                if found.fault:  # The rows of a truncated or old list are still sent.
                    raise InputError(found.fault)
            except InputError as error:
                failure = error
            self._retry_after_s = failure.retry_after_s if isinstance(failure, Refused) else 0
            # A service with `--clock events` takes its time from events, so a `feed` event must not advance it.
            times = (self._time, beat.time, *(event.time for event in found.events))
            self._time = max(filter(None, times), default=None)
            now = beat.now() if beat.clock == "wall" else self._time
            events = {codec.encode(event): event for event in found.events}
            changed = [_dated(event, now) for line, event in events.items() if line not in self._sent]
            # A failed `--once` poll of a new list, such as a mistyped path, must not leave a stale feed behind.
            followed = failure is None or stale_after_s is not None or bool(self._sent) or self._name in beat.feeds
            covers, is_ok = self._list.followed.covers, failure is None
            if is_ok and "listings" in (covers or ()) and not self._has_sent_whole_list:
                changed += (_dated(event, now) for event in self._missed_delistings(redis, found))
            feed = (
                followed
                and now
                and Feed(time=now, name=self._name, ok=is_ok, stale_after_s=stale_after_s, covers=covers)
            )
            # The `feed` event goes last, so that listings are not covered before they have all arrived.
            delivery.send([codec.encode(event) for event in ([*changed, feed] if feed else changed)])
            self._warn(
                [*found.warnings, *(f"a row was left out: {cause}" for cause in (*found.left_out, *delivery.confirm()))]
            )
        if events or is_ok:
            self._sent = set(events)
        self._has_sent_whole_list |= is_ok
        if failure and feed:
            remedy = f"halts send feed {shlex.quote(self._name)} retired=true"
            raise InputError(f"{failure}. {self._list.followed.consequence} until a good download, or `{remedy}`")
        if failure:
            raise failure
        logger.info("polled", extra={"list": public_name(self._source), "holds": found.summary, "sent": len(changed)})

    def _missed_delistings(self, redis: Redis, found: Contents) -> list[Listing]:
        """Delist each of the service's listed stocks that the directories lack, as after a delisting in an outage."""
        named = {event.subject for event in found.events if isinstance(event, Listing)}
        records = (codec.decode_stock(text) for _, text in redis.hscan_iter(self._keys.stocks, count=1000))
        gone = {record.subject for record in records if record.listed} - named
        return [Listing(time=UNDATED, subject=subject, listed=False) for subject in sorted(gone)]

    def _warn(self, faults: list[str]) -> None:
        """Log each fault once. Faults are matched by cause, since a row's line number changes as the list grows."""
        causes = {fault.partition(": ")[2]: fault for fault in faults[:MAX_FAULTS_LOGGED]}
        for cause in [cause for cause in causes if cause not in self._logged]:
            logger.warning("%s", causes[cause])
        self._logged = set(causes)
