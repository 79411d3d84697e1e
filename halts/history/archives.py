"""Works out the changes of days that have an archive but no history, by playing the archived events."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from halts.engine import codec
from halts.engine.control import apply_stored
from halts.engine.engine import Engine
from halts.engine.view import EngineView
from halts.errors import InputError
from halts.history.changes import Change, ChangeLog, differences, with_leader
from halts.rulebooks.rulebook import Rulebook
from halts.store.playback import archived_commits, engine_at
from state_machines.events import Clock, Rejected
from state_machines.units import Instant


def archived_changes(
    paths: list[Path], rulebook: Rulebook, warn: Callable[[str], None], *, whole_day: bool
) -> list[Change]:
    """The changes up to the last event or, with `whole_day`, up to the end of that event's trade date."""
    engine, changes = Engine(rulebook), list[Change]()
    log, played = ChangeLog(engine), None
    done: list[Change] = []  # The changes from before the latest gap in the archives.
    for path in paths:
        for commit in archived_commits(path, warn):
            if commit.heading:
                if commit.heading.mark.rules != rulebook.fingerprint:
                    warn(f"{path}: the service ran under other rules, so the records may differ; see --rules")
                changes += (update.encoded() for update in log.take())
                if played and not played.includes(commit.heading.mark):  # Commits are missing, so nothing is known.
                    done, changes = done + with_leader(changes, EngineView(engine).now_ns + 1), []
                before, log = log.whole_state(), ChangeLog(engine := engine_at(commit.heading, path, rulebook, warn))
                changes += differences(before, log.whole_state(), EngineView(engine).now_ns)
            played = commit.position
            for number, line in commit.events:
                try:
                    log.around(partial(apply_stored, engine), codec.decode_event(line))
                except Rejected as error:
                    raise InputError(f"{path}:{number}: {error}") from None
    view = EngineView(engine)
    if whole_day and view.now_ns:
        log.around(partial(apply_stored, engine), Clock(time=Instant(view.day_end_ns - 1)))
    log.pass_time(view.now_ns)
    return done + with_leader([*changes, *(update.encoded() for update in log.take())], view.now_ns + 1)
