"""Turns records into the spans of time in which trading was halted, which a backtest can then leave out."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

from msgspec import Struct
from msgspec.structs import astuple, replace

from state_machines.status import HaltKind, Reason, Status
from state_machines.units import Instant

if TYPE_CHECKING:
    import polars as pl


class Interval(Struct, frozen=True, gc=False):
    """One halt. `end` is exclusive; for a halt that outlasts the replay, `end` is the scheduled end or None."""

    subject: str
    start: Instant
    end: Instant | None
    reason: Reason | None
    level: int | None
    detail: str | None
    uncertainty_s: float | None  # For a halt found in a bar: the true start and end may be this much later.
    kind: HaltKind | None = None


def intervals(records: Iterable[Status]) -> list[Interval]:
    found: list[Interval] = []
    running: dict[str, int] = {}
    for record in records:
        if (index := running.pop(record.subject, None)) is not None:
            span = found[index]
            if record.state == "halted" and (span.kind, span.reason, span.level, span.detail) == (
                record.kind,
                record.reason,
                record.level,
                record.detail,
            ):
                found[index], running[record.subject] = replace(span, end=record.until), index
                continue
            found[index] = replace(span, end=record.time)
        if record.state == "halted":
            running[record.subject] = len(found)
            found.append(
                Interval(
                    record.subject,
                    record.time,
                    record.until,
                    record.reason,
                    record.level,
                    record.detail,
                    record.uncertainty_s,
                    record.kind,
                )
            )
    return [span for span in found if span.end != span.start]


def to_frame(spans: list[Interval]) -> "pl.DataFrame":
    import polars as pl  # polars is slow to import.

    types = (pl.String, pl.Int64, pl.Int64, pl.String, pl.Int64, pl.String, pl.Float64, pl.String)
    frame = pl.DataFrame(
        list(map(astuple, spans)), dict(zip(Interval.__struct_fields__, types, strict=True)), orient="row"
    )
    return frame.with_columns(pl.col("start", "end").cast(pl.Datetime("ns", "UTC")))
