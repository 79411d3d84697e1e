"""`halts feed`: runs one vendor's feed for a service, or checks what the vendor sends."""

import os
import signal
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Annotated

import typer
from typer import Argument, Option

from halts.cli import options
from halts.cli.printing import note
from halts.errors import HaltsError
from halts.service.settings import LogFormat, LogLevel
from halts.store.keys import DEFAULT_NAMESPACE, Keys


def feed(
    vendor: Annotated[
        str, Argument(metavar="NAME[=URL]", help="yahoo, databento, ibkr, alpaca, massive, nasdaq-halts or nyse-halts.")
    ],
    check: Annotated[bool, Option("--check", help="Only print what arrives, and how late.")] = False,
    seconds: Annotated[float, Option(min=0.1, max=86400, help="How long --check listens.")] = 50,
    contracts: options.Contracts = None,
    stocks: Annotated[
        list[str] | None, Option(metavar="A,B|FILE", help="Have alpaca or massive send these stocks' prices.")
    ] = None,
    rules: Annotated[str | None, Option(envvar="HALTS_RULES", metavar="DATE|today|FILE", help="The service's.")] = None,
    redis: options.RedisUrl = None,
    namespace: options.Namespace = DEFAULT_NAMESPACE,
    log_format: Annotated[LogFormat | None, Option(envvar="HALTS_LOG_FORMAT", hidden=True)] = None,
    log_level: Annotated[LogLevel, Option(envvar="HALTS_LOG_LEVEL", hidden=True)] = "info",
    beside_service: Annotated[bool, Option("--beside-service", hidden=True)] = False,
) -> None:
    """Send live prices or stock halts to a running service. `halts serve --feed NAME` does this for you."""
    from halts.feeds import catalog
    from halts.feeds.check import check as listen
    from halts.feeds.follower import EVERY_S, Follower, describe_list
    from halts.feeds.process import Feed
    from halts.rulebooks.rulebook import Rulebook
    from halts.store.discovery import find_redis
    from state_machines.rules.schedule import Schedule

    rulebook, keys, stopping = Rulebook(rules), Keys(namespace), threading.Event()
    vendor = os.environ.get("HALTS_OWN_FEED", vendor) if beside_service else vendor
    if halt_list := catalog.halt_list(vendor):
        name, source = halt_list
        if check:
            typer.echo(describe_list(name, source))
            return
        _start_logging_and_signals(stopping, log_format, log_level, beside_service)
        Follower(source, name, find_redis(redis, patient=True), keys).run(EVERY_S, stopping, shared=True)
        return
    choice = catalog.choose(vendor, rulebook, contracts or (), stocks or ())
    if not beside_service:
        catalog.check_stocks(stocks or (), [choice])
    if not beside_service and (warning := catalog.missing_data_warning([choice.name])):
        note(f"{warning}.")
    if check:
        if not listen(choice, Schedule(rulebook), _clock_of(redis, keys), seconds, typer.echo):
            raise HaltsError(f"{choice.name} is not giving live prices of everything that is trading")
        return
    _start_logging_and_signals(stopping, log_format, log_level, beside_service)
    sys.setswitchinterval(0.0005)  # A burst of quotes on one thread must not hold up a halt on another.
    Feed(choice, rulebook, find_redis(redis, patient=True), keys).run(stopping)
    os._exit(0)  # Some libraries leave threads that would keep the process alive.


def _start_logging_and_signals(
    stopping: threading.Event, form: LogFormat | None, level: LogLevel, beside_service: bool
) -> None:
    from halts.service.logging_setup import start_logging

    start_logging(form, level)
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: threading.Thread(target=stopping.set).start())
    if beside_service:
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        threading.Thread(target=_stop_with_parent, args=(stopping,), daemon=True).start()


def _stop_with_parent(stopping: threading.Event) -> None:
    """The service holds this process's standard input open, so the read returns when the service ends."""
    os.read(sys.stdin.fileno(), 1)
    stopping.set()


def _clock_of(url: str | None, keys: Keys) -> Callable[[], int]:
    """Return the running service's clock, which a drill offsets, or this machine's if no service is running."""
    from halts.store.connection import redis_client
    from halts.store.discovery import find_redis
    from halts.store.sending import Delivery

    offset_ns = 0
    with suppress(HaltsError), redis_client(find_redis(url)) as redis:
        offset_ns = Delivery(redis, keys).heartbeat(0).offset_ns
    return lambda: time.time_ns() + offset_ns
