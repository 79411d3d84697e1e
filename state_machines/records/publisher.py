"""Writes a record for each subject whose status differs from its last."""

from collections.abc import Iterator, Sequence

from msgspec.structs import replace

from state_machines.facts.facts import Facts
from state_machines.records import explain
from state_machines.records.ledger import Ledger, Provenance
from state_machines.records.uncertainty import InexactTimers
from state_machines.status import Status
from state_machines.subjects import CLASS_PREFIX, STOCK_PREFIX, is_security
from state_machines.venues.securities import stock_or_class, with_declared_halts, with_followers
from state_machines.venues.venues import Venues


class Publisher:
    """Writes the records. Each `subjects` argument lists subjects whose halts or restrictions may have changed."""

    def __init__(self, facts: Facts, venues: Venues) -> None:
        self._facts, self._venues = facts, venues
        self.ledger = Ledger()
        self.inexact_timers = InexactTimers()

    def inexactness(self, now_ns: int, provenance: Provenance) -> list[int]:
        """The uncertainty of the current time for each venue, in nanoseconds. Call before the venues settle."""
        return [provenance.inexact_ns or self.inexact_timers.at(venue, now_ns) for venue in self._venues]

    def venues(
        self, now_ns: int, subjects: Sequence[str], provenance: Provenance, inexactness: list[int]
    ) -> Iterator[Status]:
        for venue, inexact_ns in zip(self._venues, inexactness, strict=True):
            self.inexact_timers.record(venue, inexact_ns)
            status = with_declared_halts(
                self._venues.feed_guard.status(venue),
                self._facts.declared_halts.on(venue.halt_subjects),
                self._venues.cboe,
            )
            if before := self.ledger.previous_if_changed(status):
                cause = explain.change(
                    before, status, venue, halts_changed=not {*venue.halt_subjects}.isdisjoint(subjects)
                )
                yield self.ledger.write(status, now_ns, cause, replace(provenance, inexact_ns=inexact_ns))

    def stocks_and_classes(self, now_ns: int, subjects: Sequence[str], provenance: Provenance) -> list[Status]:
        cboe, named, latest, records = self._venues.cboe, set(subjects), self.ledger.latest, []
        of_stocks = not any(subject.startswith(CLASS_PREFIX) for subject in named)
        provenance = Provenance(by=provenance.by)
        for subject in with_followers(filter(is_security, subjects), cboe.rules, latest, latest.spellings):
            status = stock_or_class(subject, self._facts, cboe, latest.spellings)
            if before := self.ledger.previous_if_changed(status):
                follows = subject.startswith(CLASS_PREFIX) and subject not in named
                by_stock = follows and (of_stocks or STOCK_PREFIX + subject.partition(":")[2] in named)
                cause = explain.declared(before, status, cboe.rules, by_stock=by_stock)
                is_pause = status.estimated or (before.estimated and status.state == "open" and not provenance.by)
                if is_pause and not follows and (bands := self._venues.nyse.day.rules.stocks.bands):
                    cause = replace(cause, rule=bands.pause.citation)
                records.append(self.ledger.write(status, now_ns, cause, provenance))
        return records
