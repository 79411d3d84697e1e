"""What an event would do, tried on a copy of the service's state."""

from halts.engine.effects.describe import apply_and_describe
from halts.engine.engine import Engine
from halts.errors import HaltsError
from halts.rulebooks.rulebook import Rulebook
from halts.store.journal import Journal
from halts.store.playback import apply_journal
from state_machines.events import Event


def preview(journal: Journal, rulebook: Rulebook, event: Event) -> str:
    """Describe the event's effect, or raise Rejected as the service would. Later prices may change the effect."""
    return apply_and_describe(_copy(journal, rulebook), event, done=False)[1]


def _copy(journal: Journal, rulebook: Rulebook) -> Engine:
    found, latest = journal.snapshot(), journal.mark()
    if found is None or latest is None:
        raise HaltsError("no service has stored its state")
    mark, engine = found[0], Engine.restore(found[1], rulebook)
    while mark.number < latest.number:
        applied = [position for position, _ in apply_journal(engine, mark, journal.after(mark))]
        if not applied:
            raise HaltsError("the state moved on while it was being read; try again")
        mark = applied[-1]
    return engine
