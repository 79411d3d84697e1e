"""Records and intervals as CSV that is safe to open in a spreadsheet."""

import csv
from collections.abc import Iterable, Sequence
from enum import Enum
from typing import TextIO

from msgspec import Struct

from halts.parsing import printable

FORMULA_STARTS = ("=", "+", "-", "@")


def write_csv(rows: Iterable[Struct], kind: type[Struct], out: TextIO) -> None:
    write_csv_columns(rows, kind.__struct_fields__, out)


def write_csv_columns(rows: Iterable[Struct], columns: Sequence[str], out: TextIO) -> None:
    """A column for which a row has no field is empty, except that `type` is the row's tag."""
    writer = csv.writer(out, lineterminator="\n")
    writer.writerow(columns)
    for row in rows:
        tag = row.__struct_config__.tag
        writer.writerow(_cell(getattr(row, name, tag if name == "type" else None)) for name in columns)
        out.flush()


def _cell(value: object) -> str:
    match value:
        case None:
            return ""
        case bool():
            return str(value).lower()
        case Enum():
            return _cell(value.value)
        case tuple():
            return _cell(" ".join(map(str, value)))
        case str():
            return "'" * value.lstrip().startswith(FORMULA_STARTS) + printable(value)
    return str(value)
