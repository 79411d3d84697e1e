"""Stocks and option classes. They have no machine: their status is only what has been declared."""

import re
from collections.abc import Container, Iterable, Mapping

from msgspec.structs import replace

from state_machines.events import CLASS_PREFIX, STOCK_PREFIX
from state_machines.facts.facts import Facts
from state_machines.facts.holds import Hold, overlay
from state_machines.rules.cboe import CboeRules
from state_machines.status import Status
from state_machines.venues.cboe import Cboe

_ADJUSTED = re.compile(r"([A-Z]{1,5})[1-9]")


def unadjusted(root: str) -> str:
    """XYZ for XYZ1: a corporate action gives a class's old series a root with a digit."""
    match = _ADJUSTED.fullmatch(root)
    return match[1] if match else root


def class_record(latest: Mapping[str, Status], root: str) -> Status | None:
    """An adjusted root has a record only once it has been named. Until then its class's speaks for it."""
    return latest.get(CLASS_PREFIX + root) or latest.get(CLASS_PREFIX + unadjusted(root))


def in_session(cboe: Status, root: str) -> bool:
    return cboe.classes is None or root in cboe.classes or unadjusted(root) in cboe.classes


def with_roots(subject: str, rules: CboeRules) -> list[str]:
    """The subject, under each root that is listed for it if it is a class."""
    if not subject.startswith(CLASS_PREFIX):
        return [subject]
    return [CLASS_PREFIX + root for root in rules.roots_of(subject.removeprefix(CLASS_PREFIX))]


def with_followers(subjects: Iterable[str], rules: CboeRules, published: Container[str]) -> list[str]:
    """Each subject, then the classes and roots whose status follows from its."""
    found: dict[str, None] = {}
    for subject in subjects:
        found[subject] = None
        if subject.startswith(CLASS_PREFIX) or (rules.halts_with_stock and subject.startswith(STOCK_PREFIX)):
            for root in with_roots(CLASS_PREFIX + subject.partition(":")[2], rules):
                found[root] = None
                found |= {adjusted: None for digit in "123456789" if (adjusted := root + digit) in published}
    return list(found)


def stock_or_class(subject: str, facts: Facts, cboe: Cboe) -> Status:
    if subject.startswith(STOCK_PREFIX):
        return overlay(Status(subject=subject, state="open"), facts.holds.on([subject]))
    root = subject.removeprefix(CLASS_PREFIX)
    roots = dict.fromkeys([*cboe.rules.roots_of(root), *cboe.rules.roots_of(unadjusted(root))])
    classes = [CLASS_PREFIX + each for each in roots]
    stocks = [STOCK_PREFIX + each for each in roots if cboe.rules.halts_with_stock]
    status = Status(
        subject=subject,
        state="open",
        index_exercise="allowed",
        equity_exercise="allowed" if facts.restricted_classes.isdisjoint(classes) else "restricted",
    )
    return under_holds(status, facts.holds.on(classes + stocks), cboe)


def under_holds(status: Status, holds: list[Hold], cboe: Cboe) -> Status:
    if status.index_exercise and any(hold.began_ns < cboe.exercise_cutoff_ns for hold in holds):
        status = replace(status, index_exercise="restricted")
    return overlay(status, holds)
