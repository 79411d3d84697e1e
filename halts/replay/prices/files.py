"""Opens each price file as a cursor, and notes what was found in it."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from msgspec.structs import replace

from halts.engine.view import EngineView
from halts.errors import InputError
from halts.readers.read_options import ReadOptions
from halts.replay.prices.closes import Closes
from halts.replay.prices.prior_closes import FLAG, UNNAMED
from halts.replay.sources.names import Source
from halts.rulebooks.rulebook import Rulebook
from state_machines.units import NEVER_NS

if TYPE_CHECKING:
    from halts.readers.prices import PriceFile
    from halts.replay.prices.cursor import PriceCursor

Note = Callable[[str], None]


def open_price_files(
    sources: Sequence[Source], options: Mapping[Path, ReadOptions], rulebook: Rulebook, note: Note
) -> "list[PriceFile]":
    if not sources:
        # Halt lists take the date order and the clock too.
        if any(replace(each, date_order=None, clock_hours=None) != ReadOptions() for each in options.values()):
            note("No source is a price file, so the options for those (--symbol, --tz and the like) do nothing.")
        return []
    from halts.readers.prices import open_prices  # polars is slow to import.

    return [
        open_prices(each.path, replace(options[each.path], symbol=each.symbol or options[each.path].symbol), rulebook)
        for each in sources
    ]


def open_price_cursors(
    files: "Sequence[PriceFile]", given: set[str], view: EngineView, note: Note
) -> "list[PriceCursor]":
    """A cursor for each file of an index or a future. `given` holds the symbols that have a prior close."""
    if not files:
        return []
    from halts.replay.prices.cursor import PriceCursor

    cursors, closes = [], Closes(view)
    for file in files:
        cursors.append(cursor := PriceCursor(file, view, closes, note))
        if cursor.next_ns() == NEVER_NS:
            raise InputError(f"{file.name}: it holds no prices")
        first = f"{FLAG}, then " if given & {UNNAMED, file.symbol} else ""
        note(f"{file.name}: {file.symbol}; {file.assumed}; reference: {first}the previous trading day's close")
        for warning in file.warnings:
            note(f"Warning: {warning}")
        day = view.schedule.day(cursor.first_full_date())
        if not file.is_future and file.symbol in view.symbols.usual and file.symbol != day.rules.nyse.index:
            note(
                f"{file.name}: on {day.date} NYSE's triggers follow the {day.rules.nyse.index}, not the {file.symbol}; "
                "--rules applies another era"
            )
    return cursors
