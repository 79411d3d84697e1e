"""Stocks and option classes. They have no machine: their status is only what has been declared."""

from collections.abc import Callable, Container, Iterable

from msgspec.structs import replace

from state_machines.events import CLASS_PREFIX, STOCK_PREFIX
from state_machines.facts.declared_halts import DeclaredHalt, overlay
from state_machines.facts.facts import Facts
from state_machines.rules.cboe import CboeRules
from state_machines.status import Status
from state_machines.symbols.spellings import Spellings, plain_name, readings, unadjusted
from state_machines.venues.cboe import Cboe


def in_session(cboe: Status, root: str) -> bool:
    if cboe.classes is None or root in cboe.classes:
        return True
    return any(name in cboe.classes or unadjusted(name) in cboe.classes for name in _root_readings(root))


def _root_readings(root: str) -> list[str]:
    return [each.removeprefix(CLASS_PREFIX) for each in readings(CLASS_PREFIX + root)]


def with_roots(subject: str, rules: CboeRules) -> list[str]:
    """The subject, and if it is a class with several roots, each of them."""
    if not subject.startswith(CLASS_PREFIX):
        return [subject]
    listed = (rules.roots_of(name) for name in _root_readings(subject.removeprefix(CLASS_PREFIX)))
    return list(dict.fromkeys([*(CLASS_PREFIX + root for roots in listed if roots[1:] for root in roots), subject]))


def with_followers(
    subjects: Iterable[str], rules: CboeRules, published: Container[str], spellings: Spellings
) -> list[str]:
    """Each subject, followed by the other spellings, classes and roots whose status depends on that subject."""
    found: dict[str, None] = {}
    # The plain name gets a record too, for subscribers that read Redis and know no vendor's spelling.
    for subject in (name for given in subjects for name in dict.fromkeys([given, plain_name(given)])):
        found[subject] = None
        others = spellings.of(subject)
        if subject.startswith(CLASS_PREFIX) or (rules.halts_with_stock and subject.startswith(STOCK_PREFIX)):
            for root in with_roots(CLASS_PREFIX + subject.partition(":")[2], rules):
                found[root] = None
                adjusted = (each + digit for each in readings(root) for digit in "123456789")
                known = [each for each in adjusted if each in published or spellings.has_other(each)]
                others += (name for each in (root, *known) for name in spellings.of(each))
        found |= {name: None for name in others if name in published}
    return list(found)


def stock_or_class(subject: str, facts: Facts, cboe: Cboe, spellings: Spellings) -> Status:
    if subject.startswith(STOCK_PREFIX):
        return overlay(Status(subject=subject, state="open"), facts.declared_halts.on(spellings.of(subject)))
    before_adjustment = (CLASS_PREFIX + unadjusted(name) for name in _root_readings(subject.removeprefix(CLASS_PREFIX)))
    roots = dict.fromkeys(root for each in (subject, *before_adjustment) for root in with_roots(each, cboe.rules))
    classes = [name for root in roots for name in spellings.of(root)]
    stocks = [name for root in roots if cboe.rules.halts_with_stock for name in spellings.stocks_under(root)]
    status = Status(
        subject=subject,
        state="open",
        index_exercise="allowed",
        equity_exercise="allowed" if facts.restricted_classes.isdisjoint(classes) else "restricted",
    )
    return with_declared_halts(status, facts.declared_halts.on(classes + stocks), cboe)


def spellings_to_end(subject: str, in_force: Callable[[str], bool], spellings: Spellings) -> list[str]:
    """The spellings whose halt or restriction ends with this subject's. Empty if the name is ambiguous."""
    found = [name for name in spellings.of(subject) if in_force(name)]
    same = [name for name in found if readings(name) == readings(subject)]
    return same or (found if len({readings(name) for name in found}) == 1 else [])


def with_declared_halts(status: Status, halts: list[DeclaredHalt], cboe: Cboe) -> Status:
    if status.index_exercise and any(halt.began_ns < cboe.exercise_cutoff_ns for halt in halts):
        status = replace(status, index_exercise="restricted")
    return overlay(status, halts)
