"""Applies what a service has committed, from the journal in Redis or from an archive file, to an engine."""

from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from halts.engine.control import apply_stored, restore_as_it_ran
from halts.engine.engine import Engine
from halts.rulebooks.rulebook import Rulebook
from halts.store.archive import CommitPosition, Heading, files
from halts.store.archive.lines import Commit as ArchiveCommit
from halts.store.archive.lines import CutShortError
from halts.store.archive.remembered_ids import whole_snapshot
from state_machines.events import Rejected

if TYPE_CHECKING:  # A replay must not load the Redis library.
    from halts.store.journal import Journal

Commit = tuple[CommitPosition, bytes]  # A position, and the event lines that led to it.


def apply_committed(engine: Engine, lines: Iterable[bytes]) -> None:
    """A committed event can be rejected only if the rules have since changed, and it is then skipped."""
    for line in lines:
        try:
            apply_stored(engine, line)
        except Rejected:
            continue


def apply_journal(engine: Engine, position: CommitPosition, commits: Iterable[Commit]) -> Iterator[Commit]:
    """Apply the commits that follow `position`, yielding each once it is applied. Stops at a gap or a new epoch."""
    for following, lines in commits:
        if (following.epoch, following.number) != (position.epoch, position.number + 1):
            return
        apply_committed(engine, lines.splitlines())
        position = following
        yield position, lines


class State(NamedTuple):
    engine: Engine
    position: CommitPosition
    source: str  # The file or key that it was loaded from.


def follow_journal(state: State, journal: "Journal") -> State:
    """Carry a state as far as the journal continues it."""
    while applied := [*apply_journal(state.engine, state.position, journal.after(state.position))]:
        state = state._replace(position=applied[-1][0])
    return state


def archived_commits(path: Path, warn: Callable[[str], None]) -> Iterator[ArchiveCommit]:
    """A file that is in use, or was at a crash, may end in an unfinished write. Any other damage is an error."""
    try:
        yield from files.commits(path)
    except CutShortError as error:
        warn(f"{error}, so the rest is left out")


def engine_at(heading: Heading, path: Path, rulebook: Rulebook, warn: Callable[[str], None]) -> Engine:
    """The engine as it was when a heading of the archive file `path` was written."""
    snapshot, missing_ids = whole_snapshot(heading, path.parent)
    if missing_ids:
        warn(
            f"{path}: {missing_ids:,} event ids are in earlier files that are missing or damaged, "
            "so a repeat of such an event would be applied again"
        )
    return restore_as_it_ran(snapshot, rulebook)


def play_to(path: Path, end: ArchiveCommit, rulebook: Rulebook, warn: Callable[[str], None]) -> State:
    """The state at a commit of an archive file. Whatever follows that commit is not read."""
    engine = Engine(rulebook)
    for commit in files.commits(path):
        if commit.heading:
            engine = engine_at(commit.heading, path, rulebook, warn)
        apply_committed(engine, (line for _, line in commit.events))
        if commit.line == end.line:
            break
    return State(engine, commit.position, str(path))
