"""Builds a service from its settings, with its data folder, Redis, archive and background threads."""

import logging
import sys
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from itertools import count
from pathlib import Path
from typing import NamedTuple

from halts.errors import HaltsError, InputError
from halts.feeds import catalog
from halts.history.database import folder_for
from halts.rulebooks.rulebook import Rulebook
from halts.service.alerts import disk, webhook
from halts.service.background import on_thread
from halts.service.failover.liveness import Liveness
from halts.service.history.writer import writing_history
from halts.service.service import Service
from halts.service.settings import Settings
from halts.service.watches import Watches
from halts.store.archive import Archive
from halts.store.connection import redacted, redis_client
from halts.store.discovery import default_data_dir
from halts.store.embedded.server import embedded_server
from halts.store.keys import Keys
from halts.store.locks import try_lock
from state_machines.rules.schedule import Schedule
from state_machines.units import Instant

SUPERVISE_SERVER_S = 0.25
# How long a background thread may keep the leader waiting for the interpreter. Python's default is 5 ms.
SWITCH_INTERVAL_S = 0.0002

logger = logging.getLogger("halts")


class Prepared(NamedTuple):
    service: Service
    redis_url: str


@contextmanager
def prepared(settings: Settings, accept_loss: str | None = None) -> Iterator[Prepared]:
    """A service that is ready to `run`. Leaving the block stops what was started for it."""
    rulebook, keys = Rulebook(settings.rules), Keys(settings.namespace)
    start_at_ns = _start_of_drill(settings, rulebook)
    watches = Watches(
        settings.stale_after, rulebook.symbols, settings.clock == "wall", _supplied_by_feeds(settings, rulebook)
    )
    if settings.webhook:
        webhook.check_url(settings.webhook)
    live, data_dir = settings.is_live, data_dir_of(settings)
    with ExitStack() as stack:
        try:
            data_dir.mkdir(parents=True, exist_ok=True)
            server, url = None, settings.redis
            if url is None:
                # A rehearsal with no folder of its own starts from nothing, so that a day can be played twice.
                afresh = not live and settings.data_dir is None
                server = stack.enter_context(embedded_server(data_dir, settings.redis_port, afresh=afresh))
                url = server.url
            folder = _lock_archive_folder(data_dir / "archive", keys.namespace, stack)
            archive = Archive(folder, "embedded" if server else redacted(url))
        except OSError as error:
            raise HaltsError(f"cannot use the data folder {data_dir}: {error.strerror}") from None
        redis = stack.enter_context(redis_client(url))
        service = Service(
            redis,
            keys,
            rulebook,
            archive,
            settings.clock,
            start_at_ns=start_at_ns,
            watches=watches,
            accept_loss=accept_loss,
        )
        service.check()
        stack.callback(sys.setswitchinterval, sys.getswitchinterval())
        sys.setswitchinterval(SWITCH_INTERVAL_S)
        history = folder_for(data_dir, keys.namespace, live=live)
        # History's process is forked before any thread starts, so that it inherits no lock that is held.
        stack.enter_context(writing_history(history, url, keys, live=live, keep_days=settings.keep_archives))
        # Background threads use a separate client, since the service closes its own connections after any error.
        background = stack.enter_context(redis_client(url))
        disk_monitor = disk.Disk(archive, settings.keep_archives, background, keys, compress=settings.compress_archives)
        stack.enter_context(_periodically(disk_monitor.check, disk.EVERY_S))
        stack.enter_context(Liveness(stack.enter_context(redis_client(url)), keys).announcing(service.name))
        if settings.webhook:
            stack.enter_context(webhook.posting(settings.webhook, background, keys, service.name))
        if server:
            stack.enter_context(_periodically(server.supervise, SUPERVISE_SERVER_S))
        logger.info("connected", extra={"redis": redacted(url), "namespace": keys.namespace, "archive": str(folder)})
        yield Prepared(service, url)


def data_dir_of(settings: Settings) -> Path:
    return Path(settings.data_dir).expanduser() if settings.data_dir else default_data_dir(live=settings.is_live)


def _supplied_by_feeds(settings: Settings, rulebook: Rulebook) -> set[str]:
    """The symbols and halt lists that the service's own feeds supply."""
    lists = [found[0] for each in settings.feed if (found := catalog.halt_list(each))]
    choices = [
        catalog.choose(each, rulebook, settings.contracts, settings.stocks)
        for each in settings.feed
        if not catalog.halt_list(each)
    ]
    names = [choice.name for choice in choices]
    if settings.feed and settings.clock != "wall":
        raise InputError("--feed needs the wall clock, so it cannot go with --clock events; --start-at runs a drill")
    if len({*names, *lists}) < len(settings.feed):
        raise InputError("--feed: each feed may be named once")
    if settings.contracts and not choices:
        raise InputError("--contracts says what --feed should supply, and no --feed is given")
    catalog.check_stocks(settings.stocks, choices)
    if warning := catalog.missing_data_warning(names):
        logger.warning(warning)
    return {symbol for choice in choices for symbol in choice.symbols} | {*lists}


def _start_of_drill(settings: Settings, rulebook: Rulebook) -> int | None:
    if settings.start_at is None:
        return None
    if settings.clock != "wall":
        raise InputError("--start-at sets the wall clock, so it cannot go with --clock events")
    try:
        start = Instant.parse(settings.start_at)
        Schedule(rulebook).day_at(start)
    except ValueError as error:
        raise InputError(f"--start-at: {error}") from None
    return start


def _lock_archive_folder(parent: Path, namespace: str, stack: ExitStack) -> Path:
    """Instances that share a data folder each lock the first archive folder that is free."""
    for number in count(1):
        folder = parent / (namespace if number == 1 else f"{namespace}+{number}")
        folder.mkdir(parents=True, exist_ok=True)
        if lock := try_lock(folder / "lock"):
            stack.enter_context(lock)
            break
    return folder


def _periodically(work: Callable[[], None], every_s: float) -> AbstractContextManager[None]:
    """Repeat `work` on a background thread, where a slow disk cannot delay a halt."""

    def repeat(wait_for_stop: Callable[[float], bool]) -> None:
        last_error = None
        while not wait_for_stop(0):
            try:
                work()
            except OSError as error:
                if last_error != str(error):
                    logger.error("cannot look after the data folder", extra={"cause": (last_error := str(error))})
            wait_for_stop(every_s)

    return on_thread(repeat)
