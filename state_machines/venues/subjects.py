"""Stocks and option classes. They have no machine: their status is only what has been declared."""

from collections.abc import Iterable

from msgspec.structs import replace

from state_machines.events import CLASS_PREFIX, STOCK_PREFIX
from state_machines.facts.holds import Holds, overlay
from state_machines.rules.cboe import CboeRules
from state_machines.status import Status
from state_machines.venues.cboe import Cboe


def with_classes(subjects: Iterable[str], rules: CboeRules) -> list[str]:
    """Each stock is followed by its option class, where the rules tie the two."""
    found: dict[str, None] = {}
    for subject in subjects:
        found[subject] = None
        if rules.halts_with_stock and subject.startswith(STOCK_PREFIX):
            found[CLASS_PREFIX + subject.removeprefix(STOCK_PREFIX)] = None
    return list(found)


def stock_or_class(subject: str, holds: Holds, restricted_classes: set[str], cboe: Cboe) -> Status:
    if subject.startswith(STOCK_PREFIX):
        return under_holds(Status(subject=subject, state="open"), holds, cboe)
    status = Status(
        subject=subject,
        state="open",
        index_exercise="allowed",
        equity_exercise="restricted" if subject in restricted_classes else "allowed",
    )
    stock = STOCK_PREFIX + subject.removeprefix(CLASS_PREFIX) if cboe.rules.halts_with_stock else ""
    return under_holds(status, holds, cboe, stock)


def under_holds(status: Status, holds: Holds, cboe: Cboe, stock: str = "") -> Status:
    """The status under its subject's declared halts, and those of the stock that it follows."""
    running = [*holds.on(status.subject), *holds.on(stock)]
    if status.index_exercise and any(hold.began_ns < cboe.exercise_cutoff_ns for hold in running):
        status = replace(status, index_exercise="restricted")
    return overlay(status, running)
