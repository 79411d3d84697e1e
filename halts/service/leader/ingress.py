"""Applies each line of the input streams to the engine, or rejects it with its cause."""

import time
from collections.abc import Sequence
from contextlib import suppress
from typing import Literal

import msgspec
from msgspec.structs import replace

from halts.engine import codec
from halts.engine.codec import Output
from halts.engine.control import EngineControl
from halts.engine.effects.describe import apply_and_describe, audit_row
from halts.engine.engine import Engine
from halts.service.clock import WallClock
from halts.service.history.outbox import Outbox
from halts.service.instance import Instance, Place
from halts.service.leader.input_reader import Entry
from halts.store.archive import OWN_LINES, Part
from halts.store.journal import Batch
from halts.store.keys import MAX_ENTRY_BYTES, MAX_ENTRY_LINES, id_order
from state_machines.events import (
    Bar,
    Clock,
    Event,
    OperatorEvent,
    PriceRejected,
    Quote,
    Reference,
    Rejected,
    Tick,
    Watch,
    stock_of,
)
from state_machines.units import HOUR_NS, SECOND_NS, Instant, quoted

MAX_AHEAD_NS = 5 * SECOND_NS
# Limits how far one event may move the clock, since every date in between is played while other input waits.
MAX_JUMP_NS = 366 * 24 * HOUR_NS
ECHO_BYTES = 1000
PRICES = (Tick, Quote, Bar)
OPERATOR_ACTIONS = (OperatorEvent, Reference, Watch)
MAX_LINES_DESCRIBED = 20  # A longer entry comes from a program, so only its audited events are described.


class EngineFaultError(Exception):
    """An event met a fault in the engine, whose state can no longer be trusted."""

    def __init__(self, place: Place) -> None:
        self.place = place


