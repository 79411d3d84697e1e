"""The leader's loop. It reads input, applies it and commits the result, and sends heartbeats and fires timers."""

import logging
import threading
import time
from collections.abc import Callable, Iterable
from contextlib import suppress

from msgspec import UNSET
from msgspec.structs import replace

from halts.engine import codec
from halts.engine.control import EngineControl
from halts.service.alerts.monitor import Alerts
from halts.service.alerts.next_steps import flags_for
from halts.service.failover.replica import Replica
from halts.service.failover.snapshots import Snapshots
from halts.service.history.outbox import Outbox
from halts.service.instance import Instance
from halts.service.leader.garbage import GarbageCollector
from halts.service.leader.ingress import Ingress
from halts.service.leader.input_reader import InputReader, Queue
from halts.service.leader.timer import DeadlineTimer, sleep_until
from halts.store.archive import CommitPosition, Part
from halts.store.heartbeat import INTERVAL_S, Heartbeat
from halts.store.journal import Batch, Command, Journal
from halts.store.stock_stream import StockStream
from state_machines.decisions.published import Context
from state_machines.status import Status
from state_machines.stock_record import StockRecord
from state_machines.subjects import is_security
from state_machines.units import HOUR_NS, SECOND_NS, Instant

# How long to apply input before committing. The last two bound how long a flood of their kind can delay a halt.
EVENTS_SLICE_S = 0.005
STOCKS_SLICE_S = 0.001
ORDERS_SLICE_S = 0.0003
# When input lags by more than this, the clock advances only to fire timers, so that waiting events are not made late.
CAUGHT_UP_S = 0.25
# Stocks' events that lag by more than this put only stocks and their options in doubt, as a stale halt list does.
MAX_STOCK_LAG_S = 1.5
CLOCK_JUMP_S = 1
STALL_S = 0.005
# After a long outage, the days between are played a few to a commit, so that the lease never runs out.
LONGEST_STEP_NS = 30 * 24 * HOUR_NS

logger = logging.getLogger("halts")


class FencedError(Exception):
    """Redis refused a commit: another instance leads, or Redis no longer holds what it did."""


