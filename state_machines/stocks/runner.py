"""Runs the estimator for one stock at a time, and acts on the result: the stock's timer, band and pause."""

from state_machines.events import (
    Halt,
)
from state_machines.facts.declared_halts import DeclaredHalt
from state_machines.facts.facts import Facts
from state_machines.rules.schedule import TradingDay
from state_machines.stocks import bands
from state_machines.stocks.estimator import PAUSED, Estimator
from state_machines.stocks.ledger import StockLedger
from state_machines.stocks.restriction import Restrictions
from state_machines.stocks.stock import Stock
from state_machines.stocks.timers import Timers
from state_machines.units import NEVER_NS, Instant

PAUSE_KEY = "estimated pause"


class Runner:
    day: TradingDay

    def __init__(self, facts: Facts, ledger: StockLedger, estimator: Estimator, restrictions: Restrictions) -> None:
        self._facts, self._ledger, self._estimator, self._restrictions = facts, ledger, estimator, restrictions
        self.urgent, self.routine = Timers(), Timers()
        self.paused_or_reopened: list[str] = []

    def catch_up(self, stock: Stock, now_ns: int) -> None:
        """Apply the stock's overdue timers, the trade date and the latest market-wide halt."""
        while stock.due_ns <= now_ns:
            self.wake(stock)
        if not self._estimator.is_current(stock):
            self._forget_trading(stock)
            self.settle(stock)

    def count_trade(self, stock: Stock, time_ns: int, price: int, may_open: bool) -> None:
        """Give an eligible trade to the estimator. A late trade counts from its arrival, unless it is too old."""
        now_ns, estimator = self._ledger.now_ns, self._estimator
        if not (estimator.has_bands and estimator.open_ns <= now_ns < estimator.close_ns) or estimator.is_halted(stock):
            return
        if time_ns < now_ns and (
            time_ns < estimator.resumed_ns(stock) or time_ns + estimator.rules.reference.mean_of <= now_ns
        ):
            return
        due_ns = estimator.add_trade(stock, now_ns, price, may_open)
        if due_ns <= now_ns:
            self.settle(stock)
        elif due_ns != stock.due_ns:
            self.set_due(stock, due_ns)

    def apply_halts(self, stock: Stock, halts: list[DeclaredHalt]) -> None:
        halted, paused = any(not halt.estimated for halt in halts), any(halt.estimated for halt in halts)
        if (halted, paused) != (stock.halted, stock.paused):
            if halted and not stock.halted:
                self._estimator.forget_trading(stock)
                self._ledger.write(bands.without_band(record := self._ledger.record(stock.subject)), record)
            if not (halted or paused):
                stock.resumed_ns = self._ledger.now_ns
            stock.halted, stock.paused, stock.active_ns = halted, paused, self._ledger.now_ns
            self.settle(stock)

    def wake(self, stock: Stock) -> None:
        time_ns, before = stock.due_ns, stock.state
        if not self._estimator.is_current(stock):
            self._forget_trading(stock)
        self.set_due(stock, NEVER_NS)
        due_ns, stock.due_ns = self._estimator.wake(stock, time_ns), NEVER_NS
        self._publish(stock, before, time_ns, due_ns)

    def settle(self, stock: Stock) -> None:
        before = stock.state
        is_idle = before == "no_bands" and not stock.bar_closes  # Only a trade can start an estimate.
        self._publish(
            stock,
            before,
            self._ledger.now_ns,
            NEVER_NS if is_idle else self._estimator.settle(stock, self._ledger.now_ns),
        )

    def set_due(self, stock: Stock, due_ns: int) -> None:
        if stock.due_ns != NEVER_NS:
            self.urgent.discard(stock.due_ns, stock.subject)
            self.routine.discard(stock.due_ns, stock.subject)
        stock.due_ns = due_ns = int(due_ns)
        (self.urgent if stock.paused or stock.state == "limit_state" else self.routine).add(due_ns, stock.subject)

    def take_pause_changes(self) -> list[str]:
        subjects, self.paused_or_reopened = self.paused_or_reopened, []
        return subjects

    def _forget_trading(self, stock: Stock) -> None:
        if stock.trade_date != self.day.date:
            self._restrictions.prepare(self._ledger.latest.get(stock.subject), stock, self.day.date)
        self._estimator.forget_trading(stock)

    def _publish(self, stock: Stock, state_before: str, time_ns: int, due_ns: int) -> None:
        """Set the stock's timer, write its band, and declare or end its pause."""
        self.set_due(stock, due_ns)
        if record := self._ledger.latest.get(stock.subject):
            self._ledger.write(self._ledger.with_current_band(record, stock, time_ns), record)
        if stock.state == state_before:
            return
        if stock.state in PAUSED:
            self._declare_pause(stock)
        elif state_before in PAUSED:
            self._facts.declared_halts.resume(stock.subject, PAUSE_KEY)
        else:
            return
        self.paused_or_reopened.append(stock.subject)

    def _declare_pause(self, stock: Stock) -> None:
        now, until = Instant(self._ledger.now_ns), Instant(self._estimator.close_ns)
        pause = Halt(time=now, subject=stock.subject, key=PAUSE_KEY, reason="estimated volatility pause", kind="luld")
        pause.until = until if stock.state == "paused_to_close" else None
        self._facts.declared_halts.halt(pause, now, estimated=True)
