"""The latest record of each subject, and the numbering of new ones."""

from collections.abc import Iterable

from msgspec import Struct
from msgspec.structs import replace

from state_machines.events import Rejected, is_security
from state_machines.records.latest import LatestRecords
from state_machines.status import Cause, Status, Window
from state_machines.units import SECOND_NS, Instant, price_decimal

MAX_SUBJECTS = 100_000

_UNWRITTEN = {"seq": 0, "time": 0, "rule": "", "text": ""} | dict.fromkeys(
    ("price", "window", "uncertainty_s", "by", "override")
)


class Source(Struct, frozen=True):
    """What lies behind a change, beyond the rule."""

    window: Window | None = None
    inexact_ns: int = 0
    assumed: bool = False
    by: str | None = None
    override: str | None = None  # The operator's reason, which may be empty.


def _facts(status: Status) -> Status:
    """A record without its number, time and explanation."""
    return replace(status, **_UNWRITTEN)


class Ledger:
    def __init__(self, seq: int = 0, records: Iterable[Status] = ()) -> None:
        self.seq, self.latest = seq, LatestRecords(records)

    def check_room(self, subjects: list[str]) -> None:
        if len(self.latest) + sum(subject not in self.latest for subject in subjects) > MAX_SUBJECTS:
            raise Rejected(f"{subjects[0]} would pass the limit of {MAX_SUBJECTS:,} subjects")

    def differs(self, status: Status) -> Status | None:
        """The subject's status until now, if this one calls for a record."""
        if before := self.latest.get(status.subject):
            return before if _facts(before) != status else None
        if not is_security(status.subject):
            return Status(subject=status.subject, state="closed")
        # A stock or class that was never heard of is open.
        is_news = status.state != "open" or status.equity_exercise == "restricted"
        return Status(subject=status.subject, state="open") if is_news else None

    def write(self, status: Status, time_ns: int, cause: Cause, source: Source) -> Status:
        text = cause.text
        if source.assumed:
            text += " The stocks' reopening is assumed."
        if source.override is not None:
            text += f" An operator overrode the halt{f' ({source.override})' if source.override else ''}."
        self.seq += 1
        record = replace(
            status,
            seq=self.seq,
            time=Instant(time_ns),
            rule=cause.rule,
            text=text,
            price=price_decimal(cause.price),
            window=source.window,
            uncertainty_s=source.inexact_ns / SECOND_NS or None,
            by=source.by,
            override=source.override is not None or None,
        )
        self.latest.put(record)
        return record
