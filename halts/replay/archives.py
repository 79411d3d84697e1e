"""Plays a service's archives, giving the records that it published."""

from collections.abc import Callable, Iterator
from pathlib import Path

from halts.engine import codec
from halts.engine.engine import Engine, market_of, restore_as_it_ran
from halts.errors import InputError
from halts.readers.compressed import open_binary
from halts.replay.player import Step
from halts.rulebooks.rulebook import Rulebook
from halts.store import archive
from state_machines.events import Rejected


def play_archives(paths: list[Path], rulebook: Rulebook, warn: Callable[[str], None]) -> Iterator[Step]:
    engine = Engine(rulebook)
    for path in paths:
        with open_binary(path) as stream:
            for part in archive.read(stream, str(path)):
                if isinstance(part, archive.Heading):
                    if part.mark.rules != rulebook.fingerprint:
                        warn(f"{path}: the service ran under other rules, so the records may differ; see --rules")
                    engine = restore_as_it_ran(bytes(part.snapshot), rulebook)
                    continue
                for number, line in part[1]:
                    try:
                        event = codec.decode_event(line)
                        yield Step(event, engine.apply(event), market_of(engine))
                    except Rejected as error:
                        raise InputError(f"{path}:{number}: {error}") from None
