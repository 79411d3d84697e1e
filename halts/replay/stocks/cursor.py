"""One cursor over all the stock files of a replay, which plays only the rows that can change a record."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from heapq import heapify, heappop, heappush
from typing import Any

import polars as pl

from halts.engine.stock_trades import StockTrades
from halts.engine.view import EngineView
from halts.readers.prices.inference import OHLC
from halts.readers.prices.stock_rows import StockRows
from halts.replay.cursor import Cursor
from halts.replay.date_gaps import with_date_gaps_checked
from halts.replay.stocks.notes import StockNotes
from halts.replay.stocks.skipping import Skipper
from state_machines.events import Bar, Event, Quote, Tick
from state_machines.rules.schedule import TradingDay
from state_machines.units import Instant, Price, chicago_date

_PLACE = "row", "stock", "time_ns"


class StockCursor(Cursor):
    """The engine must have applied each event before the cursor is asked for the next, since skipping reads its state.

    `others` are the replay's other cursors. A stock is skipped ahead only as far as none of them can affect it.
    """

    def __init__(
        self, rows: StockRows, engine: StockTrades, view: EngineView, note: Callable[[str], None], *, skips: bool
    ) -> None:
        self.rows, self._engine, self._schedule, self._skips = rows, engine, view.schedule, skips
        self.others: Sequence[Cursor] = ()
        self.notes = StockNotes(rows, engine, note)
        self.first_ns = min(rows.first_ns.values())
        self._limit_ns = 0
        self._day: TradingDay | None = None
        self._seen: set[int] = set()  # The stocks that have had a row on this trade date.
        self._recent: list[pl.DataFrame] = []  # The previous batch's last eligible trades, which are still in the mean.
        super().__init__(with_date_gaps_checked(self._played()), lambda: rows.progress)

    def _played(self) -> Iterator[tuple[str, Event]]:
        for frame in self.rows:
            while frame.height:
                day = self._schedule.day_at(frame["time_ns"][0])
                if self._day is None or day.date != self._day.date:
                    self.notes.end_day()
                    self._day, self._seen, self._recent = day, set(), []
                cut = frame["time_ns"].search_sorted(self._schedule.day(day.next_date).start_ns, "left")
                today, frame = frame[:cut], frame[cut:]
                has_ticks = any(name in today.columns for name in ("price", "bid"))
                yield from self._as_events(
                    self._eventful(today, day) if self._skips and has_ticks else today.iter_rows(named=True), day
                )
        self.notes.end_day()
        self.notes.finish()

    def _as_events(self, rows: Iterable[dict[str, Any]], day: TradingDay) -> Iterator[tuple[str, Event]]:
        for row in rows:
            file, symbol, time_ns = self.rows.files[row["file"]], self.rows.stocks[row["stock"]], row["time_ns"]
            place, time = f"{file.name}:{row['line']}", Instant(time_ns)
            if row.get("price"):
                letters = None if (code := row.get("conditions")) is None else self.rows.conditions[code]
                yield place, Tick(time=time, symbol=symbol, price=Price(row["price"]), conditions=letters)
            elif not row.get("close"):
                bid, ask = (row[side] and Price(row[side]) for side in ("bid", "ask"))
                yield place, Quote(time=time, symbol=symbol, bid=bid, ask=ask)
            elif file.kind == "daily" and chicago_date(time_ns) != day.date:
                file.table.warn("this is not a trading day, so the row is left out", row["line"])
                continue
            else:
                end_ns = time_ns + file.bar_ns if file.bar_ns else day.nyse.end_ns
                prices: dict[str, Any] = {name: Price(row[name]) for name in OHLC}
                yield place, Bar(time=time, end=Instant(end_ns), symbol=symbol, **prices)
            if day.nyse.start_ns <= time_ns < day.nyse.end_ns:
                self.notes.on_row(symbol, day.date)

    def _eventful(self, frame: pl.DataFrame, day: TradingDay) -> Iterator[dict[str, Any]]:
        """The rows of one trade date that have to be played as events."""
        frame = frame.with_columns(row=pl.int_range(pl.len(), dtype=pl.Int32))
        rules, last_ns = day.rules.stocks, frame["time_ns"][-1]
        # A stock's first row of the day shows that it is followed, and the last row of all moves the time on.
        firsts = dict(frame.group_by("stock").agg(pl.col("row").first()).iter_rows())
        forced = [frame.height - 1, *(row for stock, row in firsts.items() if stock not in self._seen)]
        self._seen.update(firsts)
        trades, quotes, others = self._by_kind(frame, day)
        trades = pl.concat([*self._recent, trades])
        others = pl.concat([others, frame.select(others.columns)[forced]]).sort("row")
        mean_of_ns = rules.bands.reference.mean_of if rules.bands else 0
        recent = trades[trades["time_ns"].search_sorted(last_ns - mean_of_ns, "right") :]
        self._recent = [recent.with_columns(row=pl.lit(-1, pl.Int32))]
        skipper = Skipper(self._engine, trades, quotes, others, mean_of_ns)
        heap = [first for stock in firsts if (first := skipper.next_row(stock, "", -1, 0)) is not None]
        heapify(heap)
        while heap:
            yield (row := frame.row(heappop(heap), named=True))
            stock, limit_ns = row["stock"], min(last_ns, self._quiet_until_ns())
            if (following := skipper.next_row(stock, self.rows.stocks[stock], row["row"], limit_ns)) is not None:
                heappush(heap, following)

    def _by_kind(self, frame: pl.DataFrame, day: TradingDay) -> tuple[pl.DataFrame, pl.DataFrame, pl.DataFrame]:
        """The eligible trades and the quotes of regular hours, and then the bars and other quotes."""
        start, end = frame["time_ns"].search_sorted(pl.Series([day.nyse.start_ns, day.nyse.end_ns]), "left")
        absent = [pl.lit(None, pl.Int64).alias(name) for name in ("price", "bid", "ask", "close") if name not in frame]
        frame, is_trade, is_bar = (
            frame.with_columns(absent),
            pl.col("price").is_not_null(),
            pl.col("close").is_not_null(),
        )
        in_hours, counts = frame[start:end], is_trade
        if "conditions" in frame:
            eligible = [set(day.rules.stocks.trades.ineligible).isdisjoint(each) for each in self.rows.conditions]
            counts &= pl.Series(eligible).gather(in_hours["conditions"]).fill_null(True)
        others = frame[:start].filter(~is_trade), in_hours.filter(is_bar), frame[end:].filter(~is_trade)
        return (
            in_hours.lazy().filter(counts).select(*_PLACE, "price").collect(),
            in_hours.filter(~is_trade, ~is_bar).select(*_PLACE, "bid", "ask"),
            pl.concat(others).select(_PLACE),
        )

    def _quiet_until_ns(self) -> int:
        """A time before which no other source and no venue's timer can affect any stock."""
        if self._limit_ns <= self._engine.now_ns:
            due_ns = self._engine.venue_deadline_ns
            self._limit_ns = min([due_ns, *(other.quiet_until_ns(due_ns) for other in self.others)])
        return self._limit_ns
