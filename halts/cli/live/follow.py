"""`halts follow`: polls a list of halts, short-sale restrictions or listings for a running service."""

import re
import signal
import sys
import threading
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from halts.cli import options
from halts.parsing import option
from halts.store.keys import DEFAULT_NAMESPACE, Keys
from state_machines.events import Feed
from state_machines.units import SECOND_NS, Duration, Instant


def follow(
    source: Annotated[str, Argument(metavar="FILE|URL", help="A list, or the folder of Nasdaq's two directories.")],
    every: Annotated[str, Option(metavar="LENGTH", help="The time between polls.")] = "1m",
    timeout: Annotated[str, Option(metavar="LENGTH", help="The longest that a download may take.")] = "20s",
    once: Annotated[bool, Option("--once", help="Poll once, and exit.")] = False,
    name: Annotated[str | None, Option(help="The feed's name in heartbeats. Default: the host's or file's.")] = None,
    redis: options.RedisUrl = None,
    namespace: options.Namespace = DEFAULT_NAMESPACE,
) -> None:
    """Poll a list of stock halts, short-sale restrictions or listings for a running service."""
    from halts.feeds.follower import Follower
    from halts.service.logging_setup import start_logging
    from halts.store.discovery import find_redis

    every_s, timeout_s = (option(flag, _seconds, text) for flag, text in (("--every", every), ("--timeout", timeout)))
    name = name or _default_name(source)
    option("--name", lambda text: Feed(time=Instant(0), name=text), name)
    follower = Follower(source, name, find_redis(redis), Keys(namespace), timeout_s)
    start_logging(None)
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    if once:
        follower.poll()
    else:
        follower.run(every_s, threading.Event())


def _default_name(source: str) -> str:
    from halts.feeds.download import is_url, public_name
    from halts.feeds.list_sources import expected_kind

    if not is_url(source):
        return Path(source).absolute().name[:32].strip()
    host = re.split("[/:]", public_name(source))[3]
    # One host serves several kinds of list, and a good download of one kind must not make another seem fresh.
    return (f"{host[:20]}-{kind}" if (kind := expected_kind(source)) else host[:32]).strip()


def _seconds(text: str) -> float:
    if not (length := Duration.parse(text)):
        raise ValueError("expected a length above zero")
    return length / SECOND_NS
