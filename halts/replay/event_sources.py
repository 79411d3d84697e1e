"""Opens the sources that hold events, and not columns of prices, and says what was found in each."""

from collections.abc import Callable, Sequence

from halts.readers import days, halt_lists
from halts.readers.event_files import EventFile
from halts.replay.cursor import Cursor
from halts.replay.leaps import without_leaps
from halts.replay.sources import Source
from state_machines.rules.symbols import Symbols

Note = Callable[[str], None]


def open_event_sources(sources: Sequence[Source], symbols: Symbols, note: Note) -> list[Cursor]:
    return [_open(source, symbols, note) for source in sources if source.kind != "prices"]


def _open(source: Source, symbols: Symbols, note: Note) -> Cursor:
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


def leave_out_reopening(sources: Sequence[Source]) -> bool:
    """Whether nothing will report the stocks' reopening, though it could not have. An event file alone could."""

    def reports(source: Source) -> bool:
        if source.kind == "day":
            return any(event["type"] == "reopened" for event in days.load(source.name).events)
        return source.kind == "events" and any('"reopened"' in line for _, line in EventFile(source.path).lines())

    kinds = {source.kind for source in sources}
    return ("prices" in kinds or kinds == {"day"}) and not any(map(reports, sources))
