"""A progress bar on standard error, for long replays on a terminal."""

import sys
import time
from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

import typer

SHOW_AFTER_S = 1.0
REDRAW_S = 0.1
BAR_WIDTH = 30

T = TypeVar("T")


def with_progress(items: Iterable[T], share_done: Callable[[], float], prints: Callable[[T], object]) -> Iterator[T]:
    """Yield the items while drawing the bar. If `prints(item)`, erase the bar first so that results stay legible."""
    if not sys.stderr.isatty():
        yield from items
        return
    due_s, drawn = time.monotonic() + SHOW_AFTER_S, False
    try:
        for item in items:
            if drawn and prints(item):
                typer.echo("\r\x1b[K", err=True, nl=False)
                drawn = False
            yield item
            if time.monotonic() > due_s:
                share = share_done()
                typer.echo(f"\r[{'#' * round(share * BAR_WIDTH):-<{BAR_WIDTH}}] {share:4.0%}\r", err=True, nl=False)
                due_s, drawn = time.monotonic() + REDRAW_S, True
    finally:
        if drawn:
            typer.echo("\r\x1b[K", err=True, nl=False)
