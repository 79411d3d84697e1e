"""Plays a service's archives, giving the records that it published."""

from collections.abc import Callable, Iterator
from pathlib import Path

from halts.engine import codec
from halts.engine.control import apply_stored
from halts.engine.engine import Engine
from halts.engine.view import EngineView
from halts.errors import InputError
from halts.readers.compressed import open_binary
from halts.replay.player import Step
from halts.rulebooks.rulebook import Rulebook
from halts.store.archive import Heading
from halts.store.playback import ArchivePlayback
from state_machines.events import Rejected


def play_archives(paths: list[Path], rulebook: Rulebook, warn: Callable[[str], None]) -> Iterator[Step]:
    def check_rules(heading: Heading) -> bool:
        if heading.mark.rules != rulebook.fingerprint:
            warn(f"{path}: the service ran under other rules, so the records may differ; see --rules")
        return True

    playback = ArchivePlayback(rulebook, check_rules, Engine(rulebook))
    for path in paths:
        with open_binary(path) as stream:
            for engine, lines in playback.batches(stream, str(path)):
                view = EngineView(engine)
                for number, line in lines:
                    try:
                        event = codec.decode_event(line)
                        yield Step(event, apply_stored(engine, event), view)
                    except Rejected as error:
                        raise InputError(f"{path}:{number}: {error}") from None
