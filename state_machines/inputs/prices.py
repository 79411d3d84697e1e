"""Applies a price, quote or bar that may change a status, and passes it to whatever else needs it."""

from collections.abc import Iterator

from state_machines.events import Bar, Quote, Tick
from state_machines.facts.facts import Facts
from state_machines.inputs import references
from state_machines.inputs.closing_reference import ClosingReference
from state_machines.units import PRICE_CEILING, price_text
from state_machines.venues.futures.machine import Futures
from state_machines.venues.venues import Venues


class Prices:
    def __init__(self, facts: Facts, venues: Venues, deriving: ClosingReference) -> None:
        self._facts, self._venues, self._deriving = facts, venues, deriving

    def take(self, event: Tick | Quote | Bar, now_ns: int) -> Iterator[bool]:
        """Notes each price in turn, and says after each whether the market must settle."""
        symbol, tape, health = event.symbol, self._facts.tapes[event.symbol], self._facts.health[event.symbol]
        tape.arrived_ns = now_ns
        outranked = event.source is not None and self._is_outranked(event, event.source, now_ns)
        if outranked and not self._reaches_new_level(event):
            return
        if event.time < tape.time_ns and not self._reaches_new_level(event):
            self._facts.dropped += 1
            was_stale = health.stale
            health.explain("late")
            yield health.stale != was_stale
        elif isinstance(event, Quote):
            futures = self._venues.futures[symbol]
            standing = futures.standing()
            tape.time_ns, tape.bid, tape.ask, tape.quoted = event.time, event.bid, event.ask, True
            yield self._hear(event, now_ns, changed=True) | self._stirs(futures, standing, now_ns, event.bid, event.ask)
        elif isinstance(event, Tick):
            yield self._trade(event, event.time, event.price, now_ns)
        else:
            health.bar_end_ns = event.end
            # Only the open was printed at the bar's first instant, which matters for a cutoff that includes it.
            for time_ns, price in zip((event.time, *[event.time + 1] * 3), event.path(), strict=True):
                yield self._trade(event, time_ns, price, now_ns)

    def _is_outranked(self, event: Tick | Quote | Bar, source: str, now_ns: int) -> bool:
        health = self._facts.health[event.symbol]
        price = event.ask or event.bid if isinstance(event, Quote) else event.price if isinstance(event, Tick) else None
        health.sources.hear(source, event.time, price, must_change=health.is_index)
        if prices := health.sources.new_disagreement(now_ns):
            figures = ", ".join(f"{name} has {price_text(price)}" for name, price in prices.items())
            self._facts.alert(now_ns, "feeds_disagree", event.symbol, f"The {event.symbol} feeds disagree: {figures}.")
        return health.sources.is_outranked(source, now_ns)

    def _reaches_new_level(self, event: Tick | Quote | Bar) -> bool:
        """No feed hides another's trigger, whichever is the faster and whichever stamps its values later."""
        triggers = self._venues.nyse.triggers
        is_index = self._facts.tapes[event.symbol] is triggers.tape
        return is_index and isinstance(event, Tick) and bool(event.source) and triggers.is_news(event.time, event.price)

    def _trade(self, event: Tick | Bar, time_ns: int, price: int, now_ns: int) -> bool:
        symbol, facts, triggers = event.symbol, self._facts, self._venues.nyse.triggers
        tape, futures = facts.tapes[symbol], self._venues.futures.get(symbol)
        standing, changed = futures and futures.standing(), price != facts.latest_price(symbol)
        # A bar's low is no spike, however far it lies from its open and close. Nor is a step between two feeds.
        sources = facts.health[symbol].sources
        comparable = isinstance(event, Tick) and facts.is_watched(symbol) and sources.on_tape == event.source
        before, sources.on_tape = (tape.time_ns, tape.last) if tape.last and comparable else None, event.source
        tape.take(time_ns, price, event.end if isinstance(event, Bar) else time_ns)
        stirred = self._hear(event, now_ns, changed=changed)
        if futures:
            return self._stirs(futures, standing, now_ns, price, price) or stirred
        if stirred or not tape.quiet_above < price < tape.quiet_below or time_ns >= self._venues.deadline_ns:
            if tape is triggers.tape:
                triggers.hear(before, now_ns)
            return True
        return False

    def _stirs(self, futures: Futures, standing: object, now_ns: int, bid: int | None, offer: int | None) -> bool:
        """Has anything changed that a future's machine reads from its prices?"""
        if futures.tracks_moves():
            futures.track_move(now_ns, bid, offer)
        return futures.moved_too_fast() or futures.standing() != standing

    def _hear(self, event: Tick | Quote | Bar, now_ns: int, *, changed: bool) -> bool:
        """What only a watched feed needs."""
        symbol, facts = event.symbol, self._facts
        tape, health = facts.tapes[symbol], facts.health[symbol]
        if not health.watched:
            return False
        was_stale, advice = health.stale, health.advice
        health.hear(tape, now_ns, changed=changed)
        if was_stale and not health.stale:
            missed = " If the exchanges halted meanwhile, send a breaker." * (tape is self._venues.nyse.triggers.tape)
            facts.alert(now_ns, "fresh_feed", symbol, f"The {symbol} feed is fresh again.{missed}")
        revised = False
        if health.is_index and tape.last and self._venues.day.nyse.covers(tape.time_ns):
            revised = not health.low and references.drop_if_far_below(symbol, tape.last, facts, self._venues, now_ns)
            health.low = min(health.low or tape.last, tape.last)
        revised |= self._deriving.hear(event, now_ns)
        self._narrow(symbol, now_ns)
        return revised or (health.stale, health.advice) != (was_stale, advice)

    def narrow(self, now_ns: int) -> None:
        """Once the machines have set their bands."""
        for symbol in self._facts.tapes:
            self._narrow(symbol, now_ns)

    def _narrow(self, symbol: str, now_ns: int) -> None:
        tape, health = self._facts.tapes[symbol], self._facts.health[symbol]
        if not health.watched:
            tape.unheard_above = tape.quiet_above
        elif (
            health.stale
            or health.advice
            or (health.is_index and not health.low)
            or self._deriving.wants(symbol, now_ns)
        ):
            tape.unheard_above = PRICE_CEILING
        else:
            tape.unheard_above = max(tape.quiet_above, (health.low or 0) - 1)
