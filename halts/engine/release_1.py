"""Reproduces release 1's behaviour, so that the journals and archives that it wrote give the answers that it gave.

Release 1 differed in two ways: options traded while a halt list was stale, and a member's old quote stayed in the book
when its new quote was refused. That behaviour applies from a snapshot that release 1 wrote until there is a sign that
a later release has taken over: a refresh under new rules, or a `watch` event.
"""

from collections.abc import Sequence

from halts.allocation.exchange import Exchange
from state_machines.events import Event, Watch
from state_machines.market import Listener, Market
from state_machines.status import Status


class Release1Behaviour:
    def __init__(self, market: Market, exchange: Exchange) -> None:
        self._market, self._exchange = market, exchange
        self.in_force = False

    def begin(self) -> None:
        self.in_force = True
        self._exchange.gate.stale_lists = lambda: ()
        self._exchange.withdraws_refused_quotes = False

    def end(self) -> None:
        self.in_force = False
        self._exchange.gate.stale_lists = self._market.stale_lists
        self._exchange.withdraws_refused_quotes = True

    def apply(self, event: Event, listener: Listener | None = None) -> Sequence[Status]:
        """`Market.apply`, except that a watch ends release 1's behaviour, once the timers due before it have fired."""
        market = self._market
        if not (self.in_force and isinstance(event, Watch)):
            return market.apply(event, listener)
        time_ns = max(market.now_ns, event.received or event.time)
        timer_is_due = market.deadline_ns <= time_ns

        def on_records(records: list[Status]) -> None:
            nonlocal timer_is_due
            if not timer_is_due:
                self._on_watch(event)
            (listener or market.listener)(records)
            timer_is_due = market.deadline_ns <= time_ns

        records = market.apply(event, on_records)
        self._on_watch(event)
        return records

    def _on_watch(self, watch: Watch) -> None:
        if self._market.symbols.known(watch.symbol) in self._market.tapes:  # The market ignores any other watch.
            self.end()
