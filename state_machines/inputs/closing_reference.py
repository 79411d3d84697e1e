"""A watched symbol whose feed is fresh at NYSE's close supplies its own reference for the next trade date."""

from state_machines.events import Bar, Quote, Tick
from state_machines.facts.closing import FUTURES_WINDOW_NS, INDEX_REVISED_FOR_NS, LastValue
from state_machines.facts.facts import Facts
from state_machines.facts.references import agrees
from state_machines.units import NEVER_NS, price_text
from state_machines.venues.breaches import SPIKE_WITHIN_NS
from state_machines.venues.venues import Venues


class ClosingReference:
    """Collects prices around NYSE's close and derives the next trade date's references from them."""

    def __init__(self, facts: Facts, venues: Venues) -> None:
        self._facts, self._venues = facts, venues

    @property
    def _nyse_close_ns(self) -> int:
        return self._venues.day.nyse.end_ns

    def deadline_ns(self, now_ns: int) -> int:
        """When the closing window opens, if that is still to come and any symbol is watched."""
        opens_ns = self._nyse_close_ns - FUTURES_WINDOW_NS
        return opens_ns if now_ns < opens_ns and any(map(self._facts.is_watched, self._facts.tapes)) else NEVER_NS

    def needs_every_price(self, symbol: str, now_ns: int) -> bool:
        """Whether any price of the symbol may now affect its closing reference, so that no tick is quiet."""
        if symbol in self._venues.futures:
            return (
                now_ns >= self._nyse_close_ns - FUTURES_WINDOW_NS
                and self._facts.tapes[symbol].time_ns < self._nyse_close_ns
            )
        return now_ns >= self._nyse_close_ns - FUTURES_WINDOW_NS

    def settle(self, now_ns: int) -> None:
        """Derive the references at NYSE's close. Call before the machines settle, since they need the result."""
        facts, date = self._facts, self._venues.day.next_date
        if now_ns < self._nyse_close_ns or facts.closing.has_closed:
            return
        facts.closing.has_closed = True
        for symbol, health in facts.health.items():
            # A halted market prints no prices, so its feed's silence is not a fault.
            fresh = health.is_fresh(facts.tapes[symbol], self._nyse_close_ns) or health.needed_ns is None
            if (last := facts.closing.last_values.get(symbol)) and last.jumped:
                text = f"{symbol} jumped to {price_text(last.price)} at the close, so it has no reference for {date}."
                facts.alert(now_ns, "reference", symbol, text)
            elif health.watched and not health.stale and fresh and (price := self._close_of(symbol)):
                facts.references.derive(date, symbol, price)
                if (sent := facts.references.sent(date, symbol)) and not agrees(sent.price, price):
                    figures = f"closed at {price_text(price)}, far from the {price_text(sent.price)}"
                    facts.alert(
                        now_ns, "reference", symbol, f"{symbol} {figures} that was sent for {date}, and is used."
                    )
        self._venues.read_references()

    def _close_of(self, symbol: str) -> int | None:
        tape, futures = self._facts.tapes[symbol], self._venues.futures.get(symbol)
        if futures is None:
            return tape.last if tape.time_ns >= self._venues.day.nyse.start_ns else None
        price = self._facts.closing.window(symbol).price or tape.midpoint
        return price - price % futures.rules.offsets.round_down_to if price and futures.rules.offsets else None

    def record_price(self, event: Tick | Quote | Bar, now_ns: int) -> bool:
        """Count a price that is already on its tape. Returns whether a derived reference changed."""
        facts, symbol, date = self._facts, event.symbol, self._venues.day.next_date
        tape, is_future = facts.tapes[symbol], symbol in self._venues.futures
        if is_future:
            if not self._nyse_close_ns - FUTURES_WINDOW_NS <= event.time < self._nyse_close_ns:
                return False
            if isinstance(event, Tick):
                facts.closing.window(symbol).trades.add(event.price, 1 if event.size is None else event.size)
            elif isinstance(event, Quote) and tape.midpoint:
                facts.closing.window(symbol).midpoints.add(tape.midpoint)
        elif event.time >= self._nyse_close_ns + INDEX_REVISED_FOR_NS:
            return False
        elif isinstance(event, Tick) and event.time >= self._nyse_close_ns - FUTURES_WINDOW_NS:
            last = facts.closing.last_values.get(symbol)
            jumped = bool(last and event.time - last.time_ns <= SPIKE_WITHIN_NS and not agrees(event.price, last.price))
            facts.closing.last_values[symbol] = LastValue(event.time, event.price, jumped)
        derived = facts.references.derived_price(date, symbol)
        if derived is None or (price := self._close_of(symbol)) is None or price == derived:
            return False
        if is_future or agrees(price, derived):
            facts.references.derive(date, symbol, price)
        else:
            facts.references.withdraw_derived(date, symbol)
            figures = f"jumped from {price_text(derived)} to {price_text(price)} after the close"
            facts.alert(now_ns, "reference", symbol, f"{symbol} {figures}, so neither is its reference for {date}.")
        self._venues.read_references()
        return True
