"""Speeds up a replay by skipping idle days: trade dates on which the chosen output would show nothing.

On an idle day the market stores prices and references, but its state machines do not run. Skipping begins only at the
start of a trade date, and ends at the first event that might change the output. The machines then catch up.
"""

from collections.abc import Sequence
from typing import Literal

from halts.engine.codec import Output
from halts.engine.engine import Engine
from state_machines.events import Bar, Clock, Event, Reference
from state_machines.status import Status
from state_machines.units import NEVER_NS

# What the output shows. "records" is every record, "timeline" omits a venue's moves between closed and unknown, and
# "halts" is halts only.
Shown = Literal["records", "timeline", "halts"]


class IdleDays:
    """Passes a replay's events to an engine, bypassing the state machines on idle days."""

    def __init__(self, engine: Engine, shown: Shown) -> None:
        self._engine, self._shown = engine, shown
        self._market, self._exchange = engine._market, engine._exchange
        self._in_session: dict[str, str] = {}  # Each subject's last state, other than closed.

    @property
    def is_idle(self) -> bool:
        """Whether the state machines are suspended, which leaves the quiet bands out of date."""
        return self._market.is_behind

    def deadline_ns(self) -> int:
        """The next timer that has to be played."""
        market = self._market
        if market.is_behind:
            return min(market.tomorrow.start_ns, market.facts.declared_halts.next_end()[0])
        return self._engine.deadline_ns or NEVER_NS

    def apply(self, event: Event) -> Sequence[Output]:
        outputs: Sequence[Output]
        if isinstance(event, Clock | Bar | Reference) and self._may_skip(event):
            outputs = self._market.record_only(event)
        else:
            outputs = self._engine.apply(event)
        for output in outputs if self._shown == "timeline" else ():
            if isinstance(output, Status) and output.state != "closed":
                self._in_session[output.subject] = output.state
        return outputs

    def _may_skip(self, event: Clock | Bar | Reference) -> bool:
        if self._shown == "records" or not self._market.now_ns or event.id is not None or event.received:
            return False
        if isinstance(event, Clock):
            return event.time == self._market.tomorrow.start_ns and self._may_skip_next_day(event.time)
        return self._shown == "halts" and self._market.is_behind and self._halts_nothing(event)

    def _may_skip_next_day(self, time_ns: int) -> bool:
        """Whether the opening and closing of the next trade date's sessions would show nothing."""
        market, facts = self._market, self._market.facts
        referenced = {symbol for closes in facts.references.by_date.values() for symbol in closes}
        # Each of these conditions can produce a record on the next day from the passing of time alone.
        if (
            self._exchange.day
            or market.venues.nyse.triggers.breaches
            or facts.declared_halts.next_end()[0] <= time_ns
            or any(facts.declared_halts.on(venue.halt_subjects) for venue in market.venues)
            or any(health.watched for health in facts.health.values())
            or not referenced.isdisjoint(market.symbols.contracts)
        ):
            return False
        if self._shown == "halts":
            return True
        # With circuit-breaker levels but no reference, every venue stays unknown, which the timeline shows only once.
        all_unknown = all(self._in_session.get(name) == "unknown" for name in market.venues.by_name)
        return all_unknown and not referenced and bool(market.tomorrow.rules.nyse.levels)

    def _halts_nothing(self, event: Bar | Reference) -> bool:
        """Whether the event is an index's daily bar above every trigger, or its reference for a later day."""
        market = self._market
        if event.symbol not in market.tapes or event.symbol in market.symbols.contracts or event.source:
            return False
        if isinstance(event, Reference):
            return event.date is not None and event.date > market.day.date
        hours, nyse = market.day.nyse, market.venues.nyse
        triggers = nyse.triggers.prices if event.symbol == nyse.rules.index else ()
        # Intraday bars are skipped faster by `PriceCursor.skip`, which needs the state machines to be running.
        is_daily = (event.time, event.end) == (hours.start_ns, hours.end_ns)
        return is_daily and min(event.path()) > max(triggers, default=0)
