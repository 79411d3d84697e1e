"""The latest record of each subject, and the numbering of new ones."""

from collections.abc import Iterable

from msgspec import Struct
from msgspec.structs import replace

from state_machines.events import Rejected
from state_machines.records.latest import LatestRecords
from state_machines.status import Cause, Status, Window
from state_machines.subjects import is_security
from state_machines.units import SECOND_NS, Instant, price_decimal

MAX_SUBJECTS = 100_000

_BLANK_EXPLANATION = {"seq": 0, "time": 0, "rule": "", "text": ""} | dict.fromkeys(
    ("price", "window", "uncertainty_s", "by", "override")
)


class Provenance(Struct, frozen=True):
    """How a change came about: who ordered it, and how exactly its time is known."""

    window: Window | None = None  # The span of the bar in which the change happened.
    inexact_ns: int = 0  # How much later than the record's time the change may have happened.
    assumed: bool = False  # The stocks' reopening was assumed, not reported.
    by: str | None = None
    override: str | None = None  # The operator's reason, which may be empty.


def _without_explanation(status: Status) -> Status:
    """A record without its number, time and explanation."""
    return replace(status, **_BLANK_EXPLANATION)


class Ledger:
    """Numbers new records, and keeps the latest record of each subject."""

    def __init__(self, seq: int = 0, records: Iterable[Status] = ()) -> None:
        self.seq, self.latest = seq, LatestRecords(records)

    def check_room(self, subjects: list[str]) -> None:
        room = MAX_SUBJECTS - len(self.latest)
        if len(subjects) > room and sum(subject not in self.latest for subject in subjects) > room:
            raise Rejected(f"{subjects[0]} would pass the limit of {MAX_SUBJECTS:,} subjects")

    def previous_if_changed(self, status: Status) -> Status | None:
        """The subject's previous status if `status` differs from it, and otherwise None."""
        if before := self.latest.get(status.subject):
            if before.state != status.state:
                return before
            # A record from before release 0.3.0 has no `kind`. Neither a first `kind` nor a new `began` is a change.
            compared = replace(status, began=before.began, kind=before.kind and status.kind)
            return before if _without_explanation(before) != compared else None
        if not is_security(status.subject):
            return Status(subject=status.subject, state="closed")
        # A stock or class with no record is open.
        has_changed = status.state != "open" or status.equity_exercise == "restricted"
        return Status(subject=status.subject, state="open") if has_changed else None

    def write(self, status: Status, time_ns: int, cause: Cause, provenance: Provenance) -> Status:
        text = cause.text
        if provenance.assumed:
            text += " The stocks' reopening is assumed."
        if provenance.override is not None:
            text += f" An operator overrode the halt{f' ({provenance.override})' if provenance.override else ''}."
        self.seq += 1
        record = replace(
            status,
            seq=self.seq,
            time=Instant(time_ns),
            rule=cause.rule,
            text=text,
            price=price_decimal(cause.price),
            window=provenance.window,
            uncertainty_s=provenance.inexact_ns / SECOND_NS or None,
            by=provenance.by,
            override=provenance.override is not None or None,
        )
        self.latest.put(record)
        return record
