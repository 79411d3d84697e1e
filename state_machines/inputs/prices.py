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
    """Puts prices on the tapes, and decides which prices the machines must evaluate."""

    def __init__(self, facts: Facts, venues: Venues, closing_reference: ClosingReference) -> None:
        self._facts, self._venues, self._closing_reference = facts, venues, closing_reference

    def apply(self, event: Tick | Quote | Bar, now_ns: int) -> Iterator[bool]:
        """Record each of the event's prices in turn, and yield after each whether the market must settle."""
        symbol, tape, health = event.symbol, self._facts.tapes[event.symbol], self._facts.health[event.symbol]
        tape.arrived_ns = now_ns
        outranked = event.source is not None and self._is_outranked(event, event.source, now_ns)
        if outranked and not self._reaches_new_level(event):
            return
        if event.time < tape.time_ns and not self._reaches_new_level(event):
            self._facts.dropped += 1
            was_stale = health.stale
            health.refine_stale_cause("late")
            yield health.stale != was_stale
        elif isinstance(event, Quote):
            futures = self._venues.futures[symbol]
            limit_position = futures.limit_position()
            tape.time_ns, tape.bid, tape.ask, tape.quoted = event.time, event.bid, event.ask, True
            feed_changed = self._update_watched_feed(event, now_ns, changed=True)
            yield self._needs_evaluation(futures, limit_position, now_ns, event.bid, event.ask) or feed_changed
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
        health.sources.record_price(source, event.time, price, must_change=health.is_index)
        if prices := health.sources.new_disagreement(now_ns):
            figures = ", ".join(f"{name} has {price_text(price)}" for name, price in prices.items())
            self._facts.alert(now_ns, "feeds_disagree", event.symbol, f"The {event.symbol} feeds disagree: {figures}.")
        return health.sources.is_outranked(source, now_ns)

    def _reaches_new_level(self, event: Tick | Quote | Bar) -> bool:
        """Whether a feed's index value breaches a new level. Such a value counts even if late or from a backup."""
        triggers = self._venues.nyse.triggers
        is_index = self._facts.tapes[event.symbol] is triggers.tape
        return (
            is_index
            and isinstance(event, Tick)
            and bool(event.source)
            and triggers.reaches_new_level(event.time, event.price)
        )

    def _trade(self, event: Tick | Bar, time_ns: int, price: int, now_ns: int) -> bool:
        symbol, facts, triggers = event.symbol, self._facts, self._venues.nyse.triggers
        tape, futures = facts.tapes[symbol], self._venues.futures.get(symbol)
        limit_position, changed = futures and futures.limit_position(), price != facts.latest_price(symbol)
        # Spike detection compares consecutive ticks of one feed. A bar's prices, or two feeds', may differ widely.
        sources = facts.health[symbol].sources
        comparable = isinstance(event, Tick) and facts.is_watched(symbol) and sources.on_tape == event.source
        before, sources.on_tape = (tape.time_ns, tape.last) if tape.last and comparable else None, event.source
        tape.record_trade(time_ns, price, event.end if isinstance(event, Bar) else time_ns)
        feed_changed = self._update_watched_feed(event, now_ns, changed=changed)
        if futures:
            return self._needs_evaluation(futures, limit_position, now_ns, price, price) or feed_changed
        if feed_changed or not tape.quiet_above < price < tape.quiet_below or time_ns >= self._venues.deadline_ns:
            if tape is triggers.tape:
                triggers.check_for_spike(before, now_ns)
            return True
        return False

    def _needs_evaluation(
        self, futures: Futures, limit_position: object, now_ns: int, bid: int | None, offer: int | None
    ) -> bool:
        """Whether the new price changes anything that the future's machine reads."""
        if futures.tracks_moves():
            futures.track_move(now_ns, bid, offer)
        return futures.moved_too_fast() or futures.limit_position() != limit_position

    def _update_watched_feed(self, event: Tick | Quote | Bar, now_ns: int, *, changed: bool) -> bool:
        """Update a watched feed's health, low and closing reference. Returns whether a status may have changed."""
        symbol, facts = event.symbol, self._facts
        tape, health = facts.tapes[symbol], facts.health[symbol]
        if not health.watched:
            return False
        was_stale, advice = health.stale, health.advice
        health.record_price(tape, now_ns, changed=changed)
        if was_stale and not health.stale:
            missed = " If the exchanges halted meanwhile, send a breaker." * (tape is self._venues.nyse.triggers.tape)
            facts.alert(now_ns, "fresh_feed", symbol, f"The {symbol} feed is fresh again.{missed}")
        revised = False
        if health.is_index and tape.last and self._venues.day.nyse.covers(tape.time_ns):
            revised = not health.low and references.drop_if_far_below(symbol, tape.last, facts, self._venues, now_ns)
            health.low = min(health.low or tape.last, tape.last)
        revised |= self._closing_reference.record_price(event, now_ns)
        self._set_watch_threshold(symbol, now_ns)
        return revised or (health.stale, health.advice) != (was_stale, advice)

    def set_thresholds(self, now_ns: int) -> None:
        """Raise each tape's lower bound to catch the prices that a watch needs. Call after the venues settle."""
        for symbol in self._facts.tapes:
            self._set_watch_threshold(symbol, now_ns)

    def _set_watch_threshold(self, symbol: str, now_ns: int) -> None:
        tape, health = self._facts.tapes[symbol], self._facts.health[symbol]
        if not health.watched:
            tape.fast_path_above = tape.quiet_above
        elif (
            health.stale
            or health.advice
            or (health.is_index and not health.low)
            or self._closing_reference.needs_every_price(symbol, now_ns)
        ):
            tape.fast_path_above = PRICE_CEILING
        else:
            tape.fast_path_above = max(tape.quiet_above, (health.low or 0) - 1)
