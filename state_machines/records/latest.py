"""The latest record of each subject, found under any spelling of its name."""

from collections.abc import Iterable

from state_machines.status import Status
from state_machines.subjects import CLASS_PREFIX
from state_machines.symbols.spellings import Spellings, readings, unadjusted
from state_machines.units import NEVER_NS


class LatestRecords(dict[str, Status]):
    """The latest record by subject. Add records with `put`, which also indexes their spellings."""

    def __init__(self, records: Iterable[Status] = ()) -> None:
        self.spellings = Spellings()
        for record in records:
            self.put(record)

    def put(self, record: Status) -> None:
        if record.subject not in self:
            self.spellings.add(record.subject)
        self[record.subject] = record

    def remove(self, subject: str) -> None:
        del self[subject]
        self.spellings.remove(subject)

    def of(self, subject: str) -> Status | None:
        """The record that applies to the subject. If its spelling is ambiguous, the most restrictive record."""
        if own := self.get(subject):
            return own
        found = [record for name in self.spellings.of(subject) if (record := self.get(name))]
        if found:
            same = [record for record in found if readings(record.subject) == readings(subject)]
            return max(same or found, key=_strictness)
        # An adjusted root such as XYZ1 uses its class's record until an event names the root itself.
        if subject.startswith(CLASS_PREFIX):
            root = readings(subject)[0].removeprefix(CLASS_PREFIX)
            return self.of(CLASS_PREFIX + unadjusted(root)) if unadjusted(root) != root else None
        return None


def _strictness(record: Status) -> tuple[bool, int, bool]:
    return record.state != "open", record.until or NEVER_NS, record.equity_exercise == "restricted"
