"""Rejects an event that does not fit the day's rules or the facts, before the event changes anything."""

from state_machines.events import Bar, Event, Feed, Halt, LevelEvent, Reference, RestrictExercise, Tick, Watch
from state_machines.facts import checks
from state_machines.facts.facts import Facts
from state_machines.inputs import references
from state_machines.records.publisher import Publisher
from state_machines.rules.schedule import Schedule, TradingDay
from state_machines.subjects import CLASS_PREFIX
from state_machines.venues.securities import with_followers, with_roots
from state_machines.venues.venues import Venues


class Validator:
    def __init__(self, facts: Facts, venues: Venues, schedule: Schedule, publisher: Publisher) -> None:
        self._facts, self._venues, self._schedule, self._publisher = facts, venues, schedule, publisher

    def check(self, event: Event, day: TradingDay, time_ns: int) -> None:
        """Raises Rejected. `day` and `time_ns` are the trade date and the time at which the event would apply."""
        facts = self._facts
        match event:
            case Tick() | Bar():
                checks.check_prices(event, day, facts.references)
            case Reference():
                for_date = self._schedule.date_of_reference(event)
                checks.check_reference(event, for_date, day.date, self._schedule)
                references.check_plausible(event, for_date, facts, self._venues)
            case Watch() if event.symbol in facts.health:
                facts.health[event.symbol].sources.check(event)
            case LevelEvent():
                checks.check_level(event, day, time_ns)
            case Halt():
                facts.declared_halts.check(event)
                ledger = self._publisher.ledger
                ledger.check_room(with_followers([event.subject], day.rules.cboe, (), ledger.latest.spellings))
            case RestrictExercise():
                self._publisher.ledger.check_room(with_roots(CLASS_PREFIX + event.underlying, day.rules.cboe))
            case Feed():
                facts.lists.check(event, facts.tapes)
