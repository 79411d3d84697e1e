"""The `halts` command. Each subcommand imports what it needs when it runs, so that all of them start quickly."""

import atexit
import gc
import io
import os
import sys

import typer

from halts.cli import allocate, check, lookups, replay, what_if, why
from halts.cli.live import archive, feed, follow, send, serve, subscribe
from halts.errors import HaltsError, InputError
from halts.parsing import printable
from state_machines.events import Rejected

app = typer.Typer(
    help="Whether NYSE, CME, CBOT and CBOE are trading, at which limits, until when and under which rule.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 120},
)
for command in (
    serve.demo,
    replay.replay,
    check.check,
    what_if.compare,
    what_if.scan,
    lookups.days,
    lookups.rules,
    lookups.levels,
    allocate.allocate,
    serve.serve,
    subscribe.status,
    subscribe.watch,
    why.why,
    send.send,
    feed.feed,
    follow.follow,
):
    app.command()(command)
app.add_typer(archive.app, name="archive")


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        typer.echo(f"halts {version('halts')}")
        raise typer.Exit


@app.callback()
def _options(_: bool = typer.Option(False, "--version", callback=_show_version, help="Show the version.")) -> None:
    pass


def main() -> None:
    # Garbage collection during imports and at exit would take a fifth of a short command's time, so limit both.
    gc.set_threshold(20_000)
    atexit.register(gc.freeze)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="halts")
    except (HaltsError, Rejected, OSError) as error:
        if isinstance(error, BrokenPipeError):
            os._exit(1)
        cause = (
            f"{error.filename or 'output'}: {error.strerror}"
            if isinstance(error, OSError) and error.strerror
            else error
        )
        print(f"halts: {printable(str(cause))}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError | Rejected) else 1)
