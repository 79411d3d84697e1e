"""Opens each kind of source as a cursor, and says what was found in it."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

from msgspec.structs import replace

from halts.errors import InputError
from halts.readers import days, halt_lists
from halts.readers.event_files import EventFile
from halts.readers.read_options import ReadOptions
from halts.replay.closes import Closes
from halts.replay.cursor import Cursor
from halts.replay.leaps import without_leaps
from halts.replay.prior_closes import FLAG, UNNAMED
from halts.replay.sources import Source
from state_machines.market import Market
from state_machines.rules.symbols import Symbols
from state_machines.units import NEVER_NS

if TYPE_CHECKING:
    from halts.replay.price_cursor import PriceCursor

Note = Callable[[str], None]


def open_events(source: Source, symbols: Symbols, note: Note) -> Cursor:
    if source.kind == "day":
        day = days.load(source.name)
        note(f"{source.name}: {day.history} {day.label}")
        return Cursor.over(day.timeline(source.name))
    if source.kind == "halt_list":
        found = halt_lists.read_file(source.path)
        note(f"{source.name}: {len(found.halts):,} stock halts in {found.rows:,} rows, in New York time")
        return Cursor.over(halt_lists.timeline(found))
    if source.kind == "dbn_status":
        from halts.readers.dbn_status import status_events

        return Cursor.over(status_events(source.path, symbols, note))
    file = EventFile(source.path, note)
    return Cursor(without_leaps(file), lambda: file.progress())


def open_price_files(
    sources: Sequence[Source], options: ReadOptions, given: set[str], market: Market, note: Note
) -> "list[PriceCursor]":
    """`given` holds the symbols that have a prior close."""
    if not sources:
        if options != ReadOptions():
            note("No source is a price file, so the options for those (--symbol, --tz and the like) do nothing.")
        return []
    from halts.readers.prices import open_prices  # polars is slow to import.
    from halts.replay.price_cursor import PriceCursor

    cursors, closes = [], Closes(market)
    for source in sources:
        own_options = replace(options, symbol=source.symbol or options.symbol)
        file = open_prices(source.path, own_options, market.schedule.rulebook)
        cursors.append(cursor := PriceCursor(file, market, closes, note))
        if cursor.next_ns() == NEVER_NS:
            raise InputError(f"{file.name}: it holds no prices")
        first = f"{FLAG}, then " if given & {UNNAMED, file.symbol} else ""
        note(f"{file.name}: {file.symbol}; {file.assumed}; reference: {first}the previous trading day's close")
        for warning in file.warnings:
            note(warning)
        day = market.schedule.day(cursor.first_full_date())
        if not file.is_future and file.symbol in market.symbols.usual and file.symbol != day.rules.nyse.index:
            note(
                f"{file.name}: on {day.date} NYSE's triggers follow the {day.rules.nyse.index}, not the {file.symbol}; "
                "--rules applies another era"
            )
    return cursors


def leave_out_reopening(sources: Sequence[Source]) -> bool:
    """Whether nothing will report the stocks' reopening, though it could not have. An event file alone could."""

    def reports(source: Source) -> bool:
        if source.kind == "day":
            return any(event["type"] == "reopened" for event in days.load(source.name).events)
        return source.kind == "events" and any('"reopened"' in line for _, line in EventFile(source.path).lines())

    kinds = {source.kind for source in sources}
    return ("prices" in kinds or kinds == {"day"}) and not any(map(reports, sources))
