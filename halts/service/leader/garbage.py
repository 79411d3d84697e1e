"""Runs garbage collection between commits, since an automatic collection could scan the books while a halt waits."""

import gc

from halts.engine.engine import Engine
from halts.engine.view import EngineView


class GarbageCollector:
    def __init__(self, engine: Engine) -> None:
        self._view = EngineView(engine)
        self._collected_on = self._view.trade_date

    def disable_automatic(self) -> None:
        gc.disable()

    def enable_automatic(self) -> None:
        gc.enable()

    def step(self) -> None:
        """Collect the youngest objects. A full collection waits for a new trade date, when the books are empty."""
        if self._collected_on == self._view.trade_date or self._view.has_backlog:
            gc.collect(0)
        else:
            self._collected_on = self._view.trade_date
            gc.collect()
