"""A leader collects garbage at moments of its own choosing. Python's would walk the books while a halt waits."""

import gc

from halts.engine.engine import Engine
from halts.engine.view import EngineView


class GarbageCollector:
    def __init__(self, engine: Engine) -> None:
        self._view = EngineView(engine)
        self._collected_on = self._view.trade_date

    def take_over(self) -> None:
        gc.disable()

    def hand_back(self) -> None:
        gc.enable()

    def keep_up(self) -> None:
        """Collects what is new since the last call. A full collection waits for the next date, when books are empty."""
        if self._collected_on == self._view.trade_date or self._view.has_backlog:
            gc.collect(0)
        else:
            self._collected_on = self._view.trade_date
            gc.collect()
