"""Records as a timeline for a person to read."""

import textwrap
from collections.abc import Iterator
from datetime import date
from math import ceil
from typing import NamedTuple
from zoneinfo import ZoneInfo

from typer import style

from halts.engine.codec import Answer, Output
from halts.parsing import printable
from state_machines.status import Status
from state_machines.stock_record import StockRecord
from state_machines.units import NEW_YORK, SECOND_NS, Duration, Instant

COLOURS = {"open": "green", "halted": "red", "unknown": "yellow", "closed": "bright_black"}
MAX_WIDTH = 130
_PREFIX_WIDTH = 32
_SHORT_LABELS = {"beyond_limit": "past limit", "short_restricted": "restricted"}  # The column is ten characters wide.


class Line(NamedTuple):
    time: Instant
    clock: str
    subject: str
    state: str
    text: str
    rule: str


def zone_name(zone: ZoneInfo) -> str:
    return zone.key.rpartition("/")[2].replace("_", " ")


class Timeline:
    """Formats records and answers as lines, leaving out a venue's repeated moves between closed and unknown."""

    def __init__(self, zone: ZoneInfo = NEW_YORK, width: int = MAX_WIDTH) -> None:
        self._zone = zone
        self.zone_label = f"{zone_name(zone)} time"
        self._width = max(min(width, MAX_WIDTH) - _PREFIX_WIDTH, 30)
        self._date: date | None = None
        self._shown: dict[str, str] = {}
        self._restricted_through: dict[str, date | None] = {}

    def date_of(self, time: Instant) -> date:
        return time.to_datetime(self._zone).date()

    def line(self, output: Output) -> Line | None:
        if isinstance(output, dict):
            return self._answer(output)
        if isinstance(output, StockRecord):
            return self._restriction(output)
        if not isinstance(output, Status):
            return None
        idle, before = output.state in ("closed", "unknown"), self._shown.get(output.subject)
        if idle and before in ("closed", "unknown", None) and (output.state == "closed" or before == "unknown"):
            return None
        self._shown[output.subject] = output.state
        return self.describe(output)

    def describe(self, record: Status) -> Line:
        inexact = record.uncertainty_s is not None
        text = " ".join(filter(None, (record.text, self._window(record), self._until(record))))
        clock = "~" + self._clock(record.time, minutes=True) if inexact else self._clock(record.time)
        return Line(record.time, clock, record.subject, record.state, text, record.rule)

    def _restriction(self, record: StockRecord) -> Line | None:
        """A line for a short-sale restriction that begins, is extended or is lifted. Bands are too many to show."""
        before, through = self._restricted_through.get(record.subject), record.restricted_through
        self._restricted_through[record.subject] = through
        if through and through != before:
            state, text = "restricted", f"Short sales must be above the best bid, through {through}."
            text += " Estimated." * record.restriction_estimated
        elif before and not through and before >= record.time.to_datetime(NEW_YORK).date():
            state, text = "lifted", "Short sales are no longer restricted."
        else:
            return None
        return Line(record.time, self._clock(record.time), record.subject, state, text, "")

    def _answer(self, answer: Answer) -> Line:
        time = Instant.parse(answer["time"])
        label = (
            answer.get("outcome") or answer.get("verdict") or ("restricted" if answer.get("restricted") else "allowed")
        )
        label = "fill" if answer["type"] == "fill" else label
        text = f"{answer['id']}: {answer['text']}" if answer.get("id") is not None else answer["text"]
        subject = f"CBOE:{answer['class']}" if answer.get("class") else "CBOE"
        subject = answer["subject"] if "verdict" in answer else subject
        return Line(time, self._clock(time), subject, label, text, answer.get("rule") or "")

    def _clock(self, time_ns: int, *, minutes: bool = False, since: Instant | None = None) -> str:
        moment = Instant(time_ns).to_datetime(self._zone)
        other_day = since is not None and self.date_of(since) != moment.date()
        return f"{moment:{'%Y-%m-%d ' * other_day}%H:%M{'' if minutes and not moment.second else ':%S'}}"

    def _window(self, record: Status) -> str:
        if record.window:
            return "Within the bar {}-{}.".format(*(self._clock(edge, minutes=True) for edge in record.window))
        return f"Up to {Duration(ceil(record.uncertainty_s * SECOND_NS))} later." if record.uncertainty_s else ""

    def _until(self, record: Status) -> str:
        if record.until is None:
            return ""
        if record.uncertainty_s is None:
            return f"Until {self._clock(record.until, since=record.time)}."
        latest_ns = record.until + ceil(record.uncertainty_s * SECOND_NS)
        return f"Ends between {self._clock(record.until, minutes=True)} and {self._clock(latest_ns, minutes=True)}."

    def render(self, output: Output) -> Iterator[str]:
        if line := self.line(output):
            day = self.date_of(line.time)
            if day != self._date:
                yield "\n" * bool(self._date) + self._heading(line.time)
                self._date = day
            yield from self._render_row(line)

    def render_board(self, statuses: list[Status], now: Instant | None) -> Iterator[str]:
        """Format the current statuses, each with the time of its last change."""
        if now:
            yield f"{self._heading(now)}, {self._clock(now)}"
        for status in statuses:
            line = self.describe(status)
            earlier = now and self.date_of(status.time) != self.date_of(now)
            clock = "" if not now else f"{status.time.to_datetime(self._zone):%d %b}" if earlier else line.clock
            yield from self._render_row(line._replace(clock=clock))

    def _heading(self, time: Instant) -> str:
        day = time.to_datetime(self._zone)
        return style(f"{day:%A} {day.day} {day:%B %Y}", bold=True) + f", {self.zone_label}"

    def _render_row(self, line: Line) -> Iterator[str]:
        halted = line.state == "halted"
        label = line.state.upper() if halted else _SHORT_LABELS.get(line.state, line.state)
        state = style(f"{label:<10}", fg=COLOURS.get(line.state, "cyan"), bold=halted)
        parts = textwrap.wrap(printable(line.text), self._width, break_on_hyphens=False) or [""]
        if line.rule:
            rule = f"[{printable(line.rule)}]"
            fits = len(parts[-1]) + len(rule) < self._width
            parts[-1:] = [f"{parts[-1]} {style(rule, dim=True)}"] if fits else [parts[-1], style(rule, dim=True)]
        yield f"{line.clock:>9}  {printable(line.subject):<9} {state} {parts[0]}"
        yield from (" " * _PREFIX_WIDTH + part for part in parts[1:])
