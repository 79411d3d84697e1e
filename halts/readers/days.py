"""The crash days and drills that ship with Halts."""

from collections.abc import Iterator
from datetime import datetime
from itertools import pairwise
from random import Random
from typing import Any, Literal

from msgspec import Struct

from halts.engine import codec
from halts.errors import InputError
from halts.files import CONFIG, read_toml
from halts.parsing import convert
from state_machines.events import Event, Tick
from state_machines.units import MINUTE_NS, PRICE_SCALE, SECOND_NS, Instant, Price

FOLDER = CONFIG / "days"


class BundledDay(Struct, forbid_unknown_fields=True):
    """A file in config/days: the events of a historical day or a drill, and where its figures come from."""

    format: Literal[1]
    history: str
    precision: str
    events: list[dict[str, Any]]
    sources: str = ""
    made_up: bool = False
    halted: bool = False  # Whether NYSE really halted on this day.
    every_minute: bool = False  # Interpolate a price for each minute between the listed prices, for charts.
    known_until: datetime | None = None  # After this time, the file lacks a figure that some venue's status depends on.

    def __post_init__(self) -> None:
        if self.every_minute and not self.made_up:
            raise ValueError("every_minute makes prices up, so it needs made_up")

    @property
    def label(self) -> str:
        if self.made_up:
            return f"Made-up prices, for rehearsal. {self.precision}"
        sources = f"Sources, at second hand: {self.sources}"
        return f"A short timeline of published figures, not a full tape. {self.precision} {sources}"

    def caption(self, name: str) -> str:
        return (
            f"Made-up prices ({name}): none of this happened"
            if self.made_up
            else f"Replay of {name}: published figures"
        )

    def is_known_at(self, time_ns: int) -> bool:
        return self.known_until is None or time_ns < self.known_until.timestamp() * SECOND_NS

    def timeline(self, name: str) -> list[tuple[str, Event]]:
        events = [(f"{name}: event {n}", codec.convert_event(fields)) for n, fields in enumerate(self.events, 1)]
        if self.every_minute:
            ticks = sorted((event for _, event in events if isinstance(event, Tick)), key=lambda tick: tick.symbol)
            events += [(name, tick) for a, b in pairwise(ticks) if a.symbol == b.symbol for tick in _interpolate(a, b)]
            events.sort(key=lambda pair: pair[1].time)
        return events


def _interpolate(first: Tick, last: Tick) -> Iterator[Tick]:
    """Yield a made-up tick for each minute between two ticks. Prices stay between the two, so trigger nothing new."""
    for time_ns in range(first.time + MINUTE_NS, last.time, MINUTE_NS):
        share = (time_ns - first.time) / (last.time - first.time)
        share += Random(time_ns).uniform(-0.4, 0.4) * share * (1 - share)
        points = int((last.price - first.price) * share / PRICE_SCALE)
        yield Tick(time=Instant(time_ns), symbol=first.symbol, price=Price(first.price + points * PRICE_SCALE))


def names() -> list[str]:
    return sorted(path.stem for path in FOLDER.glob("*.toml"))


def load(name: str) -> BundledDay:
    if name not in names():
        raise InputError(f"{name}: no such bundled day; `halts days` lists them")
    path = FOLDER / f"{name}.toml"
    return convert(read_toml(path), BundledDay, str(path))
