"""Applies what a service has committed, from the journal in Redis or from an archive file, to an engine."""

from collections.abc import Callable, Iterable, Iterator
from typing import BinaryIO

from halts.engine.control import apply_stored, restore_as_it_ran
from halts.engine.engine import Engine
from halts.rulebooks.rulebook import Rulebook
from halts.store import archive
from halts.store.archive import CommitPosition, Heading
from state_machines.events import Rejected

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


class ArchivePlayback:
    """Restores an engine from each heading of an archive, and hands out the events that are to be applied to it."""

    def __init__(self, rulebook: Rulebook, accept: Callable[[Heading], bool], engine: Engine | None = None) -> None:
        """A heading for which `accept` returns False is skipped with all its events, and leaves `engine` None."""
        self._rulebook, self._accept = rulebook, accept
        self.engine = engine
        self.position: CommitPosition | None = None

    def batches(self, stream: BinaryIO, name: str) -> Iterator[tuple[Engine, list[tuple[int, bytes]]]]:
        """Each commit's numbered event lines, with the engine that the caller must apply them to."""
        for part in archive.read(stream, name):
            if isinstance(part, Heading):
                self.engine = restore_as_it_ran(bytes(part.snapshot), self._rulebook) if self._accept(part) else None
                self.position = part.mark
            elif self.engine:
                self.position, lines = part
                yield self.engine, lines
