"""Options that several subcommands share."""

from collections.abc import Callable
from inspect import Parameter, signature
from typing import Annotated, TypeVar

from typer import Argument, Option

from halts.cli.printing import Format

RedisUrl = Annotated[
    str | None,
    Option("--redis", metavar="URL", envvar="HALTS_REDIS", help="The service's Redis. Default: the embedded server."),
]
Namespace = Annotated[str, Option(envvar="HALTS_NAMESPACE", help="The word in braces that starts each Redis key.")]
Rules = Annotated[
    str | None,
    Option(
        metavar="DATE|today|FILE", help="Use that date's rules on every day, or lay a rulebook over the bundled ones."
    ),
]
Contracts = Annotated[
    list[str] | None,
    Option(envvar="HALTS_CONTRACTS", metavar="SYMBOL,...", help="Futures to feed beyond ES and YM, such as NQ,RTY."),
]
ShowZone = Annotated[str, Option(metavar="ZONE", help="The zone of the times in a table.")]
TableFormat = Annotated[Format, Option("--format")]
Bands = Annotated[bool, Option("--bands", help="Also print stocks' price bands.")]
Restrictions = Annotated[bool, Option("--restrictions", help="Also print stocks' short-sale restrictions.")]
Sources = Annotated[
    list[str], Argument(metavar="SOURCE...", help="A bundled day, a file, SYMBOL=FILE, or - for standard input.")
]
PriorCloses = Annotated[
    list[str] | None, Option(metavar="[SYMBOL=]PRICE", help="The reference for the first full day.")
]
ReopenDelay = Annotated[
    str | None, Option(metavar="LENGTH", help="Assume that the stocks trade again this long after a halt ends.")
]

_FILE_OPTIONS = {
    "symbol": ("SYMBOL", "Such as SPX, NQ or STOCK:IBM, if a price file does not say."),
    "tz": ("ZONE", "The zone of times that have none. Default: America/New_York."),
    "stamped": ("open|close", "Which end of a bar its time is. Default: open."),
    "bar_length": ("LENGTH", "Such as 5m, if the rows do not show it."),
    "date_order": ("dmy|mdy", "Whether the day or the month comes first."),
    "clock_hours": ("12|24", "The clock of times that have no AM or PM."),
    "decimal": ("point|comma", "The decimal mark."),
    "columns": ("NAMES", "The columns' names in order, such as time,price."),
    "encoding": ("NAME", "The text encoding, if not UTF-8, UTF-16 or Windows-1252."),
    "sheet": ("NAME", "The sheet of a workbook."),
    "ticker": ("NAME", "The instrument to take from a file that holds several."),
    "tier": ("1|2|0", "The stocks' tier for price bands, where no list gives it. 0 has no bands."),
    "scale": ("FACTOR", "Multiply every price: 10 turns SPY into SPX."),
}

Command = TypeVar("Command", bound=Callable[..., None])


def with_file_options(command: Command) -> Command:
    """Decorator: add the price-file options to a command, which receives them in `**file_options`."""
    own = [each for each in signature(command).parameters.values() if each.kind is not Parameter.VAR_KEYWORD]
    added = {
        name: Annotated[list[str] | None, Option("--" + name.replace("_", "-"), metavar=f"[FILE=]{metavar}", help=text)]
        for name, (metavar, text) in _FILE_OPTIONS.items()
    }
    parameters = [
        Parameter(name, Parameter.KEYWORD_ONLY, default=None, annotation=kind) for name, kind in added.items()
    ]
    command.__signature__ = signature(command).replace(parameters=own + parameters)  # type: ignore[attr-defined]
    command.__annotations__ |= added
    return command
