"""Applies a `watch` event, which says how long a symbol's feed may be silent before it is stale."""

from state_machines.events import Watch
from state_machines.facts.facts import Facts
from state_machines.venues.venues import Venues


def apply(event: Watch, facts: Facts, venues: Venues, now_ns: int) -> None:
    health = facts.health[event.symbol]
    before = health.sources.instrument
    health.watch(event, facts.tapes[event.symbol], now_ns)
    if before and (after := health.sources.instrument) not in (None, before):
        facts.references.forget(event.symbol)
        venues.read_references()
        text = f"{event.symbol} has rolled from {before} to {after}, and needs that month's own reference."
        facts.alert(now_ns, "roll", event.symbol, text)
