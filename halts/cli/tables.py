"""Tables for a terminal. Cells are plain text, never markup."""

import sys
from collections.abc import Iterable, Sequence

import typer
from msgspec import Struct
from msgspec.structs import astuple

from halts.cli.printing import Format, width
from halts.engine import codec
from halts.output.csv_rows import write_csv
from halts.parsing import printable


def print_table(headings: Sequence[str], rows: Iterable[Sequence[object]], *, ruled: bool = False) -> None:
    """Print a table. With `ruled`, every cell has a border, and all columns but the first are equally wide."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    def cell(value: object) -> Text:
        text = Text("" if value is None else "\n".join(map(printable, str(value).split("\n"))))
        text.highlight_regex(r"\[[^\]]*\]", "dim")
        text.highlight_regex(r"unverified", "not dim yellow")
        text.highlight_regex(r"HALTED", "bold red")
        return text

    table = Table(
        box=box.SQUARE if ruled else box.SIMPLE_HEAD, show_lines=ruled, expand=ruled, show_edge=ruled, pad_edge=ruled
    )
    for number, heading in enumerate(headings):
        table.add_column(cell(heading), ratio=1 if ruled and number else None, no_wrap=not number, overflow="fold")
    for row in rows:
        table.add_row(*map(cell, row))
    Console(width=width()).print(table)


def headings_for(fields: Iterable[str]) -> list[str]:
    return [name.replace("_", " ").capitalize() for name in fields]


def print_structs(rows: Iterable[Struct], kind: type[Struct], form: Format) -> None:
    if form == "csv":
        write_csv(rows, kind, sys.stdout)
    elif form == "jsonl":
        for row in rows:
            typer.echo(codec.encode(row))
    else:
        print_table(headings_for(kind.__struct_fields__), list(map(astuple, rows)))
