"""Writes a record for each subject whose status differs from its last."""

from collections.abc import Iterator, Sequence

from msgspec.structs import replace

from state_machines.facts.facts import Facts
from state_machines.records import explain
from state_machines.records.ledger import Ledger, Source
from state_machines.records.uncertainty import InexactTimers
from state_machines.status import Status
from state_machines.venues.subjects import stock_or_class, under_holds, with_classes
from state_machines.venues.venues import Venues


class Publisher:
    """`subjects` are those whose declared halts or restrictions may have changed."""

    def __init__(self, facts: Facts, venues: Venues) -> None:
        self._facts, self._venues = facts, venues
        self.ledger = Ledger()
        self.inexact_timers = InexactTimers()

    def inexactness(self, now_ns: int, source: Source) -> list[int]:
        """How inexact this moment is for each venue. Ask before they settle."""
        return [source.inexact_ns or self.inexact_timers.at(venue, now_ns) for venue in self._venues]

    def venues(self, now_ns: int, subjects: Sequence[str], source: Source, inexactness: list[int]) -> Iterator[Status]:
        for venue, inexact_ns in zip(self._venues, inexactness, strict=True):
            self.inexact_timers.note(venue, inexact_ns)
            status = under_holds(venue.status(), self._facts.holds, self._venues.cboe)
            if before := self.ledger.differs(status):
                cause = explain.change(before, status, venue, holds_changed=venue.name in subjects)
                yield self.ledger.write(status, now_ns, cause, replace(source, inexact_ns=inexact_ns))

    def stocks_and_classes(self, now_ns: int, subjects: Sequence[str], source: Source) -> Iterator[Status]:
        facts, cboe, named = self._facts, self._venues.cboe, set(subjects)
        for subject in with_classes((each for each in subjects if each not in self._venues.by_name), cboe.rules):
            status = stock_or_class(subject, facts.holds, facts.restricted_classes, cboe)
            if before := self.ledger.differs(status):
                cause = explain.declared(before, status, cboe.rules, by_stock=subject not in named)
                yield self.ledger.write(status, now_ns, cause, Source(by=source.by))
