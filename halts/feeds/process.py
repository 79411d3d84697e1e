"""One feed's process: it waits for a service and for its turn, and then keeps the vendor's streams connected."""

import logging
import threading
import time
import warnings
from contextlib import suppress
from importlib import import_module

from halts.client import Sender
from halts.errors import HaltsError, InputError
from halts.feeds.catalog import VENDORS, Choice
from halts.feeds.handler import Stream
from halts.feeds.reconnection import Reconnector, sayer
from halts.feeds.service_view import ServiceView
from halts.rulebooks.rulebook import Rulebook
from halts.store.connection import STORE_ERRORS, Redis, connector, describe
from halts.store.keys import Keys
from state_machines.rules.schedule import Schedule

TEND_S = 0.05
AWAY_S = 5  # A takeover is shorter. After longer, it is better to connect afresh and catch up.

logger = logging.getLogger("halts")


def streams_of(choice: Choice) -> list[Stream]:
    try:
        streams: list[Stream] = import_module(f"halts.feeds.vendors.{choice.name}").streams(choice)
    except ImportError as error:
        raise InputError(f"--feed {choice.name} cannot load its library: {error}") from None
    # Their logs repeat what the connector says, many times over, and are not ours to keep free of keys.
    for library in (VENDORS[choice.name].library, "websockets", "asyncio"):
        logging.getLogger(library).setLevel(logging.CRITICAL + 1)
    warnings.simplefilter("ignore")
    return streams


class Feed:
    def __init__(self, choice: Choice, rulebook: Rulebook, redis_url: str, keys: Keys) -> None:
        self._streams, self._connect, self._rules = streams_of(choice), connector(redis_url), rulebook.fingerprint
        said: set[str] = set()
        self._say = sayer(choice, said)
        self._sender = Sender(
            redis_url, namespace=keys.namespace, on_rejected=lambda cause: self._say(f"an event was rejected: {cause}")
        )
        self._link = ServiceView(choice, Schedule(rulebook), self._sender, keys)
        self._keepers = [Reconnector(stream, self._link, said) for stream in self._streams]
        self._epoch: str | None = None  # The service's, while this process runs the feed.
        self._seen_s = time.monotonic()

    def run(self, stopping: threading.Event) -> None:
        while not stopping.is_set():
            try:
                with self._connect() as redis:
                    while not stopping.wait(TEND_S):
                        self._tend(redis)
                    self._pause()
                    self._link.give_up_turn(redis)
            except STORE_ERRORS as error:
                self._say(f"cannot use Redis ({describe(error)}); trying again")
                self._mind_the_absence()
                stopping.wait(4 * TEND_S)

    def _tend(self, redis: Redis) -> None:
        link = self._link
        if not (link.look(redis) and link.beat):
            self._mind_the_absence()
        elif not link.take_turn(redis):
            self._seen_s = time.monotonic()
            self._pause()
        else:
            self._seen_s = time.monotonic()
            if link.beat.epoch != self._epoch:  # The service may have lost what it was told.
                self._pause()
                with suppress(HaltsError):
                    self._begin(link.beat.epoch, link.beat.rules)
        for keeper in self._keepers if self._epoch else ():
            keeper.tend()

    def _begin(self, epoch: str, rules: str) -> None:
        self._sender.start()
        # All the watches go first. A reference that came before them could open a venue whose history is unread.
        for stream in self._streams:
            self._link.watch(stream.watches)
        self._epoch, name = epoch, self._link.choice.name
        logger.info("feeding", extra={"feed": name, "symbols": " ".join(self._link.choice.symbols)})
        if rules != self._rules:
            self._say("the service runs under other rules than this feed; give both the same --rules")

    def _mind_the_absence(self) -> None:
        if time.monotonic() > self._seen_s + AWAY_S:
            self._say("no service is running; waiting for one")
            self._pause()

    def _pause(self) -> None:
        self._epoch = None
        for keeper in self._keepers:
            keeper.stop()
