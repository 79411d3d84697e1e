"""Plays a service's archives, giving the records that it published."""

from collections.abc import Callable, Iterator
from pathlib import Path

from halts.engine import codec
from halts.engine.control import apply_stored
from halts.engine.engine import Engine
from halts.engine.view import EngineView
from halts.errors import InputError
from halts.replay.player import Step
from halts.rulebooks.rulebook import Rulebook
from halts.store.archive import CommitPosition
from halts.store.playback import archived_commits, engine_at
from state_machines.events import Clock, Rejected
from state_machines.status import Status
from state_machines.units import Instant


def play_archives(paths: list[Path], rulebook: Rulebook, warn: Callable[[str], None]) -> Iterator[Step]:
    engine, position = Engine(rulebook), None
    view = EngineView(engine)
    for path in paths:
        for commit in archived_commits(path, warn):
            if heading := commit.heading:
                if heading.mark.rules != rulebook.fingerprint:
                    warn(f"{path}: the service ran under other rules, so the records may differ; see --rules")
                view = EngineView(engine := engine_at(heading, path, rulebook, warn))
                if records := _unplayed_records(view, heading.mark, position):
                    yield Step(Clock(time=Instant(view.now_ns)), records, view)
            position = commit.position
            for number, line in commit.events:
                try:
                    event = codec.decode_event(line)
                    yield Step(event, apply_stored(engine, event), view)
                except Rejected as error:
                    raise InputError(f"{path}:{number}: {error}") from None


def _unplayed_records(view: EngineView, start: CommitPosition, played: CommitPosition | None) -> list[Status]:
    """The halts in force when a replay begins, or the latest records from a gap between two of its files."""
    records = sorted(view.records(), key=lambda record: record.seq)
    if played and start.includes(played):
        return [record for record in records if record.seq > played.seq]
    return [record for record in records if record.state == "halted"]
