"""A leader collects garbage at moments of its own choosing. Python's would walk the books while a halt waits."""

import gc

from halts.engine.engine import Engine, exchange_of, market_of


class GarbageCollector:
    def __init__(self, engine: Engine) -> None:
        self._market, self._exchange = market_of(engine), exchange_of(engine)
        self._start_ns = self._day_start_ns()

    def take_over(self) -> None:
        gc.disable()

    def hand_back(self) -> None:
        gc.enable()

    def _day_start_ns(self) -> int:
        return self._market.now_ns and self._market.day.start_ns

    def keep_up(self) -> None:
        """Collects what is new since the last call. A full collection waits for the next date, when books are empty."""
        if self._start_ns == self._day_start_ns() or self._exchange.backlog:
            gc.collect(0)
        else:
            self._start_ns = self._day_start_ns()
            gc.collect()
