"""The options for reading price files, from the text or values that users give."""

import codecs
from collections.abc import Mapping, Sequence
from decimal import Decimal
from os import PathLike, fspath
from pathlib import Path
from typing import Any

from halts.errors import InputError
from halts.parsing import option, parse_zone
from halts.readers.read_options import ReadOptions
from state_machines.units import Duration, Price, quoted


def _one_of(*choices: str) -> Any:
    def parse(value: str) -> str:
        if value not in choices:
            raise ValueError(f"expected {' or '.join(choices)}, got {quoted(value)}")
        return value

    return parse


def _bar_length(value: str) -> int:
    if not (length := Duration.parse(value)):
        raise ValueError("expected a length above zero")
    return length


def _encoding(value: str) -> str:
    try:
        b"a".decode(value, "ignore")
    except LookupError:
        raise ValueError(f"expected an encoding like utf-8 or cp1252, got {quoted(value)}") from None
    return codecs.lookup(value).name


# Each option's field in ReadOptions, and its parser.
_OPTIONS: dict[str, tuple[str, Any]] = {
    "symbol": ("symbol", str),
    "tz": ("zone", parse_zone),
    "stamped": ("stamped", _one_of("open", "close")),
    "bar_length": ("bar_length_ns", _bar_length),
    "date_order": ("date_order", _one_of("dmy", "mdy")),
    "clock_hours": ("clock_hours", lambda value: _one_of("12", "24")(str(value))),
    "decimal": ("decimal", _one_of("point", "comma")),
    "columns": ("columns", lambda value: tuple(map(str.strip, value.split(",") if isinstance(value, str) else value))),
    "encoding": ("encoding", _encoding),
    "sheet": ("sheet", str),
    "ticker": ("ticker", str),
    "tier": ("tier", lambda value: int(_one_of("0", "1", "2")(str(value)))),
    "scale": ("scale", lambda value: Decimal(str(Price.parse(value)))),
}


def names_file(name: str | PathLike[str], path: Path) -> bool:
    """Whether `name` refers to the file, by its path or by its file name alone."""
    return fspath(name) == path.name or Path(name).absolute() == path.absolute()


def options_by_file(paths: Sequence[Path], given: Mapping[str, Any]) -> dict[Path, ReadOptions]:
    """Each file's options. A given value applies to every file, or maps files to values, with "" for the others."""
    if unknown := given.keys() - _OPTIONS.keys():
        raise InputError(f"unknown option {quoted(min(unknown))}; those for files are {', '.join(_OPTIONS)}")
    fields: dict[Path, dict[str, Any]] = {path: {} for path in paths}
    for name, values in given.items():
        flag, (field, parse) = "--" + name.replace("_", "-"), _OPTIONS[name]
        by_file = values if isinstance(values, Mapping) else {"": values}
        for file in sorted(by_file, key=bool):
            meant = [path for path in paths if not file or names_file(file, path)]
            if not meant:
                raise InputError(f"{flag}: {quoted(fspath(file), 200)} is not one of the sources")
            for path in meant if by_file[file] is not None else ():
                fields[path][field] = option(flag, parse, by_file[file])
    return {path: ReadOptions(**own) for path, own in fields.items()}
