"""`halts check`: the verdict for each order of a file, against a replay."""

import sys
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from halts.cli import options
from halts.cli.printing import note
from halts.cli.sources import as_files, group_by_file, prior_closes
from halts.errors import InputError
from halts.replay.replay import Replay, judge, rulebook_of
from halts.replay.sources.file_options import names_file, options_by_file
from state_machines.units import quoted

# The flags for price files that also describe a file of orders.
ORDER_OPTIONS = ("tz", "date_order", "decimal", "encoding", "sheet")


@options.with_file_options
def check(
    orders: Annotated[str, Argument(metavar="ORDERS.csv", help="A table with the columns time and subject.")],
    sources: options.Sources,
    column: Annotated[
        list[str] | None, Option(metavar="ARGUMENT=HEADING", help="Name a column of the orders, as in time=sent_at.")
    ] = None,
    rules: options.Rules = None,
    prior_close: options.PriorCloses = None,
    reopen_delay: options.ReopenDelay = None,
    **file_options: Any,
) -> None:
    """Print a file of orders as CSV, with each order's verdict in a replay of the sources."""
    from halts.cli.order_files import read_orders, write_verdicts  # polars is slow to import.

    for word in column or ():
        if "=" not in word:
            raise InputError(f"--column: expected a pair like time=sent_at, got {quoted(word)}")
    renames = {argument: heading for argument, _, heading in (word.partition("=") for word in column or ())}
    with as_files([orders, *sources]) as (path, *paths):
        flags = group_by_file(file_options, [orders, *sources], [path, *paths])
        own = {name: _take_own(flags[name], Path(path)) for name in ORDER_OPTIONS if name in flags}
        run = Replay(
            *paths, rules=rules, prior_close=prior_closes(prior_close), reopen_delay=reopen_delay, on_note=note, **flags
        )
        read = options_by_file([Path(path)], own)[Path(path)]
        cells, checked = read_orders(Path(path), read, renames, rulebook_of(run).calendar, note)
        write_verdicts(cells, judge(run, checked), sys.stdout.buffer)


def _take_own(by_file: dict[str, str], path: Path) -> str | None:
    """Remove and return the value given for the orders' file. Failing that, return the value for all files."""
    names = [name for name in by_file if name and names_file(name, path)]
    return [by_file.get(""), *map(by_file.pop, names)][-1]
