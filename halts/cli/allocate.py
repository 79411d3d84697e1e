"""`halts allocate`: answers allocation requests from a file, without a service or an order book."""

import sys
import textwrap
from collections.abc import Iterator
from decimal import Decimal
from pathlib import Path
from typing import Annotated, Literal, get_args

import msgspec
import typer
from typer import Argument, Option, style

from halts.allocation import calculator
from halts.allocation.events import AnyQuestion, Malformed
from halts.allocation.explain import rejected
from halts.cli import options
from halts.cli.printing import note, width
from halts.cli.sources import as_file
from halts.engine import codec
from halts.engine.codec import Answer
from halts.errors import InputError
from halts.parsing import printable
from halts.readers.event_files import EventFile
from halts.rulebooks.rulebook import Rulebook
from state_machines.events import Rejected
from state_machines.units import Instant, chicago_date, quoted

TYPES = [kind.__struct_config__.tag for kind in get_args(AnyQuestion)]
_decode = msgspec.json.Decoder(dict, float_hook=Decimal).decode


def allocate(
    file: Annotated[str, Argument(metavar="FILE", help="Requests as JSON lines, or - for standard input.")],
    form: Annotated[
        Literal["table", "jsonl"] | None, Option("--format", help="Default: table on a terminal, else jsonl.")
    ] = None,
    rules: options.Rules = None,
) -> None:
    """Answer allocate, raes, cross and floor_order requests, each under the rules of its date."""
    rulebook, as_table = Rulebook(rules), form == "table" or (form is None and sys.stdout.isatty())
    count = bad = 0
    with as_file(file) as path:
        for place, line in EventFile(Path(path), note).lines():
            answer = answer_line(line, rulebook)
            if as_table:
                typer.echo("\n" * bool(count) + "\n".join(_table(answer)))
            else:
                sys.stdout.buffer.write(codec.encode(answer) + b"\n")
            count += 1
            if answer["outcome"] == "rejected":
                bad += 1
                note(f"{file}{place.removeprefix(str(Path(path)))}: {answer['cause']}")
    if not count:
        raise InputError(f"{file}: it holds no requests")
    if bad:
        raise InputError(f"{file}: rejected {bad:,} of {count:,}")


def answer_line(line: str, rulebook: Rulebook) -> Answer:
    """Answer one JSON request. A bad request gets an answer whose outcome is "rejected"."""
    try:
        fields = _decode(line)
    except (ValueError, ArithmeticError, RecursionError) as error:
        return rejected(f"not a JSON object: {printable(str(error))}").answer(None, None, None)
    request_id = fields.get("id") if type(fields.get("id")) in (str, int) else None
    time = option_class = None
    try:
        if str(fields.get("type")).lower() not in TYPES:
            raise Rejected(f"type: expected one of {', '.join(TYPES)}, got {quoted(fields.get('type'))}")
        # The event decoder requires a time, which is optional here, so a request without one gets a placeholder.
        has_time = fields.get("time") is not None
        question = codec.decode_event(line if has_time else _with_placeholder_time(fields))
        assert isinstance(question, AnyQuestion | Malformed)
        time, option_class = str(question.time) if has_time else None, question.option_class
        if isinstance(question, Malformed):
            raise Rejected(question.cause)
        day = question.date or (chicago_date(question.time) if has_time else rulebook.as_of)
        if day is None:
            raise Rejected("missing 'date', which chooses the rules; give it, or --rules DATE")
        reply = calculator.answer(question, rulebook.section("allocation", day).of_class(option_class))
    except Rejected as error:
        reply = rejected(str(error))
    return reply.answer(request_id, time, option_class)


def _with_placeholder_time(fields: dict[str, object]) -> bytes:
    return msgspec.json.Encoder(decimal_format="number").encode(fields | {"time": str(Instant(0))})


def _table(answer: Answer) -> Iterator[str]:
    name = "(no id)" if answer["id"] is None else printable(str(answer["id"]))
    colour = "red" if answer["outcome"] in ("rejected", "refused") else "cyan"
    yield f"{style(name, bold=True)}  {style(answer['outcome'], fg=colour)}"
    yield _wrapped("  ", answer["text"], answer["rule"])
    if steps := answer.get("steps"):
        names = [printable(str(step["id"])) for step in steps]
        row = f"  {{:<{max(3, *map(len, names))}}}  {{:<8}}  {{:>9}}  "
        yield style(row.format("Who", "Role", "Contracts") + "Why", dim=True)
        for who, step in zip(names, steps, strict=True):
            why = step["text"].removeprefix(str(step["id"])).partition(": ")[2]
            yield _wrapped(row.format(who, step["role"], f"{step['size']:,}"), why[0].upper() + why[1:], step["rule"])


def _wrapped(prefix: str, text: str, rule: str) -> str:
    text = printable(f"{text} [{rule}]" if rule else text)
    columns = max(width(), len(prefix) + 30)
    return textwrap.fill(text, columns, initial_indent=prefix, subsequent_indent=" " * len(prefix))
