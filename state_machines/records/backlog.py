"""Paces the work that falls due for many stocks at once, such as doubling their bands or dropping the idle ones.

Each event does one slice of that work, so that a market-wide halt never waits for all of it. The slices depend only on
the events, so a replay writes the same records.
"""

from datetime import timedelta

from msgspec import Struct

from state_machines.records.ledger import Ledger
from state_machines.stocks.stocks import Stocks
from state_machines.subjects import is_security
from state_machines.units import HOUR_NS, NEVER_NS, SECOND_NS

STEPS_PER_EVENT = 16
SUBJECTS_PER_STEP = 8
# Work that is this late is done at once. The limit is under the length of a limit state, so that no pause is late.
MAX_DELAY_NS = 10 * SECOND_NS
IDLE_DAYS = 7
IDLE_NS = IDLE_DAYS * 24 * HOUR_NS


class Sweep(Struct):
    """The subjects that have yet to be checked for a week's idleness on this trade date."""

    due_ns: int = 0
    subjects: list[str] = []


class Backlog:
    def __init__(self, stocks: Stocks) -> None:
        self._stocks = stocks
        self.sweep = Sweep()
        self.dropped: dict[str, None] = {}  # Subjects whose status records were dropped. The service drains this.

    def begin_sweep(self, ledger: Ledger, now_ns: int) -> None:
        self.sweep = Sweep(now_ns, [*ledger.latest, *self._stocks.by_subject])

    def next_ns(self, time_ns: int = 0, steps_done: int = 0) -> int:
        """When the next step is due, for an event at `time_ns` that has done this many steps."""
        stocks = self._stocks
        routine_ns = stocks.routine.next_ns()
        if self.sweep.subjects:
            routine_ns = min(routine_ns, self.sweep.due_ns)
        if steps_done >= STEPS_PER_EVENT and routine_ns > time_ns - MAX_DELAY_NS:
            routine_ns = NEVER_NS
        return min(routine_ns, stocks.urgent.next_ns())

    def step(self, due_ns: int, ledger: Ledger, now_ns: int) -> list[str]:
        """Do the step that `next_ns` announced. Returns the stocks whose estimated pauses have changed."""
        for timers in (self._stocks.urgent, self._stocks.routine):
            if timers.next_ns() == due_ns:
                return self._stocks.fire(timers, now_ns)
        for _ in range(min(SUBJECTS_PER_STEP, len(self.sweep.subjects))):
            self._drop_if_idle(self.sweep.subjects.pop(), ledger, now_ns)
        return []

    def _drop_if_idle(self, subject: str, ledger: Ledger, now_ns: int) -> None:
        stocks, idle_ns = self._stocks, now_ns - IDLE_NS
        status = ledger.latest.get(subject)
        # The newest record stays, because a new subscriber reads the latest sequence number from it.
        is_old = status and status.time <= idle_ns and status.seq != ledger.seq and is_security(subject)
        if status and is_old and status.state == "open" and status.equity_exercise != "restricted":
            ledger.latest.remove(subject)
            self.dropped[subject] = None
        stock = stocks.by_subject.get(subject)
        if stock and stock.active_ns <= idle_ns and not stock.halted:
            record, idle_day = stocks.latest.get(subject), stocks.day.date - timedelta(days=IDLE_DAYS)
            in_force = [*stock.days, (record.restricted_through if record else None) or idle_day]
            if max(in_force) <= idle_day:
                stocks.forget(subject, now_ns)
