"""Finds the times at which a replay's prices cannot rule out a market-wide halt, though its records say open."""

from collections.abc import Callable, Collection, Iterator
from datetime import date

from halts.replay.player import Step
from state_machines.events import Bar, Quote, Tick
from state_machines.rules.schedule import TradingDay
from state_machines.status import Status
from state_machines.units import MINUTE_NS

# A halt that is placed to within this long counts as exact, since many users have no bars shorter than a minute.
TOLERANCE_NS = MINUTE_NS


class UnseenHalts:
    def __init__(self) -> None:
        self._open_days: dict[date, TradingDay] = {}
        self._priced_days: set[date] = set()
        self._after_halts: list[tuple[TradingDay, int, int]] = []
        self._slack_ns = 0  # How much later than its record the running halt may have begun.

    def on_step(self, step: Step) -> None:
        event, day = step.event, step.view.day
        is_index = isinstance(event, Tick | Quote | Bar) and event.symbol == day.rules.nyse.index
        if is_index and event.time >= day.nyse.start_ns:
            self._priced_days.add(day.date)
        for record in step.outputs:
            if not isinstance(record, Status) or record.subject != "NYSE":
                continue
            if record.state == "halted":
                self._slack_ns = max(self._slack_ns, record.window[1] - record.window[0] if record.window else 0)
                continue
            if record.state == "open":
                self._open_days[day.date] = day
                if self._slack_ns > TOLERANCE_NS:
                    end_ns = min(record.time + self._slack_ns, day.nyse.end_ns)
                    self._after_halts.append((day, record.time, end_ns))
            self._slack_ns = 0

    def spans(self, file_symbols: Collection[str], warn: Callable[[str], None]) -> Iterator[tuple[int, int]]:
        """Each span's start and end. Only price files are doubted: events get the answers that a service would give."""
        for day, start_ns, end_ns in self._after_halts:
            if day.rules.nyse.index in file_symbols:
                warn(f"Warning: a bar hides the time of {day.date}'s halt, so verdicts for that bar are unknown")
                yield start_ns, end_ns
        for day in self._open_days.values():
            if day.date not in self._priced_days and (index := day.rules.nyse.index) in file_symbols:
                warn(f"Warning: no source has a price of the {index} on {day.date}, so that day's verdicts are unknown")
                yield day.nyse.start_ns, day.nyse.end_ns
