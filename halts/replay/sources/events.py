"""Opens every source other than a price file as a cursor, and notes what was found in each."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import get_args

from halts.errors import InputError
from halts.readers import days
from halts.readers.event_files import EventFile
from halts.readers.halt_lists.events import timeline
from halts.readers.halt_lists.halts import merge_revisions
from halts.readers.halt_lists.lists import HaltList, read_list
from halts.readers.read_options import ReadOptions
from halts.readers.stock_lists import listings, short_sales
from halts.readers.stock_lists.kinds import ListKind, read_list_bytes, text_of_list
from halts.replay.cursor import Cursor
from halts.replay.date_gaps import with_date_gaps_checked
from halts.replay.sources.names import Source
from halts.rulebooks.rulebook import Rulebook
from state_machines.events import Event, Feed
from state_machines.symbols.contracts import Symbols
from state_machines.units import NEVER_NS, Instant

MAX_WARNINGS = 20

Note = Callable[[str], None]


def open_event_sources(
    sources: Sequence[Source],
    options: Mapping[Path, ReadOptions],
    symbols: Symbols,
    note: Note,
    first_price_ns: int = NEVER_NS,
) -> list[Cursor]:
    """One cursor for each source, except that all the lists of a kind are merged into one.

    Halt lists take the position of the first. Listings and restrictions go first, ahead of any question at that time.
    """
    halts, restricted, listed = ([each for each in sources if each.kind == kind] for kind in get_args(ListKind))
    cursors = [
        _open_lists(halts, options, note) if source.kind == "halt_list" else _open(source, symbols, note)
        for source in sources
        if source.kind not in ("prices", *get_args(ListKind)) or (halts and source is halts[0])
    ]
    if restricted:
        cursors.insert(0, _open_short_sales(restricted, options, note))
    if listed:
        cursors.insert(0, _open_listings(listed, min([first_price_ns, *(each.next_ns() for each in cursors)]), note))
    return cursors


def _open_short_sales(sources: Sequence[Source], options: Mapping[Path, ReadOptions], note: Note) -> Cursor:
    triggers = []
    for source in sources:
        found = short_sales.read_short_sales(_text(source), source.name, options=options[source.path])
        _report(source, f"{len(found.triggers):,} short-sale restrictions, in New York time", found, note)
        triggers += found.triggers
    return Cursor(with_date_gaps_checked(short_sales.timeline(triggers, Rulebook().calendar)))


def _open_listings(sources: Sequence[Source], start_ns: int, note: Note) -> Cursor:
    """Listings apply from the replay's start, whenever their files were made."""
    lists = [listings.read_listings(_text(source), source.name) for source in sources]
    for source, found in zip(sources, lists, strict=True):
        made = "".join(f", as of {short_sales.day_of(time)}" for time in sorted(found.whole.values())[:1])
        _report(source, f"{len(found.securities):,} listed securities{made}", found, note, found.cut_short)
    if start_ns == NEVER_NS:
        start_ns = min((time for found in lists for time in found.whole.values()), default=NEVER_NS)
    if start_ns == NEVER_NS:
        raise InputError(f"{sources[0].name}: it has no times, so replay it together with prices or events")
    start, place = Instant(start_ns), sources[0].name
    events: list[Event] = [security.event(start) for security in listings.merge(lists)]
    if not (missing := listings.missing_directories(lists)):
        events.append(Feed(time=start, name="nasdaq-listings", covers=("listings",)))
    elif any(found.is_directory for found in lists):
        note(f"Warning: without the whole of {' and '.join(missing)}, a mistyped symbol is not noticed")
    return Cursor.over([(place, event) for event in events])


def _text(source: Source) -> str:
    return text_of_list(read_list_bytes(source.path), source.name)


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
    summary = f"{len(found.halts):,} stock halts in {found.rows:,} rows, in New York time"
    _report(source, summary, found, note, found.cut_short)
    return found


def _report(
    source: Source,
    summary: str,
    found: HaltList | short_sales.ShortSales | listings.Listings,
    note: Note,
    cut_short: str | None = None,
) -> None:
    """Note what a list holds and its flaws. Raises InputError if a row had to be left out."""
    if found.left_out:
        raise InputError(found.left_out[0])
    note(f"{source.name}: {summary}")
    for warning in filter(None, [cut_short, *found.warnings[:MAX_WARNINGS]]):
        note(f"Warning: {warning}")
    if len(found.warnings) > MAX_WARNINGS:
        note(f"Warning: {source.name}: {len(found.warnings) - MAX_WARNINGS:,} more rows are flawed")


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