class Leader:
    def __init__(self, journal: Journal, replica: Replica, instance: Instance) -> None:
        self._journal, self._replica, self._control = journal, replica, EngineControl(replica.engine)
        self._name, self._now_ns, self._counts = instance.name, instance.clock, instance.counts
        self._error_log, self._watches = instance.error_log, instance.watches
        self._reader = InputReader(journal.redis, journal.keys, replica.mark)
        self._outbox = Outbox(journal.keys, replica.mark, replica.engine, instance.clock)
        self._ingress = Ingress(replica.engine, instance, self._outbox)
        self._timer = DeadlineTimer(self._on_timer, instance.clock) if instance.clock else None
        self._lock = threading.Lock()  # The deadline timer fires on a thread of its own.
        self._failure: BaseException | None = None
        self._beat_s = 0.0
        flags = flags_for(journal.keys.namespace, replica.archive.store, journal.redis)
        self._alerts = Alerts(journal.redis.get(journal.keys.open_alerts), self._control, flags=flags)
        self._alerts.on_leadership(self._name)
        self._low_disk = journal.low_disk()
        self._clock_offset_s = self._wall_offset_s()
        self._timer_late_s = 0.0
        self._collector = GarbageCollector(replica.engine)
        seq, stocks = self._control.stock_seq, self._control.stock_records()
        self._stocks = StockStream(journal.keys, replica.mark.epoch, seq, (record.subject for record in stocks))
        if journal.stock_seq() != seq:  # A new epoch begins without the stock records.
            self._stocks.republish(stocks)
        self._announced = self._announcement()
        self._snapshots = Snapshots(journal, replica, lambda commands: self._write(replica.mark, commands))

    def run(self, stopping: threading.Event) -> None:
        self._collector.disable_automatic()
        try:
            wait = False
            while not stopping.is_set():
                self._reader.read(wait=wait)
                with self._lock:
                    self._guarded(self._step)
                    timer_due = self._now_ns is not None and self._now_ns() >= self._control.next_timer_ns
                    wait = not (
                        timer_due or self._snapshots.writing or self._ingress.has_backlog or self._stocks.has_work
                    )
            with self._lock:
                self._guarded(self._resign)
        finally:
            with self._lock:
                self._failure = self._failure or FencedError()
            self._snapshots.close()
            self._collector.enable_automatic()
            if self._timer:
                self._timer.stop()

    def _guarded(self, work: Callable[[], None]) -> None:
        """After a failure on either thread, neither may touch the engine again."""
        if self._failure:
            raise self._failure
        try:
            work()
        except BaseException as error:
            self._failure = error
            raise

    def _on_timer(self, due_ns: int) -> None:
        """Runs on the timer's thread. If an event is waiting, the main thread fires the timer after it."""
        reader, applied_id, asked_s = self._reader, self._replica.mark.events_id, time.monotonic()
        with suppress(Exception):  # The main thread will meet the same error, or re-raise this one.
            was_empty = not reader.has_events_after(applied_id)
            sleep_until(due_ns)
            with self._lock:
                latest_id = self._replica.mark.events_id
                # An event that arrived since that check would have woken the main thread, unless the process stalled.
                may_have_input = reader.events or latest_id != applied_id or time.monotonic() > asked_s + STALL_S
                if (was_empty and not may_have_input) or not reader.has_events_after(latest_id):
                    self._guarded(self._on_deadline)

    def _on_deadline(self) -> None:
        batch = Batch(self._replica.mark)
        self._advance_time(batch, lag_s=0)
        self._commit(batch)
        self._publish_stocks()

    def _step(self) -> None:
        reader, batch = self._reader, Batch(self._replica.mark)
        if self._now_ns and not self._control.now_ns:
            self._ingress.advance_time(self._now_ns(), batch)
        self._ingress.update_watches(batch)
        if reader.events:
            done_id, part = self._take(
                reader.events, EVENTS_SLICE_S, batch.mark.events_id, batch.mark.events_part, batch
            )
            batch.mark = replace(batch.mark, events_id=done_id, events_part=part)
        beat_due = time.monotonic() >= self._beat_s
        self._advance_time(batch, reader.lag_s(), always=beat_due)
        backlog_may_go = reader.events.is_at_end and self._ingress.has_backlog
        stocks_may_go = reader.may_go(reader.stock_events)
        # Commit status records first, so that they never wait for stocks' events or for orders.
        if batch.outputs and (backlog_may_go or stocks_may_go or reader.may_go(reader.orders)):
            self._commit(batch)
            batch = Batch(self._replica.mark)
        if backlog_may_go:
            self._ingress.work_on_backlog(time.perf_counter() + ORDERS_SLICE_S, batch)
        if stocks_may_go:
            place = batch.mark.stock_events_id or "0-0", batch.mark.stock_events_part or None
            done_id, part = self._take(reader.stock_events, STOCKS_SLICE_S, *place, batch)
            batch.mark = replace(batch.mark, stock_events_id=done_id, stock_events_part=part or UNSET)
        if reader.may_go(reader.orders):
            done_id, part = self._take(
                reader.orders, ORDERS_SLICE_S, batch.mark.orders_id, batch.mark.orders_part, batch
            )
            batch.mark = replace(batch.mark, orders_id=done_id, orders_part=part)
        # Stock records share the commit of their events, unless that would delay some other output.
        is_shared = stocks_may_go and all(type(output) is StockRecord for output in batch.outputs)
        self._commit(batch, beat=beat_due, with_stocks=is_shared)
        if not is_shared:
            self._publish_stocks()
        self._snapshots.step()
        self._collector.step()
        if beat_due:  # After the commit, so that no record waits for this call to Redis.
            self._low_disk = self._journal.low_disk()

    def _take(
        self, queue: Queue, slice_s: float, done_id: str, part: Part | None, batch: Batch
    ) -> tuple[str, Part | None]:
        """Apply one time slice of a stream's entries, and return the new position. A long entry may be split."""
        orders, began_s = queue is self._reader.orders, time.perf_counter()
        until_s = began_s + slice_s
        while queue:
            entry = queue[0]
            skip = part.lines if part and part.id == entry.id else 0
            if part := self._ingress.take(entry, skip, until_s, batch, orders):
                break
            done_id = queue.popleft().id
            self._snapshots.input_bytes += len(entry.data or b"")
            if time.perf_counter() > until_s or not self._reader.may_go(queue):
                break
        self._snapshots.work_s += time.perf_counter() - began_s
        return done_id, part

    # Time

    def _advance_time(self, batch: Batch, lag_s: float, *, always: bool = False) -> None:
        """A timer waits for the events that arrived before it was due: one of them may extend the halt that it ends."""
        if self._now_ns is None:
            return
        now_ns, due_ns = self._now_ns(), self._control.next_timer_ns
        read_to_ns, caught_up = now_ns - int(lag_s * SECOND_NS), lag_s <= CAUGHT_UP_S
        if due_ns <= read_to_ns:
            self._timer_late_s = (now_ns - due_ns) / SECOND_NS
            self._ingress.advance_time(min(read_to_ns, due_ns + LONGEST_STEP_NS) if caught_up else due_ns, batch)
        elif always and caught_up and now_ns < due_ns:
            self._ingress.advance_time(now_ns, batch)

    def _wall_offset_s(self) -> float:
        return self._now_ns() / SECOND_NS - time.monotonic() if self._now_ns else 0

    def _watch_for_jump(self) -> None:
        offset_s = self._wall_offset_s()
        if self._timer and abs(offset_s - self._clock_offset_s) > CLOCK_JUMP_S:
            logger.warning("the wall clock jumped", extra={"seconds": round(offset_s - self._clock_offset_s, 3)})
            self._timer.invalidate()
        self._clock_offset_s = offset_s

    # Commits

    def _commit(self, batch: Batch, *, beat: bool = False, with_stocks: bool = False) -> None:
        replica, commands = self._replica, list[Command]()
        self._add_alerts(batch, beat=beat)
        if batch.lines or batch.open_alerts or batch.mark is not replica.mark:
            number, seq = replica.mark.number + 1, self._control.seq
            batch.mark = replace(batch.mark, number=number, seq=seq, writer=self._name)
            if self._now_ns and self._now_ns.is_drill:
                batch.mark = replace(batch.mark, drill_offset_ns=self._now_ns.offset_ns)
            batch.history = self._outbox.for_batch(self._name)
            batch.dropped = self._control.take_dropped_subjects()
            replica.pending = batch
            commands += self._journal.batch_commands(batch)
            self._stocks.enqueue(batch.outputs)
        announced, self._announced = self._announced, self._announcement()
        if beat:
            self._watch_for_jump()
            self._beat_s = max(self._beat_s + INTERVAL_S, time.monotonic() + INTERVAL_S / 2)
            commands.append(("SET", self._journal.keys.open_alerts, self._alerts.state()))
        # A client refuses a status hash that has fewer subjects than the heartbeat says.
        if beat or batch.dropped or announced != self._announced:
            heartbeat = self._heartbeat()
            commands += self._outbox.for_heartbeat(heartbeat)
            commands += self._journal.heartbeat_commands(heartbeat, self._view() if beat else None)
        size = self._stocks.size
        if with_stocks:
            commands += self._stock_commands()
        if commands:
            self._write_checked(batch.mark, commands, size)
        if replica.pending:
            replica.confirm()
            _log(batch)
        if self._timer:
            self._timer.set(self._control.next_timer_ns)

    def _announcement(self) -> tuple[Context, bool]:
        """The facts whose change needs a heartbeat at once: the context, and whether stock records are in use."""
        return self._control.current_context, self._stocks.seq > 0

    def _publish_stocks(self) -> None:
        """Write one entry of stock records. It has a commit of its own, so that no status record waits for it."""
        size = self._stocks.size
        if commands := self._stock_commands():
            self._write_checked(self._replica.mark, commands, size)

    def _stock_commands(self) -> list[Command]:
        if self._stocks.is_republishing:
            return self._stocks.next_commands()
        return self._stocks.next_commands() + self._outbox.for_stocks() if self._stocks.queued else []

    def _add_alerts(self, batch: Batch, *, beat: bool) -> None:
        if batch.outputs or self._control.has_alerts:
            self._alerts.on_outputs(batch.outputs)
        if beat and not batch.mark.events_part:  # The rest of the entry may hold the reference that is missing.
            self._alerts.check_conditions(self._low_disk, self._watches.starting())
        batch.alerts, batch.open_alerts = self._alerts.take()

    def _write(self, mark: CommitPosition, commands: Iterable[Command]) -> None:
        self._write_checked(mark, commands, self._stocks.size)

    def _write_checked(self, mark: CommitPosition, commands: Iterable[Command], stocks: int | None) -> None:
        stored, subjects = self._replica.mark, self._replica.subjects
        if not self._journal.commit(stored, mark, commands, lease="keep", subjects=subjects, stocks=stocks):
            raise FencedError
        self._error_log.note_success()

    def _heartbeat(self) -> Heartbeat:
        control, mark = self._control, self._replica.mark
        self._counts["beats"] += 1
        now_ns = self._now_ns() if self._now_ns else control.now_ns

        def age_s(time_ns: int) -> float:
            return round(max(0, now_ns - time_ns) / SECOND_NS, 3)

        context, lag_s, events_lag_s = control.context(now_ns), self._reader.lag_s(), self._reader.events.lag_s()
        if lag_s > max(MAX_STOCK_LAG_S, events_lag_s + INTERVAL_S):
            context, lag_s = replace(context, stale=(*context.stale, "stock-events")), events_lag_s
        return Heartbeat(
            epoch=mark.epoch,
            seq=control.seq,
            subjects=control.subject_count,
            stock_seq=self._stocks.seq,
            time=Instant(self._ingress.time_ns) if self._ingress.time_ns else None,
            feeds={name: time_ns and age_s(time_ns) for name, time_ns in control.feed_times().items()},
            stale=context.stale,  # Clients before 0.3.0 know no context.
            context=context,
            beat=self._counts["beats"],
            clock=mark.clock,
            lag_s=round(lag_s, 3),
            leader=self._name,
            rules=mark.rules,
            contracts=control.symbols.subjects(),
            silent_s={symbol: age_s(since_ns) for symbol, since_ns in control.silent_since().items()},
            advised_s={symbol: length_ns / SECOND_NS for symbol, length_ns in control.advised_watches_ns().items()},
            drill=bool(self._now_ns and self._now_ns.is_drill),
            offset_ns=self._now_ns.offset_ns if self._now_ns else 0,
        )

    def _view(self) -> bytes:
        """What the dashboard and the metrics show."""
        control = self._control
        view = control.dashboard() | {
            "counts": {**self._counts, "dropped": control.dropped_prices},
            "timer_late_s": self._timer_late_s,
            "alerts": self._alerts.open(),
            "distances": {each.subject: each.share for each in control.distances()},
            "missing": control.missing_references(),
        }
        return codec.encode(view)

    def _resign(self) -> None:
        while self._stocks.has_work:
            self._publish_stocks()
        self._snapshots.take_now()
        self._write(self._replica.mark, [*self._outbox.for_passed_time(self._name), *self._journal.resign_commands()])
        self._replica.archive.sync()


def _log(batch: Batch) -> None:
    for record in batch.outputs:
        if isinstance(record, Status) and not is_security(record.subject):
            facts = {"seq": record.seq, "subject": record.subject, "state": record.state, "reason": record.reason}
            logger.info(record.text, extra=facts)
    for alert in batch.alerts:
        logger.warning(alert.text, extra={"alert": alert.kind, "subject": alert.subject, "id": alert.id})
    if batch.rejections:
        logger.debug("events rejected", extra={"count": len(batch.rejections)})
