"""`halts serve` and `halts demo`."""

import gc
import os
import signal
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated, Any

import typer
from msgspec.structs import replace
from typer import Option

from halts.cli import options
from halts.cli.printing import DEFAULT_ZONE
from halts.files import read_toml
from halts.parsing import convert
from halts.service.settings import MAX_KEEP_DAYS, ClockKind, LogFormat, LogLevel, Settings


def _setting(name: str, text: str, **more: Any) -> Any:
    return Option(envvar=f"HALTS_{name}", help=text, show_default=False, **more)


def serve(
    config: Annotated[Path | None, _setting("CONFIG", "A TOML file of these settings.")] = None,
    redis: options.RedisUrl = None,
    redis_port: Annotated[int | None, _setting("REDIS_PORT", "The embedded server's port.", min=0, max=65535)] = None,
    data_dir: Annotated[str | None, _setting("DATA_DIR", "For the archive and the embedded server's data.")] = None,
    keep_archives: Annotated[
        int | None,
        _setting("KEEP_ARCHIVES", "Delete older archives. Default: never.", metavar="DAYS", min=1, max=MAX_KEEP_DAYS),
    ] = None,
    compress_archives: Annotated[bool | None, _setting("COMPRESS_ARCHIVES", "Whether to gzip finished days.")] = None,
    namespace: Annotated[str | None, _setting("NAMESPACE", "The word that starts each key. Default: halts.")] = None,
    clock: Annotated[ClockKind | None, _setting("CLOCK", "Where the time comes from. Default: wall.")] = None,
    feed: Annotated[
        list[str] | None, _setting("FEED", "A vendor or a list; see `halts feed --help`.", metavar="NAME[=URL]")
    ] = None,
    contracts: options.Contracts = None,
    stocks: Annotated[
        list[str] | None, _setting("STOCKS", "Have alpaca or massive send these stocks' prices.", metavar="A,B|FILE")
    ] = None,
    start_at: Annotated[
        str | None, _setting("START_AT", "A drill: the wall clock, set to begin at this time.", metavar="INSTANT")
    ] = None,
    stale_after: Annotated[
        list[str] | None,
        _setting("STALE_AFTER", "The silence that makes a feed stale. Default: 90s.", metavar="[SYMBOL=]LENGTH|off"),
    ] = None,
    rules: Annotated[str | None, _setting("RULES", "As for `halts replay`.", metavar="DATE|today|FILE")] = None,
    webhook: Annotated[str | None, _setting("WEBHOOK", "Post each alert here, as to Slack.", metavar="URL")] = None,
    host: Annotated[str | None, _setting("HOST", "The dashboard's address. Default: 127.0.0.1.")] = None,
    port: Annotated[int | None, _setting("PORT", "The dashboard's port. Default: 8330.", min=0, max=65535)] = None,
    allowed_hosts: Annotated[list[str] | None, _setting("ALLOWED_HOSTS", "A further name that it answers to.")] = None,
    dashboard: Annotated[bool | None, _setting("DASHBOARD", "Whether to serve HTTP at all.")] = None,
    log_format: Annotated[LogFormat | None, _setting("LOG_FORMAT", "Default: text on a terminal, else json.")] = None,
    log_level: Annotated[LogLevel | None, _setting("LOG_LEVEL", "Default: info.")] = None,
    accept_loss: Annotated[
        str | None, Option(help="Start despite the loss that a refused start named with this code.", metavar="CODE")
    ] = None,
) -> None:
    """Run the service: read events from Redis, and publish each change of status there."""
    given = {
        name: value for name, value in locals().items() if name in Settings.__struct_fields__ and value is not None
    }
    from halts.service.feed_processes import feed_process
    from halts.service.logging_setup import start_logging
    from halts.service.startup import prepared
    from halts.web.process import dashboard_process, listening

    settings = replace(convert(read_toml(config), Settings, str(config)) if config else Settings(), **given)
    start_logging(settings.log_format, settings.log_level)
    signal.signal(signal.SIGTERM, _exit_cleanly)
    with ExitStack() as stack:
        listener = stack.enter_context(listening(settings)) if settings.dashboard else None
        service, url = stack.enter_context(prepared(settings, accept_loss))
        for each in settings.feed:
            stack.enter_context(feed_process(each, url, settings))
        if listener:
            stack.enter_context(dashboard_process(listener, url, settings, os.environ.get("HALTS_TOKEN")))
        for number in (signal.SIGTERM, signal.SIGINT):
            signal.signal(number, lambda *_: service.stop())
        gc.freeze()  # Exempt loaded modules from garbage collection, whose pauses would delay publishing a halt.
        service.run()


def _exit_cleanly(*_: object) -> None:
    """Signal handler: exit by exception, so that the open `with` blocks stop their servers and processes."""
    raise SystemExit(0)


def demo(
    day: Annotated[list[str] | None, typer.Argument(help="Bundled days; `halts days` lists them.")] = None,
    seconds: Annotated[float, Option(min=0, max=86400, help="About how long it should take.")] = 75,
    port: Annotated[int, Option(min=0, max=65535, help="The dashboard's port. Default: any free one.")] = 0,
    show_tz: options.ShowZone = DEFAULT_ZONE,
) -> None:
    """Play a crash day and two made-up days through a scratch service, and print what a subscriber receives."""
    from halts.cli.live.demo import run_demo

    signal.signal(signal.SIGTERM, _exit_cleanly)
    run_demo(day or ["2020-03-09", "drill-cutoff", "drill-stock"], seconds, port, show_tz)
