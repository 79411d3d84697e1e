"""Turns what arrives on one connection into events for the service.

A new connection first reads the history that it missed. Its prices wait here until the connector reports that it has
caught up, so that any missed halt gets to the service before the feed counts as fresh.
"""

import threading
from collections import deque
from collections.abc import Callable, Iterable
from datetime import date

from msgspec.structs import replace

from halts.feeds.conflation import Conflator, Update
from halts.feeds.handler import FeedHandler, Stream, VendorError
from halts.feeds.missed_breakers import MissedBreakers
from halts.feeds.service_view import ServiceView
from state_machines.events import Event, Halt, OfficialBreaker, Quote, Reference, Resume, Tick
from state_machines.units import MINUTE_NS, NEVER_NS, SECOND_NS, Instant, Price

REPEAT_QUOTE_NS = 2 * SECOND_NS
MAX_AHEAD_NS = 5 * SECOND_NS
# Older futures prices are dropped: no limit halt lasts longer, and an old touch of a limit would start one now.
FUTURES_HISTORY_NS = 10 * MINUTE_NS
MAX_WAITING = 50_000
DELAYED_AFTER_S = 3


class Normaliser(FeedHandler):
    def __init__(self, service: ServiceView, stream: Stream, report: Callable[[str], None]) -> None:
        super().__init__(service.choice, service.schedule, service.now_ns, report)
        self._service, self._watches, self._source = service, stream.watches, service.choice.name
        self._lock, self.monotonic = threading.RLock(), service.monotonic
        self._index, self._missed = self.day.rules.nyse.index, MissedBreakers(self.day.nyse)
        self._contracts = {each.symbol: each for each in service.choice.contracts if each.symbol in stream.watches}
        self._conflators = {symbol: Conflator(self.day.nyse.end_ns) for symbol in self._contracts}
        self._sent_ns = dict.fromkeys(self._contracts, 0)
        self._catching_up, self._caught_up_ns = True, NEVER_NS
        self._waiting: deque[Event] = deque(maxlen=MAX_WAITING)
        self._values: dict[str, Tick] = {}  # Each index's latest value that has not been sent yet.
        self._statuses: dict[str, Event] = {}
        self._last_sent: dict[object, object] = {}
        self._late: dict[str, tuple[float, int]] = {}
        self._gap_start_ns = service.gap_start_ns(self._index, self.day)
        gap_length_ns = min(self.now_ns(), self.day.nyse.end_ns) - self._gap_start_ns
        self.has_gap = gap_length_ns > stream.watches.get(self._index, 0) * SECOND_NS
        self._last_change: tuple[int, int | None] = self.connected_ns, None  # The index's last new value and its time.
        service.watch(stream.watches)
        self._read_limits()

    # Indexes

    def value(self, symbol: str, time_ns: int, price: int | None) -> None:
        with self._lock:
            if price is None or not self._is_todays(time_ns):
                self.skipped += price is None
                return
            late = self._is_late(symbol, time_ns)
            if symbol == self._index and self._ends_gap(time_ns, price, late):
                return
            self._values[symbol] = Tick(time=Instant(time_ns), symbol=symbol, price=Price(price), source=self._source)
            if symbol == self._index and (late or time_ns < self._caught_up_ns or self._triggers() is None):
                self._missed.add(price, time_ns, time_ns)
            self._send_values()

    def bar(self, symbol: str, start_ns: int, low: int | None) -> None:
        with self._lock:
            if low and symbol == self._index and start_ns <= self.now_ns():
                self._missed.add_bar(low, start_ns)

    def _ends_gap(self, time_ns: int, price: int, late: bool) -> bool:
        """Reconnect to read the history, and return True, if this value ends a gap in the index's changes."""
        changed_ns, last = self._last_change
        if price == last:
            return False
        self._last_change = time_ns, price
        if late or self._catching_up or time_ns - changed_ns <= self._watches[self._index] * SECOND_NS / 2:
            return False
        self._missed.add(price, time_ns, time_ns)
        self._send(self._missed.breakers(self._service.triggers(), self.now_ns()))
        self._reconnect_for_gap(changed_ns, f"its {self._index} skipped {(time_ns - changed_ns) // SECOND_NS:,} s")
        return True

    def _reconnect_for_gap(self, gap_start_ns: int, cause: str) -> None:
        self._service.unfilled_gap_ns = gap_start_ns
        self.end(VendorError(f"{cause}, in which a halt may have begun"))

    def _triggers(self) -> list[int] | None:
        """Return the index's trigger prices, or None if the service has none yet and a halt is still possible today."""
        triggers = self._service.triggers()
        can_wait = self.day.rules.nyse.levels and self.now_ns() < self.day.nyse.end_ns - MINUTE_NS
        return None if can_wait and not triggers else triggers

    def _send_values(self) -> None:
        """Send the waiting values. NYSE's index waits for its triggers, which are needed to find a missed halt."""
        if triggers := self._triggers():
            self._send(self._missed.breakers(triggers, self.now_ns()))
        if not self._catching_up:
            ready = [symbol for symbol in self._values if symbol != self._index or triggers is not None]
            if self._index in ready:
                if bar_gap_ns := self._missed.first_bar_gap_ns(self._gap_start_ns, self._caught_up_ns):
                    self._reconnect_for_gap(
                        self._gap_start_ns, f"its history of {self._index} has no bars after {Instant(bar_gap_ns)}"
                    )
                elif not self.ended.is_set():
                    self._service.unfilled_gap_ns = NEVER_NS
            self._send([self._values.pop(symbol) for symbol in ready])

    # Futures

    def quote(self, symbol: str, time_ns: int, bid: int | None, ask: int | None) -> None:
        with self._lock:
            if updates := self._conflators[symbol].quote(time_ns, bid, ask):
                self._send_updates(symbol, updates)

    def trade(self, symbol: str, time_ns: int, price: int | None, size: int) -> None:
        with self._lock:
            if price is None:
                self.skipped += 1
            elif updates := self._conflators[symbol].trade(time_ns, price, size):
                self._send_updates(symbol, updates)

    def _send_updates(self, symbol: str, updates: Iterable[Update]) -> None:
        for _, time_ns, bid, ask, size in updates:
            if not self._is_todays(time_ns):
                continue
            self._is_late(symbol, time_ns)
            if time_ns < self.connected_ns - FUTURES_HISTORY_NS:
                continue
            # The service drops a price that is older than the last, and a repeated quote may have run ahead.
            stamp = self._sent_ns[symbol] = Instant(max(time_ns, self._sent_ns[symbol]))
            bid, ask, source = Price(bid) if bid else None, Price(ask) if ask else None, self._source
            event: Event = Quote(time=stamp, symbol=symbol, bid=bid, ask=ask, source=source)
            if size is not None and bid:
                event = Tick(time=stamp, symbol=symbol, price=bid, size=size, source=source)
            (self._waiting.extend if self._catching_up else self._send)([event])

    def _repeat_quote(self, symbol: str, last_quote: Update | None) -> None:
        """Resend an unchanged quote that is known to be current, so that a quiet market does not look stale."""
        valid_ns = self.quote_valid_until_ns(symbol)
        is_due = valid_ns >= self._sent_ns[symbol] + REPEAT_QUOTE_NS and self._service.expects_prices(symbol, self.day)
        if last_quote and is_due and not self._catching_up:
            self._send_updates(symbol, [last_quote._replace(time_ns=valid_ns)])

    def _read_limits(self) -> None:
        for symbol, conflator in self._conflators.items():
            conflator.limit_down, conflator.limit_up = self._service.limits(self._contracts[symbol].subject)

    def month(self, symbol: str, instrument: str) -> None:
        if self._has_changed(("month", symbol), instrument):
            self._service.watch({symbol: self._watches[symbol]}, instrument)

    def status(self, symbol: str, time_ns: int, halted_for: str | None) -> None:
        now, subject, key = Instant(self.now_ns()), self._contracts[symbol].own_subject, self._source
        with self._lock:
            if self._has_changed(("status", symbol), halted_for):
                halt = halted_for and Halt(time=now, subject=subject, key=key, reason=halted_for)
                self._statuses[symbol] = halt or Resume(time=now, subject=subject, key=key)
            # A replayed status may have been superseded, so only the last is sent. A new halt is sent at once.
            if not self._catching_up or (halted_for and time_ns >= self.connected_ns):
                self._send([self._statuses.pop(symbol)] if symbol in self._statuses else [])

    def breaker(self, level: int, time_ns: int) -> None:
        if self.day.nyse.covers(time_ns) and self._has_changed(("breaker", level), True):
            self._send(
                [OfficialBreaker(time=Instant(max(time_ns, self.now_ns())), level=level, began=Instant(time_ns))]
            )

    def reference(self, symbol: str, day: date, price: int, *, derived: bool = False) -> None:
        if day >= self.day.date and self._has_changed((symbol, day), (price, derived)):
            now = Instant(self.now_ns())
            event = Reference(time=now, symbol=symbol, price=Price(price), date=day, source=self._source)
            self._send([replace(event, force=not derived, derived=derived)])

    # Single stocks

    def send(self, event: Event) -> None:
        if not self.ended.is_set():
            self._service.send(event)

    def is_market_trading(self) -> bool:
        return self._service.expects_prices(self._index, self.day)

    # Indexes and futures

    def poll(self) -> None:
        with self._lock:
            if not self._service.expects_prices(self._index, self.day):
                self._last_change = self.now_ns(), self._last_change[1]
            self._send_values()
            self._read_limits()
            for symbol, conflator in self._conflators.items():
                self._send_updates(symbol, conflator.release())
                self._repeat_quote(symbol, conflator.last_quote)

    def caught_up(self) -> None:
        with self._lock:
            self._catching_up, self._caught_up_ns = False, self.now_ns()
            if self._last_change[1] is None:  # The wait for the index's first value is a gap like any other.
                self._last_change = self._caught_up_ns, None
            self._send([*self._statuses.values(), *self._waiting])
            self._statuses.clear()
            self._waiting.clear()

    def _is_todays(self, time_ns: int) -> bool:
        if time_ns > self.now_ns() + MAX_AHEAD_NS:
            self.skipped += 1
            self.report("its time stamps are ahead of this machine's clock, so its prices are skipped")
            return False
        return time_ns >= self.day.start_ns

    def _is_late(self, symbol: str, time_ns: int) -> bool:
        late_s = (self.now_ns() - time_ns) // SECOND_NS
        is_late = late_s >= self._watches[symbol]
        since_s, first_late_s = self._late.get(symbol, (0.0, 0))
        if not (is_late and self._service.expects_prices(symbol, self.day)):
            self._late.pop(symbol, None)
        elif not since_s or abs(late_s - first_late_s) > 1:  # A replay's lag shrinks, while delayed data keep theirs.
            self._late[symbol] = self.monotonic(), late_s
        elif self.monotonic() > since_s + DELAYED_AFTER_S:
            self.report(
                f"its prices are delayed by {late_s:,} s, so they do not count as fresh; it needs real-time data"
            )
        return is_late

    def _has_changed(self, about: object, fact: object) -> bool:
        has_changed = about not in self._last_sent or self._last_sent[about] != fact
        self._last_sent[about] = fact
        return has_changed

    def _send(self, events: Iterable[Event]) -> None:
        if not self.ended.is_set():  # A library may go on calling after its connection has been replaced.
            for event in events:
                self._service.send(event)
