"""A replay's `start`, `end` and `subjects`. They narrow what is shown, and never change what happens."""

from collections.abc import Iterable, Iterator, Mapping
from itertools import takewhile

from halts.engine.codec import Output
from halts.errors import InputError
from halts.history.typed_times import typed_time
from halts.parsing import option
from halts.replay.player import Step
from state_machines.status import Status
from state_machines.subjects import STOCK_PREFIX, VENUES
from state_machines.symbols.names import is_bare, resolve
from state_machines.symbols.spellings import readings
from state_machines.units import NEVER_NS


def _subject_of(name: str, contracts: Mapping[str, str]) -> str:
    is_ticker = isinstance(name, str) and is_bare(name) and name not in VENUES
    return resolve(STOCK_PREFIX + name if is_ticker else name, contracts).subject


class Selection:
    def __init__(
        self, start: object, end: object, subjects: str | Iterable[str] | None, contracts: Mapping[str, str]
    ) -> None:
        self.start_ns = 0 if start is None else int(option("start", typed_time, start))
        self.end_ns = NEVER_NS if end is None else int(option("end", typed_time, end))
        if self.end_ns <= self.start_ns:
            raise InputError("end: expected a time after start")
        self.names: list[str] | None = None
        if subjects is not None:
            given = [subjects] if isinstance(subjects, str) else subjects
            found = (option("subjects", lambda name: _subject_of(name, contracts), each) for each in given)
            self.names = [contracts.get(subject, subject) for subject in found]
        self._readings = {reading for name in self.names or () for reading in readings(name)}

    def outputs(self, steps: Iterable[Step]) -> Iterator[Output]:
        if (self.start_ns, self.end_ns, self.names) == (0, NEVER_NS, None):
            return (output for step in steps for output in step.outputs)
        return self._narrowed(steps)

    def _narrowed(self, steps: Iterable[Step]) -> Iterator[Output]:
        """The records of the halts that are in force at `start` come first, with their own times."""
        timed = (
            ((step.event.received or step.event.time) if isinstance(output, dict) else output.time, output)
            for step in steps
            for output in step.outputs
        )
        halted: dict[str, Status] = {}
        for time_ns, output in takewhile(lambda each: each[0] < self.end_ns, timed):
            if not self._is_wanted(output):
                continue
            if time_ns <= self.start_ns and isinstance(output, Status):
                halted.pop(output.subject, None)
            if time_ns >= self.start_ns:
                if time_ns > self.start_ns:
                    yield from halted.values()
                    halted.clear()
                yield output
            elif isinstance(output, Status) and output.state == "halted":
                halted[output.subject] = output
        yield from (record for record in halted.values() if (record.until or NEVER_NS) > self.start_ns)

    def _is_wanted(self, output: Output) -> bool:
        subject = output.get("subject", "") if isinstance(output, dict) else output.subject
        return self.names is None or not self._readings.isdisjoint(readings(subject))
