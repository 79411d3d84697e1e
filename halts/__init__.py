"""Whether NYSE, CME, CBOT and CBOE are trading, at which limits, until when and under which rule.

The public interface is what `__all__` names here and in `halts.client`. Everything else may change.
"""

from halts.engine.engine import Engine
from halts.errors import HaltsError, InputError
from halts.history.history import History
from halts.output.intervals import Interval
from halts.replay.replay import Replay
from state_machines.decisions.decision import Decision, Verdict
from state_machines.events import Rejected
from state_machines.status import Status
from state_machines.stock_record import StockRecord

__all__ = [
    "Decision",
    "Engine",
    "HaltsError",
    "History",
    "InputError",
    "Interval",
    "Rejected",
    "Replay",
    "Status",
    "StockRecord",
    "Verdict",
]
