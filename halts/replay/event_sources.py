"""Opens every source other than a price file as a cursor, and notes what was found in each."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

from halts.errors import InputError
from halts.readers import days
from halts.readers.event_files import EventFile
from halts.readers.halt_lists.events import timeline
from halts.readers.halt_lists.halts import merge_revisions
from halts.readers.halt_lists.lists import HaltList, read_list, read_list_bytes
from halts.readers.read_options import ReadOptions
from halts.replay.cursor import Cursor
from halts.replay.date_gaps import with_date_gaps_checked
from halts.replay.sources import Source
from state_machines.symbols.contracts import Symbols

MAX_WARNINGS = 20

Note = Callable[[str], None]


def open_event_sources(
    sources: Sequence[Source], options: Mapping[Path, ReadOptions], symbols: Symbols, note: Note
) -> list[Cursor]:
    """One cursor for each source, except that all halt lists are merged into one, in the position of the first."""
    lists = [source for source in sources if source.kind == "halt_list"]
    return [
        _open_lists(lists, options, note) if source.kind == "halt_list" else _open(source, symbols, note)
        for source in sources
        if source.kind not in ("prices", "halt_list") or (lists and source is lists[0])
    ]


def _open_lists(lists: Sequence[Source], options: Mapping[Path, ReadOptions], note: Note) -> Cursor:
    halts = merge_revisions(halt for each in lists for halt in _read_list(each, options[each.path], note).halts)
    pauses = [halt for halt in halts if halt.is_unresumed_pause]
    for pause in pauses[:MAX_WARNINGS]:
        note(
            f"Warning: {pause.place}: the volatility pause of {pause.symbol} has no resumption, so it lasts until the "
            "stock's next halt or the end of its day"
        )
    if len(pauses) > MAX_WARNINGS:
        note(f"Warning: {len(pauses) - MAX_WARNINGS:,} more volatility pauses have no resumption")
    return Cursor.over(timeline(halts))


def _read_list(source: Source, options: ReadOptions, note: Note) -> HaltList:
    found = read_list(read_list_bytes(source.path), str(source.path), options=options)
    for ambiguity in found.ambiguities:
        raise InputError(f"{ambiguity.cause}: say {ambiguity.flags}")
    if found.left_out:
        raise InputError(found.left_out[0])
    note(f"{source.name}: {len(found.halts):,} stock halts in {found.rows:,} rows, in New York time")
    if found.cut_short:
        note(f"Warning: {found.cut_short}")
    for warning in found.warnings[:MAX_WARNINGS]:
        note(f"Warning: {warning}")
    if len(found.warnings) > MAX_WARNINGS:
        note(f"Warning: {source.name}: {len(found.warnings) - MAX_WARNINGS:,} more rows are flawed")
    return found


def _open(source: Source, symbols: Symbols, note: Note) -> Cursor:
    if source.kind == "day":
        day = days.load(source.name)
        note(f"{source.name}: {day.history} {day.label}")
        return Cursor.over(day.timeline(source.name))
    if source.kind == "dbn_status":
        from halts.readers.dbn_status import status_events

        return Cursor.over(status_events(source.path, symbols, note))
    file = EventFile(source.path, note)
    return Cursor(with_date_gaps_checked(file), lambda: file.progress())


def must_assume_reopening(sources: Sequence[Source]) -> bool:
    """Whether the stocks' reopening after a halt must be assumed.

    Price files and some bundled days cannot report it. A replay of event files alone is taken to be complete.
    """

    def reports(source: Source) -> bool:
        if source.kind == "day":
            return any(event["type"] == "reopened" for event in days.load(source.name).events)
        return source.kind == "events" and any('"reopened"' in line for _, line in EventFile(source.path).lines())

    kinds = {source.kind for source in sources}
    return ("prices" in kinds or kinds == {"day"}) and not any(map(reports, sources))
