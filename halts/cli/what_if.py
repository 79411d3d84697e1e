"""`halts compare` and `halts scan`: apply the rules of one date to the prices of another."""

from collections.abc import Iterator
from itertools import zip_longest
from typing import Annotated, Any

import typer
from typer import Argument, Option

from halts.cli import options
from halts.cli.printing import DEFAULT_ZONE, note, timeline_in
from halts.cli.sources import as_files, group_by_file, prior_closes
from halts.cli.tables import headings_for, print_structs, print_table
from halts.output.timeline import Line
from halts.parsing import printable
from halts.replay.prices.prior_closes import OtherIndexError
from halts.replay.replay import Replay
from halts.replay.sources.file_options import options_by_file
from halts.replay.sources.names import resolve
from halts.rulebooks.rulebook import Rulebook
from state_machines.status import Status


@options.with_file_options
def compare(
    sources: options.Sources,
    rules: options.Rules = None,
    versus: Annotated[str, Option(metavar="DATE|today|FILE", help="The rules on the right.")] = "today",
    prior_close: options.PriorCloses = None,
    reopen_delay: options.ReopenDelay = None,
    show_tz: options.ShowZone = DEFAULT_ZONE,
    **file_options: Any,
) -> None:
    """Replay the same prices under two sets of rules, side by side. By default: the day's own, and today's."""
    with as_files(sources) as paths:
        closes, flags = prior_closes(prior_close), group_by_file(file_options, sources, paths)
        runs = [
            Replay(*paths, rules=era, prior_close=closes, reopen_delay=reopen_delay, **flags) for era in (rules, versus)
        ]
        sides = [_records(run) for run in runs]
    for text in dict.fromkeys(text for run in runs for text in run.notes):
        note(text)
    moments: dict[tuple[int, str], tuple[list[Line], list[Line]]] = {}
    for side, records in enumerate(sides):
        timeline, states = timeline_in(show_tz), dict[str, str]()
        for line in filter(None, map(timeline.line, records)):
            if line.state != "unknown" or line.subject == "NYSE" or states.get(line.subject) == "halted":
                moments.setdefault((line.time, line.subject), ([], []))[side].append(line)
            states[line.subject] = line.state
    rows = []
    for _, lines in sorted(moments.items(), key=lambda item: item[0][0]):
        for pair in zip_longest(*lines):
            first = pair[0] or pair[1]
            cells = [
                line and f"{line.state.upper() if line.state == 'halted' else line.state}: {line.text}" for line in pair
            ]
            rows.append((f"{timeline.date_of(first.time)} {first.clock} {first.subject}", *cells))
    names = [
        {None: "The day's own rules", "today": "Today's rules"}.get(era, f"Rules of {era}") for era in (rules, versus)
    ]
    print_table((timeline.zone_label, *names), rows, ruled=True)
    for name, records in zip(names, sides, strict=True):
        typer.echo(printable(f"{name}: {_outcome(records)}"))


def _records(run: Replay) -> list[Status]:
    try:
        return list(run)
    except OtherIndexError:  # These rules follow an index that the prices lack. The other rules may still apply.
        return []


def _outcome(records: list[Status]) -> str:
    nyse = [record for record in records if record.subject == "NYSE"]
    if not any(record.state in ("open", "halted") for record in nyse):
        return "NYSE's state is unknown, for want of its index."
    levels = [
        after.level
        for before, after in zip([None, *nyse], nyse, strict=False)
        if after.level != (before and before.level)
    ]
    halts = ", then ".join(f"level {level}" for level in levels if level)
    return f"NYSE halts at {halts}." if halts else "NYSE does not halt."


@options.with_file_options
def scan(
    file: Annotated[str, Argument(metavar="FILE", help="Daily bars of the DJIA, the SPX or stocks.")],
    rules: options.Rules = None,
    form: options.TableFormat = "table",
    **file_options: Any,
) -> None:
    """List the days whose low reached one of NYSE's triggers, or restricted short sales of a stock."""
    from halts.replay.prices.scan import Reached, open_daily_bars, scan
    from halts.replay.stocks.scan import Triggered, scan_stocks

    with as_files([file]) as paths:
        rulebook = Rulebook(rules)
        source = resolve(paths[0], rulebook.symbols)[-1]
        flags = group_by_file(file_options, [file], paths) | ({"symbol": source.symbol} if source.symbol else {})
        read_options = options_by_file([source.path], flags)[source.path]
        bars = open_daily_bars(source.path, read_options, rulebook)
        days: Iterator[Any] = (scan_stocks if bars.are_stocks else scan)(bars, rulebook, note)
        kind = Triggered if bars.are_stocks else Reached
        if form != "table":
            return print_structs(days, kind, form)
        found = list(days)
    # The table shows the price by which the days were judged, and names it.
    price = "low" if any(day.low for day in found) else "close" if found else None
    names = [name for name in kind.__struct_fields__ if name not in ("low", "close")]
    names[names.index("fall_percent") : names.index("fall_percent")] = [price] if price else []
    rows = [[getattr(day, name) for name in names] for day in found]
    return print_table(headings_for(names), rows)
