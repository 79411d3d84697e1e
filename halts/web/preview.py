"""What an event would do, tried on a copy of the service's state."""

from contextlib import suppress

from halts.engine import codec
from halts.engine.engine import Engine
from halts.errors import HaltsError
from halts.output.effects import apply_and_tell
from halts.rulebooks.rulebook import Rulebook
from halts.store.journal import Journal
from state_machines.events import Event, Rejected


def preview(journal: Journal, rulebook: Rulebook, event: Event) -> str:
    """Raises Rejected if the service would. Prices go on moving, so the real effect may differ."""
    return apply_and_tell(_copy(journal, rulebook), event, done=False)[1]


def _copy(journal: Journal, rulebook: Rulebook) -> Engine:
    found, latest = journal.snapshot(), journal.mark()
    if found is None or latest is None:
        raise HaltsError("no service has stored its state")
    mark, engine = found[0], Engine.restore(found[1], rulebook)
    while mark.number < latest.number:
        commits = list(journal.after(mark))
        if not commits or (commits[0][0].epoch, commits[0][0].number) != (mark.epoch, mark.number + 1):
            raise HaltsError("the state moved on while it was being read; try again")
        for line in (line for _, lines in commits for line in lines.splitlines()):
            with suppress(Rejected):
                engine.apply(codec.decode_event(line))
        mark = commits[-1][0]
    return engine
