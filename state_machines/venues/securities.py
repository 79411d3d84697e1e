"""Stocks and option classes. They have no machine: their status is only what has been declared."""

from collections.abc import Callable, Container, Iterable

from msgspec.structs import replace

from state_machines.facts.declared_halts import DeclaredHalt, overlay
from state_machines.facts.facts import Facts
from state_machines.rules.cboe import CboeRules
from state_machines.status import Status
from state_machines.subjects import CLASS_PREFIX, STOCK_PREFIX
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


def _has_one_name(ticker: str, rules: CboeRules, spellings: Spellings) -> bool:
    """Whether the stock and its options go by this ticker alone. Most do, which saves a search for other names."""
    return spellings.has_no_variant(ticker) and len(rules.roots_of(ticker)) == 1


def with_followers(
    subjects: Iterable[str], rules: CboeRules, published: Container[str], spellings: Spellings
) -> list[str]:
    """Each subject, followed by the other spellings, classes and roots whose status depends on that subject."""
    found: dict[str, None] = {}
    for given in subjects:
        stops_options = given.startswith((CLASS_PREFIX, STOCK_PREFIX) if rules.halts_with_stock else CLASS_PREFIX)
        if _has_one_name(ticker := given.partition(":")[2], rules, spellings):
            found[given] = found[CLASS_PREFIX + ticker if stops_options else given] = None
            continue
        # The plain name gets a record too, for subscribers that read Redis and know no vendor's spelling.
        for subject in dict.fromkeys([given, plain_name(given)]):
            found[subject] = None
            others = spellings.of(subject)
            for root in with_roots(CLASS_PREFIX + subject.partition(":")[2], rules) if stops_options else ():
                found[root] = None
                adjusted = (each + digit for each in readings(root) for digit in "123456789")
                known = [each for each in adjusted if each in published or spellings.has_other(each)]
                others += (name for each in (root, *known) for name in spellings.of(each))
            found |= {name: None for name in others if name in published}
    return list(found)


def stock_or_class(subject: str, facts: Facts, cboe: Cboe, spellings: Spellings) -> Status:
    if subject.startswith(STOCK_PREFIX):
        return overlay(Status(subject=subject, state="open"), facts.declared_halts.on(spellings.of(subject)))
    classes, stocks = _class_and_stock_names(subject, cboe.rules, spellings)
    status = Status(
        subject=subject,
        state="open",
        index_exercise="allowed",
        equity_exercise="allowed" if facts.restricted_classes.isdisjoint(classes) else "restricted",
    )
    halts = facts.declared_halts.on(classes + stocks if cboe.rules.halts_with_stock else classes)
    return with_declared_halts(status, halts, cboe) if halts else status


def _class_and_stock_names(option_class: str, rules: CboeRules, spellings: Spellings) -> tuple[list[str], list[str]]:
    """Every known name of the class, and of its underlying stock."""
    if _has_one_name(ticker := option_class.removeprefix(CLASS_PREFIX), rules, spellings):
        return [option_class], [STOCK_PREFIX + ticker]
    before_adjustment = (CLASS_PREFIX + unadjusted(name) for name in _root_readings(ticker))
    roots = dict.fromkeys(root for each in (option_class, *before_adjustment) for root in with_roots(each, rules))
    classes = [name for root in roots for name in spellings.of(root)]
    return classes, [name for root in roots for name in spellings.stocks_under(root)]


def spellings_to_end(subject: str, in_force: Callable[[str], bool], spellings: Spellings) -> list[str]:
    """The spellings whose halt or restriction ends with this subject's. Empty if the name is ambiguous."""
    found = [name for name in spellings.of(subject) if in_force(name)]
    same = [name for name in found if readings(name) == readings(subject)]
    return same or (found if len({readings(name) for name in found}) == 1 else [])


def with_declared_halts(status: Status, halts: list[DeclaredHalt], cboe: Cboe) -> Status:
    if halts and status.index_exercise and any(halt.began_ns < cboe.exercise_cutoff_ns for halt in halts):
        status = replace(status, index_exercise="restricted")
    return overlay(status, halts)
