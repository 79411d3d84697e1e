"""`halts replay`: plays recorded events and prices through the rules, offline or into a running service."""

from collections.abc import Iterator
from math import isfinite
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from halts.cli import options
from halts.cli.printing import DEFAULT_ZONE, ReplayFormat, note, print_outputs
from halts.cli.progress import with_progress
from halts.cli.sources import as_files, group_by_file, prior_closes
from halts.engine.codec import Output
from halts.engine.idle_days import Shown
from halts.errors import InputError
from halts.output.stock_changes import StockChange, StockChanges
from halts.replay.player import Step
from halts.replay.replay import Replay, assumes_open, caption_of, progress, rulebook_of, steps
from halts.store.keys import DEFAULT_NAMESPACE, Keys
from state_machines.status import Status
from state_machines.stock_record import StockRecord
from state_machines.stocks.latest import LatestStocks
from state_machines.subjects import is_security
from state_machines.units import Instant, quoted

SHOWN: dict[ReplayFormat, Shown] = {"table": "timeline", "intervals": "halts"}


@options.with_file_options
def replay(
    sources: options.Sources,
    form: Annotated[ReplayFormat, Option("--format", help="intervals is CSV, with one row a halt.")] = "table",
    rules: options.Rules = None,
    prior_close: options.PriorCloses = None,
    reopen_delay: options.ReopenDelay = None,
    show_tz: options.ShowZone = DEFAULT_ZONE,
    report: Annotated[
        Path | None, Option(metavar="FILE.html", help="Also write the chart and timeline as one page.")
    ] = None,
    publish: Annotated[bool, Option("--publish", help="Play it into a service that runs on --clock events.")] = False,
    speed: Annotated[float | None, Option(help="With --publish: times real time. Default: as fast as it goes.")] = None,
    bands: options.Bands = False,
    restrictions: options.Restrictions = False,
    redis: options.RedisUrl = None,
    namespace: options.Namespace = DEFAULT_NAMESPACE,
    **file_options: Any,
) -> None:
    """Play bundled days, event files and price files, merged by time, and print what happens."""
    if speed is not None and not (publish and isfinite(speed) and speed > 0):
        raise InputError("--speed needs --publish, and a number above zero")
    if report and report.suffix.lower() not in (".html", ".htm"):  # A typo must not overwrite a price file.
        raise InputError(f"--report: expected a name that ends in .html, got {quoted(str(report), 200)}")
    with as_files(sources) as paths:
        closes, flags = prior_closes(prior_close), group_by_file(file_options, sources, paths)
        run = Replay(*paths, rules=rules, prior_close=closes, reopen_delay=reopen_delay, on_note=note, **flags)
        played = (
            _published(run, redis, Keys(namespace), speed)
            if publish
            else steps(run, hold=not (bands or restrictions), shown=SHOWN.get(form, "records"))
        )
        played = with_progress(played, lambda: progress(run), lambda step: step.outputs)
        outputs: Iterator[Output | StockChange] = (output for step in played for output in step.outputs)
        if has_stocks := bands or restrictions:
            outputs = _with_stock_changes(played, StockChanges(bands=bands, restrictions=restrictions))
        if form == "table":
            outputs = _without_assumed_sessions(outputs, run)
        print_outputs(outputs, form, show_tz, live=publish, stock_columns=has_stocks)
        if report:
            from halts.web.report import write_report

            write_report(run, ", ".join(Path(source).name for source in sources), report)


def _with_stock_changes(played: Iterator[Step], changes: StockChanges) -> Iterator[Output | StockChange]:
    """Replace the stock records with the changes in what is in force. Each step's view must still be current."""
    stocks = LatestStocks()
    for step in played:
        records = [output for output in step.outputs if isinstance(output, StockRecord)]
        for record in records:
            stocks.put(record)
        yield from (output for output in step.outputs if not isinstance(output, StockRecord))
        yield from changes.after(records, stocks, step.view.current_context, Instant(step.view.now_ns))


def _without_assumed_sessions(outputs: Iterator[Output | StockChange], run: Replay) -> Iterator[Output | StockChange]:
    """In a replay of stocks alone, the venues only keep their hours, so show a venue only as a halt begins or ends."""
    halted: set[str] = set()
    for output in outputs:
        if isinstance(output, Status) and not is_security(output.subject) and assumes_open(run):
            was_halted = output.subject in halted
            (halted.add if output.state == "halted" else halted.discard)(output.subject)
            if not was_halted and output.state != "halted":
                continue
        yield output


def _published(run: Replay, url: str | None, keys: Keys, speed: float | None) -> Iterator[Step]:
    from halts.replay.publish import at_speed, publish
    from halts.store.connection import redis_client
    from halts.store.discovery import find_redis
    from halts.store.sending import Delivery

    with redis_client(find_redis(url, patient=True)) as redis:
        pace = at_speed(speed) if speed else None
        played, rules = steps(run, max_skip_ns=0), rulebook_of(run).fingerprint
        yield from publish(played, Delivery(redis, keys), rules, pace, caption=caption_of(run))
