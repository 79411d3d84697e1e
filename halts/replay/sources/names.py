"""Works out whether a name that a user gives is a file or a bundled day, and what kind of file."""

import re
from os import PathLike, fspath
from pathlib import Path
from typing import Literal, NamedTuple

from halts.errors import InputError
from halts.readers import days
from halts.readers.read_options import known_symbol, names_stock
from halts.readers.recognise import Kind, recognise
from state_machines.symbols.contracts import Symbols
from state_machines.units import quoted


class Source(NamedTuple):
    kind: Kind | Literal["day"]
    name: str
    symbol: str | None = None

    @property
    def path(self) -> Path:
        return Path(self.name)


def resolve(source: str | PathLike[str], symbols: Symbols) -> list[Source]:
    """The sources that a name stands for. A file takes priority over a bundled day of the same name."""
    name = fspath(source)
    symbol, _, rest = name.partition("=")
    if _exists(name):
        return [Source(kind, name) for kind in recognise(Path(name))]
    if rest and symbol.upper() in symbols.by_name:
        return [Source(kind, rest, symbols.known(symbol.upper())) for kind in recognise(Path(rest))]
    if rest and names_stock(symbol):
        return [Source(kind, rest, known_symbol(name, symbol, symbols)) for kind in recognise(Path(rest))]
    if name in days.names():
        return [Source("day", name)]
    if rest and _exists(rest):
        raise InputError(f"{rest}: expected a symbol out of {', '.join(symbols.all)} before '=', got {quoted(symbol)}")
    if re.fullmatch(r"\d{4}-\d\d-\d\d|drill-.*", name):
        raise InputError(f"{name}: no such file or bundled day; `halts days` lists them")
    raise InputError(f"{name}: no such file")


def _exists(name: str) -> bool:
    try:
        return bool(name) and Path(name).exists()
    except (OSError, ValueError):
        return False
