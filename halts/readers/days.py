"""The crash days and drills that ship with Halts."""

from typing import Any, Literal

from msgspec import Struct

from halts.engine import wire
from halts.errors import InputError
from halts.files import CONFIG, read_toml
from halts.parsing import convert
from state_machines.events import Event

FOLDER = CONFIG / "days"


class BundledDay(Struct, forbid_unknown_fields=True):
    format: Literal[1]
    history: str
    precision: str
    events: list[dict[str, Any]]
    sources: str = ""
    made_up: bool = False
    halted: bool = False  # Whether NYSE really did.

    @property
    def label(self) -> str:
        if self.made_up:
            return f"Made-up prices, for rehearsal. {self.precision}"
        sources = f"Sources, at second hand: {self.sources}"
        return f"A short timeline of published figures, not a full tape. {self.precision} {sources}"

    def timeline(self, name: str) -> list[tuple[str, Event]]:
        return [(f"{name}: event {n}", wire.convert_event(fields)) for n, fields in enumerate(self.events, 1)]


def names() -> list[str]:
    return sorted(path.stem for path in FOLDER.glob("*.toml"))


def load(name: str) -> BundledDay:
    if name not in names():
        raise InputError(f"{name}: no such bundled day; `halts days` lists them")
    path = FOLDER / f"{name}.toml"
    return convert(read_toml(path), BundledDay, str(path))
