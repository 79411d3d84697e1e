"""Feeds an engine the events of several sources, in order of time."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from halts.engine.codec import Output
from halts.engine.engine import Engine
from halts.engine.idle_days import IdleDays, Shown
from halts.engine.view import EngineView
from halts.errors import InputError
from halts.history.changes import ChangeLog
from halts.replay.cursor import Cursor
from halts.replay.date_gaps import LONG_WAIT_NS
from state_machines.events import Clock, Event, Rejected, Reopened
from state_machines.status import Status
from state_machines.units import NEVER_NS, Instant, chicago_date


class Step(NamedTuple):
    event: Event
    outputs: Sequence[Output]
    view: EngineView  # Shows the state after this step only until the next step is taken.


def play(
    engine: Engine,
    cursors: list[Cursor],
    note: Callable[[str], None],
    *,
    max_skip_ns: int,
    reopen_delay_ns: int | None,
    shown: Shown,
    log: ChangeLog | None = None,
    reword: Callable[[Output], Output] | None = None,
) -> Iterator[Step]:
    """Skips prices that can change no status, up to `max_skip_ns` at a time, and days with nothing that is `shown`.

    With `reopen_delay_ns`, the stocks are taken to be trading again that long after each halt at NYSE. With
    `log`, every change is logged, and the timers run on to the end of the last event's trade date. Each output
    passes through `reword` before it is logged or yielded.
    """
    view, reopens_ns, awaited_ns = EngineView(engine), NEVER_NS, 0
    idle_days = IdleDays(engine, shown)

    def apply(event: Event) -> Sequence[Output]:
        outputs = idle_days.apply(event)
        return [reword(output) for output in outputs] if reword and outputs else outputs

    while True:
        cursor = min(cursors, key=lambda each: each.next_ns())
        time_ns, due_ns = cursor.next_ns(), min(idle_days.deadline_ns(), reopens_ns)
        has_backlog = time_ns == NEVER_NS and view.has_backlog and not idle_days.is_idle  # Idle days never work it off.
        if time_ns == NEVER_NS and not has_backlog and not (log and view.now_ns and due_ns < view.day_end_ns):
            return
        event: Event
        if due_ns <= time_ns:
            if time_ns not in (awaited_ns, NEVER_NS) and time_ns - view.now_ns > LONG_WAIT_NS:
                span = f"{chicago_date(view.now_ns)} to {chicago_date(time_ns)}"
                note(f"{cursor.next_place}: time leaps from {span}, and every day between is played")
            awaited_ns = time_ns
            # Timers get a step of their own, so that an assumed reopening can be scheduled before the next price.
            place, event = "a timer", Clock(time=Instant(due_ns))
            if due_ns == reopens_ns:
                event, reopens_ns = Reopened(time=Instant(due_ns), weight=1, assumed=True), NEVER_NS
        elif (
            max_skip_ns
            and cursor.symbol
            and view.now_ns
            and not idle_days.is_idle
            and cursor.skip(_skip_limit_ns(cursor, cursors, min(due_ns, view.now_ns + max_skip_ns)))
        ):
            continue
        else:
            place, event = cursor.take()
        try:
            outputs = log.around(apply, event) if log else apply(event)
        except Rejected as error:
            hint = "; check --symbol, --prior-close and --scale" if cursor.symbol and "reference" in str(error) else ""
            raise InputError(f"{place}: {error}{hint}") from None
        for output in outputs if reopen_delay_ns is not None else ():
            if isinstance(output, Status) and output.reason in ("awaiting_reopen", "circuit_breaker"):
                awaiting = output.reason == "awaiting_reopen"
                reopens_ns = min(reopens_ns, output.time + (reopen_delay_ns or 0)) if awaiting else NEVER_NS
        yield Step(event, outputs, view)


def _skip_limit_ns(cursor: Cursor, cursors: list[Cursor], due_ns: int) -> int:
    """How far `cursor` may skip: until another source may change a status, or has a price of the same symbol."""
    others = [other for other in cursors if other is not cursor]
    return min([due_ns, *(o.next_ns() if o.symbol == cursor.symbol else o.quiet_until_ns(due_ns) for o in others)])
