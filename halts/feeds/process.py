"""One feed's process: it waits for a service and for the feed's lock, and then keeps the vendor's streams connected."""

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
from halts.feeds.reconnection import Reconnector, warning_logger
from halts.feeds.service_view import ServiceView
from halts.rulebooks.rulebook import Rulebook
from halts.store.connection import STORE_ERRORS, Redis, connector, describe
from halts.store.keys import Keys
from state_machines.rules.schedule import Schedule

POLL_S = 0.05
SERVICE_ABSENT_S = 5  # Longer than a takeover. After such an absence the feed reconnects and catches up.

logger = logging.getLogger("halts")


def streams_of(choice: Choice) -> list[Stream]:
    try:
        streams: list[Stream] = import_module(f"halts.feeds.vendors.{choice.name}").streams(choice)
    except ImportError as error:
        raise InputError(f"--feed {choice.name} cannot load its library: {error}") from None
    # Silence the libraries' logs, which repeat the connector's messages and may hold API keys.
    for library in (VENDORS[choice.name].library, "websockets", "asyncio"):
        logging.getLogger(library).setLevel(logging.CRITICAL + 1)
    warnings.simplefilter("ignore")
    return streams


class Feed:
    def __init__(self, choice: Choice, rulebook: Rulebook, redis_url: str, keys: Keys) -> None:
        self._streams, self._connect, self._rules = streams_of(choice), connector(redis_url), rulebook.fingerprint
        logged: set[str] = set()
        self._report = warning_logger(choice, logged)
        self._sender = Sender(
            redis_url,
            namespace=keys.namespace,
            on_rejected=lambda cause: self._report(f"an event was rejected: {cause}"),
        )
        self._service = ServiceView(choice, Schedule(rulebook), self._sender, keys)
        self._reconnectors = [Reconnector(stream, self._service, logged) for stream in self._streams]
        self._epoch: str | None = None  # The service's epoch, or None while this process is not feeding it.
        self._seen_s = time.monotonic()

    def run(self, stopping: threading.Event) -> None:
        while not stopping.is_set():
            try:
                with self._connect() as redis:
                    while not stopping.wait(POLL_S):
                        self._poll(redis)
                    self._pause()
                    self._service.release_lock(redis)
            except STORE_ERRORS as error:
                self._report(f"cannot use Redis ({describe(error)}); trying again")
                self._pause_if_service_is_absent()
                stopping.wait(4 * POLL_S)

    def _poll(self, redis: Redis) -> None:
        service = self._service
        if not (service.refresh(redis) and service.beat):
            self._pause_if_service_is_absent()
        elif not service.acquire_lock(redis):
            self._seen_s = time.monotonic()
            self._pause()
        else:
            self._seen_s = time.monotonic()
            if service.beat.epoch != self._epoch:  # A new leader may lack the events sent so far.
                self._pause()
                with suppress(HaltsError):
                    self._begin(service.beat.epoch, service.beat.rules)
        for reconnector in self._reconnectors if self._epoch else ():
            reconnector.poll()

    def _begin(self, epoch: str, rules: str) -> None:
        self._sender.start()
        # Send every watch first, or an early reference could open a venue before its history has been read.
        for stream in self._streams:
            self._service.watch(stream.watches)
        self._epoch, name = epoch, self._service.choice.name
        logger.info("feeding", extra={"feed": name, "symbols": " ".join(self._service.choice.symbols)})
        if rules != self._rules:
            self._report("the service runs under other rules than this feed; give both the same --rules")

    def _pause_if_service_is_absent(self) -> None:
        if time.monotonic() > self._seen_s + SERVICE_ABSENT_S:
            self._report("no service is running; waiting for one")
            self._pause()

    def _pause(self) -> None:
        self._epoch = None
        for reconnector in self._reconnectors:
            reconnector.stop()