class Ingress:
    def __init__(self, engine: Engine, instance: Instance, outbox: Outbox | None = None) -> None:
        self._logged = outbox.around if outbox else lambda apply, event: apply(event)
        self._engine, self._control = engine, EngineControl(engine)
        self._now_ns, self._faulty, self._counts = instance.clock, instance.faulty, instance.counts
        self._engine_apply_if_quiet = self._control.apply_if_quiet
        self._watches = instance.watches
        self._watched_for: object = None
        self._unfinished: Entry | None = None
        self._lines: list[bytes] = []  # The unfinished entry's lines, kept so that it is split only once.
        self._service_ns = 0

    @property
    def time_ns(self) -> int:
        """The service's time, which may be ahead of the engine's. Zero before the first event."""
        return max(self._service_ns, self._control.now_ns)

    def advance_time(self, time_ns: int, batch: Batch) -> None:
        """Advance the service's time. The engine gets a journalled `clock` only if a timer is due or input follows."""
        self._service_ns = max(self._service_ns, time_ns)
        if time_ns >= self._control.next_timer_ns:
            self._move_clock(batch)

    def _move_clock(self, batch: Batch) -> None:
        if self._service_ns > self._control.now_ns:
            self._apply_own(Clock(time=Instant(self._service_ns)), batch)

    def _apply_own(self, event: Event, batch: Batch) -> None:
        """Apply an event that the service itself made, and add it to the journal."""
        batch.outputs += self._logged(self._engine.apply, event)
        batch.lines.append(codec.encode(event))

    def work_on_backlog(self, until_s: float, batch: Batch) -> None:
        """Work on the engine's backlog until `until_s`. Each slice is journalled, so a standby gets the same output."""
        while self.has_backlog:
            self._apply_own(Clock(time=Instant(self.time_ns)), batch)
            if time.perf_counter() > until_s:
                break

    @property
    def has_backlog(self) -> bool:
        return self._control.has_backlog

    def update_watches(self, batch: Batch) -> None:
        """Apply any `watch` events that are due. They change only with the trade date or the symbols in use."""
        control = self._control
        if control.now_ns and self._watched_for != (now := (control.trade_date, control.symbol_count)):
            self._watched_for = now
            for watch in self._watches.due(control):
                self._apply_own(replace(watch, time=Instant(self.time_ns)), batch)

    def take(self, entry: Entry, skip: int, until_s: float, batch: Batch, orders_only: bool) -> Part | None:
        """Apply the entry's lines after the first `skip`. If time runs out, returns the position reached."""
        try:
            lines = self._lines if skip and entry is self._unfinished else _lines_of(entry)
        except Rejected as error:
            self._reject(entry, 0, entry.data or b"", str(error), batch)
            return None
        self._move_clock(batch)
        number, count = skip, len(lines)
        while number < count:
            if orders_only and self._control.is_withdrawing:  # An order would force all pending cancels at once.
                self.work_on_backlog(until_s, batch)
                self._unfinished, self._lines = entry, lines
                return Part(entry.id, number)
            line, number = lines[number], number + 1
            try:
                if self._faulty and (entry.stream, entry.id, number) in self._faulty:
                    raise Rejected("it met a fault in Halts itself; the service's log has the details")
                if line[:1] == b"{" or not codec.is_filler(line):
                    if event := self._read(line, orders_only):
                        line = self._apply(event, entry, line, batch, orders_only, count <= MAX_LINES_DESCRIBED)
                    batch.lines.append(line)
                    self._counts["applied"] += 1
            except Rejected as error:
                self._reject(entry, number, line, str(error), batch)
                if not orders_only:  # A sender of orders must not be able to put the market in doubt.
                    self._note_rejected_price(line, batch)
            except Exception as error:
                raise EngineFaultError((entry.stream, entry.id, number)) from error
            if number < count and time.perf_counter() > until_s:
                self._unfinished, self._lines = entry, lines
                return Part(entry.id, number)
        return None

    def _read(self, line: bytes, orders_only: bool) -> Event | None:
        """Decode the line. Returns None for a tick that changes no status, which is then already applied."""
        if line.startswith(OWN_LINES):
            raise Rejected("that type is the archive's own")
        return codec.decode_event(line) if orders_only else codec.decode_unless_quiet(line, self._apply_if_quiet)

    def _apply_if_quiet(self, symbol: str, time_ns: int, price: int) -> bool:
        is_ahead = self._now_ns and time_ns > self._now_ns()
        return not is_ahead and self._engine_apply_if_quiet(symbol, time_ns, price)

    def _apply(self, event: Event, entry: Entry, line: bytes, batch: Batch, orders_only: bool, describe: bool) -> bytes:
        """Check and apply the event, and return the line to store in the journal."""
        if orders_only and not isinstance(event, codec.REQUESTS):
            raise Rejected("this stream takes only orders and requests; all else goes to the events stream")
        if self._now_ns:
            admitted = self._on_wall_clock(event, entry, self._now_ns)
            if admitted is not event:
                event, line = admitted, codec.encode(admitted)
                codec.check_length(line)  # A longer line could not be read back from the journal.
        elif (event.received or event.time) > self._control.now_ns + MAX_JUMP_NS and self._control.now_ns:
            raise Rejected(
                f"{event.time} is more than a year after the service's time, {Instant(self._control.now_ns)}"
            )
        # A stock's fact that names no sender comes from a feed, which sends thousands.
        if not isinstance(event, OPERATOR_ACTIONS) or (not event.by and stock_of(event)):
            batch.outputs += self._logged(self._engine.apply, event)
        else:
            self._apply_action(event, entry, batch, describe)
        return line

    def _apply_action(
        self, event: OperatorEvent | Reference | Watch, entry: Entry, batch: Batch, describe: bool
    ) -> None:
        if not (describe or event.by):
            batch.outputs += self._logged(self._engine.apply, event)
            return
        outcomes = []

        def apply(event: Event) -> Sequence[Output]:
            outcomes.append(apply_and_describe(self._engine, event))
            return outcomes[0].outputs

        batch.outputs += self._logged(apply, event)
        outcome = outcomes[0]
        if describe:
            batch.effects.append(codec.encode({"entry": entry.id, "text": outcome.text}))
        if event.by and not outcome.is_repeat:
            batch.actions.append(audit_row(event, outcome))

    def _on_wall_clock(self, event: Event, entry: Entry, clock: WallClock) -> Event:
        now_ns = clock()
        if self._control.next_timer_ns <= event.time <= now_ns:
            # The event waited in the stream, and must not fire a timer that was not yet due when it arrived.
            came_ns = (id_order(entry.id)[0] + 1) * 10**6 + clock.offset_ns
            now_ns = max(event.time - MAX_AHEAD_NS, came_ns)
        if event.time > now_ns:
            if event.time > now_ns + MAX_AHEAD_NS:
                ahead_s = (event.time - now_ns) / SECOND_NS
                raise Rejected(
                    f"{event.time} is {ahead_s:,.1f} s ahead of the clock; the limit is {MAX_AHEAD_NS // SECOND_NS} s"
                )
            return replace(event, received=Instant(now_ns))
        # A stock's low of the day before can restrict its short sales today.
        if event.time < self._control.day.start_ns and isinstance(event, PRICES) and not stock_of(event):
            raise Rejected(f"{event.time} belongs to a trade date before {self._control.day.date}")
        return event if event.received is None else replace(event, received=None)

    def _reject(self, entry: Entry, number: int, line: bytes, cause: str, batch: Batch) -> None:
        self._counts["rejected"] += 1
        now = Instant(self.time_ns) if self.time_ns else None
        rejection = {"type": "rejected", "time": now, "cause": cause, "id": _id_of(line), "stream": entry.stream}
        rejection |= {"entry": entry.id, "line": number, "event": line[:ECHO_BYTES].decode(errors="replace")}
        batch.rejections.append(codec.encode(rejection))

    def _note_rejected_price(self, line: bytes, batch: Batch) -> None:
        """Tell the market, at most once a second, that a price was rejected.

        A rejected value of NYSE's index may be the true one, and below a trigger, so that feed is stale at once.
        """
        with suppress(ValueError, RecursionError):
            symbol = self._control.symbols.known(msgspec.json.decode(line[: codec.MAX_LINE_BYTES], type=_Priced).symbol)
            rejected_ns = self._control.last_rejection_ns(symbol)
            if rejected_ns is not None and self.time_ns >= rejected_ns + SECOND_NS:
                is_index = symbol == self._control.day.rules.nyse.index
                self._apply_own(PriceRejected(time=Instant(self.time_ns), symbol=symbol, at_once=is_index), batch)


class _Priced(msgspec.Struct):
    type: Literal["price", "quote", "bar"]
    symbol: str


def _lines_of(entry: Entry) -> list[bytes]:
    if entry.data is None:
        raise Rejected("the entry has no field named data")
    if len(entry.data) > MAX_ENTRY_BYTES:
        raise Rejected(f"the entry is longer than the limit of {MAX_ENTRY_BYTES:,} bytes")
    if len(lines := entry.data.splitlines()) > MAX_ENTRY_LINES:
        raise Rejected(f"the entry has more than the limit of {MAX_ENTRY_LINES:,} lines")
    return lines


class _Identified(msgspec.Struct):
    id: str | int | None = None


def _id_of(line: bytes) -> str | int | None:
    """A rejected line's id, by which a sender that is waiting for an answer can find the rejection."""
    if len(line) <= codec.MAX_LINE_BYTES:
        with suppress(ValueError, RecursionError):
            found = msgspec.json.decode(line, type=_Identified).id
            return found if len(str(found)) <= 128 else quoted(found)
    return None
