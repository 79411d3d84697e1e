"""A cursor over a price file, which searches whole columns for the next row that can change a status."""

from bisect import bisect_right
from collections.abc import Callable
from datetime import date, time
from typing import Any

from halts.engine.view import EngineView
from halts.readers.prices import PriceFile
from halts.replay.cursor import Cursor
from halts.replay.date_gaps import check_date_gap
from halts.replay.prices.bar_times import with_bar_times
from halts.replay.prices.closes import NEAR_THE_CLOSE_NS, Closes, Value
from halts.replay.prices.gaps import with_gap_warnings
from state_machines.events import Bar, Event, Quote, Reference, Tick
from state_machines.rules.schedule import TradingDay
from state_machines.rules.sessions import ONE_DAY, Session
from state_machines.units import CHICAGO, NEVER_NS, Instant, Price, chicago_date, local_ns

ROWS_IN_PYTHON = 256  # Below this, a Python loop beats a call into polars.
MAX_WARNINGS = 5
CLOSED_DAYS = 3  # The index of a trade date's last part: the weekend or holiday that follows it.


class PriceCursor(Cursor):
    symbol: str

    def __init__(self, file: PriceFile, view: EngineView, closes: Closes, warn: Callable[[str], None]) -> None:
        super().__init__((), lambda: file.progress)
        self.file, self.symbol, self._view, self._warn = file, file.symbol, view, warn
        self._closes = closes
        self.judged = False  # Whether any day had the references and rules needed to look for halts.
        self.lacks: list[str] = []  # The references that the latest unknown day was without.
        self.other_index: str | None = None  # The index that NYSE followed on the latest day, if not this symbol.
        self._warnings_left = MAX_WARNINGS
        batches = file.batches() if file.kind == "daily" else with_gap_warnings(file, view.schedule, warn)
        self._batches = with_bar_times(file, batches, view.schedule, self._edges) if file.kind == "bars" else batches
        self._height = self._at = self._rows_from = 0
        self._rows: list[tuple[Any, ...]] = []
        self._quiet: tuple[int, int, int] = (0, 0, 0)  # A price band, and the row up to which prices are inside it.
        self._day: TradingDay | None = None
        self._is_first_day, self._met_closed_day = True, False
        # A trade date is read in parts, and the last row of each is always played: to the bell, the minutes after it,
        # the evening, and any closed days that follow.
        self._part_ends_ns: list[int] = []
        self._part = self._part_end_ns = 0
        self._value: Value | None = None  # The latest price in the current part of the trade date.
        self._earlier: tuple[str, int] | None = None

    # Rows

    def _has_row(self) -> bool:
        if self._at < self._height:
            return True
        frame = next(self._batches, None)
        if frame is None:
            return False
        self._frame, self._height, self._at, self._rows, self._quiet = frame, frame.height, 0, [], (0, 0, 0)
        prices = frame.drop("line", "time_ns", "end_ns", strict=False)
        self._times = frame["time_ns"]
        if prices.width == 1:
            self._lows = self._highs = prices.to_series()
        else:  # A missing side of a quote counts as outside every band.
            prices = prices.fill_null(0)
            self._lows, self._highs = prices.min_horizontal(), prices.max_horizontal()
        self._columns = {"ticks": ["price"], "quotes": ["bid", "ask"]}.get(
            self.file.kind, ["open", "high", "low", "close"]
        )
        return True

    def _row(self, index: int) -> tuple[Any, ...]:
        """The row's line number, time and prices."""
        if not 0 <= index - self._rows_from < len(self._rows):
            self._rows_from = index
            self._rows = self._frame.slice(index, ROWS_IN_PYTHON)[["line", "time_ns", *self._columns]].rows()
        return self._rows[index - self._rows_from]

    def _quiet_end(self, limit_ns: int) -> int:
        """The first row in this batch that is outside the symbol's skippable band, or not before the limit."""
        above, below = self._view.skippable_band(self.symbol)
        _, time_ns, *prices = self._row(self._at)
        if time_ns >= limit_ns or not all(price and above < price < below for price in prices):
            return self._at
        end = self._times.search_sorted(limit_ns)
        index, width = max(self._at, self._quiet[2] if self._quiet[:2] == (above, below) else 0), ROWS_IN_PYTHON
        while index < end:
            lows, highs = self._lows.slice(index, width), self._highs.slice(index, width)
            if lows.min() <= above or highs.max() >= below:  # type: ignore[operator]
                index += ((lows <= above) | (highs >= below)).arg_max() or 0
                break
            index, width = index + len(lows), width * 8
        self._quiet = above, below, index
        return min(index, end)

    # The cursor

    def next_ns(self) -> int:
        while self._next is None and self._has_row():
            self._next = self._event(self._row(self._at))
            if self._next is None:
                self._at += 1
        return NEVER_NS if self._next is None else self._next[1].time

    def quiet_until_ns(self, limit_ns: int) -> int:
        if self.next_ns() == NEVER_NS or self._next_is_reference():
            return self.next_ns()
        # Look no further than the last row of this batch or part, since the row after it may change a status.
        end = self._quiet_end(min(limit_ns, self._part_end_ns))
        time_ns: int = self._times[min(end, self._height - 1)]
        if time_ns >= self._part_end_ns and end > self._at:
            time_ns = self._times[end - 1]
        return max(min(time_ns, limit_ns), self.next_ns()) if end > self._at else self.next_ns()

    def skip(self, limit_ns: int) -> bool:
        if self._next_is_reference() or (last := self._quiet_end(min(limit_ns, self._part_end_ns)) - 1) <= self._at:
            return False
        self._at, self._next = last, None
        return True

    def _next_is_reference(self) -> bool:
        return self._next is not None and isinstance(self._next[1], Reference)

    def take(self) -> tuple[str, Event]:
        place, event = super().take()
        if isinstance(event, Reference):
            return place, event
        self._at += 1
        self._earlier = place, event.time
        if self._part != CLOSED_DAYS:
            self._update_judged(event.time)
            self._value = _value_of(place, event) or self._value
            if not self._has_row() or self._row(self._at)[1] >= self._part_end_ns:
                self._end_part(place, event)
        return place, event

    def _event(self, row: tuple[Any, ...]) -> tuple[str, Event] | None:
        line, time_ns, *values = row
        place, prices = f"{self.file.name}:{line}", [value and Price(value) for value in values]
        day = self._day_of(place, time_ns)
        if self.file.kind == "ticks":
            return place, Tick(time=Instant(time_ns), symbol=self.symbol, price=prices[0])
        if self.file.kind == "quotes":
            return place, Quote(time=Instant(time_ns), symbol=self.symbol, bid=prices[0], ask=prices[1])
        if self.file.kind == "daily" and chicago_date(time_ns) != day.date:
            self._warning(f"{place}: {chicago_date(time_ns)} is not a trading day, so the row is left out")
            return None
        time_ns, end_ns = self._span(time_ns, day)
        bar: dict[str, Any] = dict(zip(self._columns, prices, strict=True))
        return place, Bar(time=Instant(time_ns), end=Instant(end_ns), symbol=self.symbol, **bar)

    def _span(self, start_ns: int, day: TradingDay) -> tuple[int, int]:
        """When the bar in the present row begins and ends."""
        hours = self._hours(day)
        if self.file.kind == "daily":
            return hours.start_ns, hours.end_ns
        end_ns = self._frame["end_ns"][self._at]
        if hours is day.nyse and start_ns < hours.end_ns and end_ns > hours.start_ns:
            # Only values within the session can trigger anything, whatever the bar is labelled.
            return max(start_ns, hours.start_ns), min(end_ns, hours.end_ns)
        return start_ns, end_ns

    # Trade dates and their references

    def _day_of(self, place: str, time_ns: int) -> TradingDay:
        if self._day is None or time_ns >= self._part_ends_ns[-1]:
            if self._earlier:
                check_date_gap(place, time_ns, *self._earlier)
            self._is_first_day = self._day is None
            self._day = self._view.schedule.day_at(time_ns)
            self._part_ends_ns, self._part_end_ns = self._parts_of(self._day), 0
        if time_ns >= self._part_end_ns:
            self._part = bisect_right(self._part_ends_ns, time_ns)
            self._part_end_ns = self._part_ends_ns[self._part]
            if self._part == CLOSED_DAYS and self.file.kind != "daily" and not self._met_closed_day:
                self._met_closed_day = True
                self._warn(f"{place}: the rules have no session on {chicago_date(time_ns)}; such prices halt nothing")
        return self._day

    def _parts_of(self, day: TradingDay) -> list[int]:
        next_day_ns = self._view.schedule.day(day.next_date).start_ns
        evening_ns = min(next_day_ns, local_ns(day.date + ONE_DAY, time.min, CHICAGO))
        # A tick stamped at the closing bell belongs to the session, but a bar that begins at the bell does not.
        bell_ns = self._hours(day).end_ns + (self.file.kind != "bars")
        return [min(bell_ns, evening_ns), min(bell_ns + NEAR_THE_CLOSE_NS, evening_ns), evening_ns, next_day_ns]

    def _hours(self, day: TradingDay) -> Session:
        contract = self._view.symbols.contracts.get(self.symbol)
        sessions = day.sessions[contract.subject] if contract else []
        return next((part for part in sessions if part.name == "day"), day.nyse)

    def _edges(self, day: TradingDay) -> list[int]:
        """The times at which a bar of no fixed length is cut.

        An index's bar may span the closing bell, since its part before the bell can cause a halt.
        """
        if contract := self._view.symbols.contracts.get(self.symbol):
            return [edge for part in day.sessions[contract.subject] for edge in (part.start_ns, part.end_ns)]
        return [day.midnight_ns]

    def first_full_date(self) -> date:
        """The file's first trade date, ignoring a few opening rows that only show the previous day's close."""
        first_ns = self.next_ns()
        schedule = self._view.schedule
        day = schedule.day_at(first_ns)
        next_day_ns = self._part_ends_ns[-1]
        is_stub = self._times[-1] >= next_day_ns and first_ns >= day.nyse.end_ns - NEAR_THE_CLOSE_NS
        return schedule.day_at(self._times[self._times.search_sorted(next_day_ns)]).date if is_stub else day.date

    def _update_judged(self, time_ns: int) -> None:
        assert self._day
        # A fund's file runs into the evening that begins the next trade date, but holds nothing of that day.
        if not self.judged and (self._is_first_day or time_ns >= self._day.midnight_ns or self.file.is_future):
            index = self._day.rules.nyse.index
            self.other_index = None if self.symbol == index or self.file.is_future else index
            self.judged = not self.other_index and not self._missing_references(self._day)

    def _missing_references(self, day: TradingDay) -> list[str]:
        needed = [self.symbol]
        if self.file.is_future and (offsets := day.rules.contracts[self.symbol].offsets):
            close = self._view.reference(day.date, self.symbol)
            needed += [] if close and close.levels else [offsets.index]
        return [symbol for symbol in needed if not self._view.reference(day.date, symbol)]

    def _end_part(self, place: str, event: Event) -> None:
        day, symbol = self._day, self.symbol
        assert day
        if not self._has_row() or self._row(self._at)[1] >= self._part_ends_ns[CLOSED_DAYS - 1]:
            self._end_day(day)
        value, self._value = self._value, None
        if value and (price := self._closes.offer(symbol, day, self._hours(day).end_ns, self._part, value)):
            self._next = place, Reference(time=event.time, symbol=symbol, price=Price(price), date=day.next_date)

    def _end_day(self, day: TradingDay) -> None:
        if lacks := self._missing_references(day):
            self.lacks = lacks
            hint = "" if self.symbol in lacks else f"; replay a file of the {lacks[0]} with it"
            missing = " and ".join(lacks)
            self._warning(
                f"{self.file.name}: {day.date} has no prior close for {missing}, so that day is unknown{hint}"
            )
        elif early := self._closes.early_value(self.symbol, day.date):
            self._warning(f"{early.place}: the day ends long before the close; this is {day.date}'s reference anyway")

    def _warning(self, text: str) -> None:
        self._warnings_left -= 1
        if self._warnings_left >= 0:
            self._warn(text + ("" if self._warnings_left else " (further warnings of this file are left out)"))


def _value_of(place: str, event: Event) -> Value | None:
    match event:
        case Bar():
            return Value(place, event.close, event.end)
        case Tick():
            return Value(place, event.price, event.time)
        case Quote() if sides := [side for side in (event.bid, event.ask) if side]:
            return Value(place, sum(sides) // len(sides), event.time)
    return None
