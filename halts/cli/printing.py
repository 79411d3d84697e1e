"""Printing for the commands. Results go to standard output, and notes go to standard error."""

import io
import shutil
import sys
import textwrap
from collections.abc import Iterable
from typing import Literal, cast

import typer

from halts.engine import codec
from halts.engine.codec import Output
from halts.errors import InputError
from halts.output.csv_rows import write_csv, write_csv_columns
from halts.output.intervals import Interval, intervals
from halts.output.stock_changes import BandStatus, StockChange
from halts.output.timeline import MAX_WIDTH, Timeline
from halts.parsing import option, parse_zone, printable
from state_machines.status import State, Status

Format = Literal["table", "jsonl", "csv"]
StreamFormat = Literal[Format, "fix", "dbn"]
ReplayFormat = Literal[StreamFormat, "intervals"]

DEFAULT_ZONE = "America/New_York"
# The columns that follow a status's own in a CSV with stocks' bands or restrictions.
STOCK_COLUMNS = ("type", "lower", "upper", "straddle", "short_restricted")


def width() -> int:
    return min(shutil.get_terminal_size((MAX_WIDTH, 24)).columns, MAX_WIDTH)


def note(text: str) -> None:
    sys.stdout.flush()
    text = textwrap.fill(printable(text), width(), break_long_words=False) if sys.stderr.isatty() else printable(text)
    typer.secho(text, err=True, dim=True)


def timeline_in(zone: str) -> Timeline:
    return Timeline(option("--show-tz", parse_zone, zone), width())


def as_row(change: StockChange) -> Status:
    """The change in the shape that a timeline prints, with a label in the column for the state."""
    label = "short sale"
    if isinstance(change, BandStatus):
        label = "at limit" if change.at_limit else "band"
    return Status(
        time=change.time, subject=change.subject, state=cast(State, label), rule=change.rule, text=change.text
    )


def print_outputs(
    outputs: Iterable[Output | StockChange],
    form: ReplayFormat,
    zone: str = DEFAULT_ZONE,
    *,
    live: bool = False,
    stock_columns: bool = False,
) -> None:
    """Set `stock_columns` if the outputs may include changes of stocks, since a CSV's heading comes first."""
    records = (output for output in outputs if isinstance(output, Status | StockChange))
    if form != "table" and isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8", errors=sys.stdout.errors)  # Data formats are UTF-8 in every locale.
    match form:
        case "table":
            timeline = timeline_in(zone)
            for output in outputs:
                for line in timeline.render(as_row(output) if isinstance(output, StockChange) else output):
                    typer.echo(line)
        case "jsonl":
            _write((_json(output) + b"\n" for output in outputs), live)
        case "fix":
            from halts.output.fix import fix_messages

            _write((message + b"\n" for message in fix_messages(records)), live)
        case "dbn":
            from halts.output.dbn import dbn_file, dbn_stream

            if sys.stdout.isatty():
                raise InputError("--format dbn is binary; send it to a file or a pipe")
            _write(dbn_stream(records) if live else dbn_file(records), live)
        case "csv" if stock_columns:
            write_csv_columns(records, (*Status.__struct_fields__, *STOCK_COLUMNS), sys.stdout)
        case "csv":
            write_csv(records, Status, sys.stdout)
        case "intervals":
            write_csv(intervals(each for each in records if isinstance(each, Status)), Interval, sys.stdout)


def _json(output: Output | StockChange) -> bytes:
    return codec.encode(output) if isinstance(output, StockChange) else codec.encode_output(output)


def _write(chunks: Iterable[bytes], live: bool) -> None:
    for chunk in chunks:
        sys.stdout.buffer.write(chunk)
        if live:
            sys.stdout.buffer.flush()
