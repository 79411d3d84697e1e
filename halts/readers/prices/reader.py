"""Opens a price file of any format, detects its symbol and kind of data, and yields its rows in time order."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Literal
from zoneinfo import ZoneInfo

import polars as pl
import polars.selectors as cs
from msgspec.structs import replace

from halts.errors import HaltsError, InputError
from halts.readers.compressed import WORKBOOKS, open_binary
from halts.readers.dbn import is_dbn
from halts.readers.prices import bars
from halts.readers.prices.formats.delimited import Delimited
from halts.readers.prices.formats.table import Table
from halts.readers.prices.inference import OHLC
from halts.readers.prices.layout import find_layout
from halts.readers.prices.ordering import is_newest_first, reverse_batches, sort_batches
from halts.readers.prices.rows import Rows
from halts.readers.prices.stocks import is_stock
from halts.readers.prices.symbols import funds, instruments
from halts.readers.prices.times.hours import InstrumentKind, seem_stamped_at_close, zone_mismatch
from halts.readers.prices.times.parsing import DAY_NS, from_local, to_local
from halts.readers.prices.times.twelve_hour import with_afternoons
from halts.readers.read_options import ReadOptions, known_symbol
from state_machines.rules.schedule import Rulebook
from state_machines.units import HOUR_NS, MINUTE_NS, NEW_YORK, SECOND_NS, Duration, quoted

ZONE_CHECK_MINUTES = 3000
_OPEN_NS, _NOON_NS = 9 * HOUR_NS + 30 * MINUTE_NS, 12 * HOUR_NS
_LABELS = cs.by_name("symbol", "conditions", require_all=False)

# The bar length for each of Databento's record types (its `rtype` column).
_DATABENTO_BARS_NS = {"32": SECOND_NS, "33": MINUTE_NS, "34": HOUR_NS, "35": DAY_NS}


def open_prices(path: Path, options: ReadOptions, rulebook: Rulebook) -> "PriceFile":
    symbol = options.symbol and known_symbol("--symbol", options.symbol, rulebook.symbols)
    options = replace(options, symbol=symbol, symbols=rulebook.symbols)
    if options.scale is not None and not (options.scale.is_finite() and 1e-12 <= options.scale <= 1e6):
        raise InputError(f"--scale: expected a positive number up to a million, got {quoted(options.scale)}")
    if options.bar_length_ns is not None and not 0 < options.bar_length_ns <= DAY_NS:
        raise InputError("--bar-length: expected a length above 0 and up to 24h")
    with _translate_errors(path):
        return PriceFile(_open_table(path, options), options, rulebook)


@contextmanager
def _translate_errors(path: Path) -> Iterator[None]:
    """Turn polars and operating system errors into Halts errors that name the file."""
    try:
        yield
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, UnicodeError) as error:
        cause = str(error).partition("\n")[0]
        raise InputError(f"{path}: the file is damaged or of an unknown kind: {quoted(cause, 120)}") from None
    except OSError as error:
        raise HaltsError(f"{path}: {error.strerror or error}") from None


def _open_table(path: Path, options: ReadOptions) -> Table:
    if path.is_fifo() or path.is_char_device():
        raise InputError(f"{path}: prices are read more than once, so they must be in a file and not a pipe")
    with open_binary(path) as stream:
        magic = stream.read(4)
    if magic == b"PAR1":
        from halts.readers.prices.formats.parquet import Parquet

        return Parquet(path)
    if magic in WORKBOOKS:
        from halts.readers.prices.formats.excel import Excel

        return Excel(path, options.sheet)
    if is_dbn(magic):
        from halts.readers.prices.formats.dbn import Dbn

        return Dbn(path)
    return Delimited(path, options.encoding)


class PriceFile:
    """An open price file. `assumed` describes for the user what was inferred, and `batches` yields the rows."""

    kind: Literal["ticks", "quotes", "bars", "daily"]

    def __init__(self, table: Table, options: ReadOptions, rulebook: Rulebook) -> None:
        self.table, self._options, self._symbols = table, options, rulebook.symbols
        self.name, self.warnings, self.stamped = str(table.path), table.warnings, options.stamped
        self.bar_ns: int | None = None  # None for bars of no fixed length.
        # Set if the file has bar columns but holds ticks. Every row must satisfy this condition.
        self._is_tick: pl.Expr | None = None
        self._instrument_kind: InstrumentKind = "fund" if options.scale else "index"
        self._layout = find_layout(table, options)
        self._rows = Rows(table, self._layout, options, rulebook.calendar)
        sample = self._rows.sample()
        self._newest_first = is_newest_first(sample["time_ns"])
        sample = (sample.reverse() if self._newest_first else sample).sort("time_ns", maintain_order=True)
        roles = self._layout.roles
        if self._layout.open_close_guessed and bars.are_open_and_close_swapped(sample, roles, table):
            roles["open"], roles["close"] = roles["close"], roles["open"]
            self._rows = Rows(table, self._layout, options, rulebook.calendar)
        self.are_stocks, self.tier = self._rows.are_stocks, options.tier
        self.has_quotes = not {"bid", "ask"}.isdisjoint(self._rows.prices)
        if self.are_stocks:
            self._instrument_kind = "fund"  # Stocks trade in the same hours as a fund.
        self._filled = [role for role in self._rows.prices if sample[role].count() * 2 >= sample.height]
        # In a file of many stocks, each row has its own symbol.
        self.symbol = (options.symbol or "") if self.are_stocks else self._find_symbol()
        if self.are_stocks and self.symbol and (ticker := self._rows.ticker) and not is_stock(ticker, self.symbol):
            table.warn(f"the rows are of {quoted(ticker)}, but are read as {self.symbol}")
        self.is_future = self.symbol in self._symbols.contracts
        self.kind = self._find_kind(sample)
        if self.kind == "ticks" and "bid" in sample.columns and not self.are_stocks and sample.drop_nulls().is_empty():
            raise table.error("no row has both a bid and an ask, and an index needs their midpoint")
        self.has_lows = "low" in self._filled
        if self.kind in ("bars", "daily") and not self.has_lows:
            table.warn("the file has no lows, so a fall that recovered before a row's close is missed")
        self.assumed = ", ".join(self._assumptions())
        table.progress = 0.0

    @property
    def progress(self) -> float:
        return self.table.progress

    def batches(self) -> Iterator[pl.DataFrame]:
        """Yield the rows in time order, with the columns `line`, `time_ns` and the prices in billionths.

        A bar's `time_ns` is its start. Bars of no fixed length keep the time that the file gives. Stocks' rows
        also have `symbol` and perhaps `conditions`, as written, and are left for `StockRows` to sort.
        """
        with _translate_errors(self.table.path):
            frames = iter(self._rows) if self.kind == "daily" else self._with_zone_check(self._on_24_hours())
            frames = (shaped for frame in frames if (shaped := self._normalise(frame)).height)
            frames = reverse_batches(frames) if self._newest_first else frames
            if self.are_stocks:
                yield from (
                    frame.with_columns(symbol=pl.lit(self.symbol)) if self.symbol else frame for frame in frames
                )
                return
            timed = self.kind == "daily" or self.bar_ns is not None
            for frame in sort_batches(frames, self.table):
                yield bars.without_duplicates(frame, self.table) if timed else frame

    def _find_symbol(self) -> str:
        symbol, ticker = self._options.symbol, self._rows.ticker
        # A ticker, even an unknown one, overrides titles and file names. Databento's numeric ids are ignored.
        clues = [ticker] if ticker and not ticker.isdigit() else [self._layout.titles, *self.table.file_names]
        found = next(filter(None, (instruments(clue, self._symbols) for clue in clues)), set())
        seen = found.pop() if len(found) == 1 else None
        if fund := funds(self._symbols).get(seen or ""):
            index, times = fund
            if self._options.scale is None:
                cause = f"this looks like {seen}, whose prices are about 1/{times} of {index}: say --scale {times}"
                if symbol is None:
                    raise self.table.error(f"{cause}, or --symbol {index} to take them as they are")
                self.table.warn(f"{cause} unless the reference is {seen}'s too")
            seen, self._instrument_kind = index, "fund"
        if symbol and seen and symbol != seen:
            self.table.warn(f"this looks like {seen}, but is read as {symbol}")
        if chosen := symbol or seen:
            return chosen
        raise self.table.error(
            f"cannot tell whose prices these are: say --symbol, one of {', '.join(self._symbols.all)}, "
            "or a stock such as STOCK:IBM"
        )

    def _find_kind(self, sample: pl.DataFrame) -> Literal["ticks", "quotes", "bars", "daily"]:
        times, prices, length_ns = sample["time_ns"], self._rows.prices, self._options.bar_length_ns
        if self.are_stocks and "price" in prices and (self.has_quotes or self._rows.has_conditions):
            return "ticks"
        if prices[0] in ("bid", "ask"):
            if self.is_future or self.are_stocks:
                return "quotes"
            if len(prices) == 1:
                raise self.table.error(
                    f"an index needs both bid and ask: to use the {prices[0]}, name it price in --columns"
                )
            return "ticks"
        if (column := self._layout.roles.get("rtype")) is not None:
            length_ns = length_ns or _DATABENTO_BARS_NS.get(
                "".join(self.table.head[self._layout.start][column : column + 1])
            )
        gaps = times.unique(maintain_order=True).diff().drop_nulls()
        zones = (self._rows.times.zone, ZoneInfo("UTC")) if self._rows.times.zoned else (self._rows.times.zone,)
        midnights = any((to_local(times, zone) % DAY_NS == 0).all() for zone in zones)
        days_apart = len(gaps) > 1 and (gaps >= 20 * HOUR_NS).all()
        if length_ns == DAY_NS or (length_ns is None and (midnights or (days_apart and "close" in prices))):
            if length_ns is None and (gaps > 5 * DAY_NS).sum() > len(gaps) * 2 / 3:
                raise self.table.error(
                    "the rows are a week, a month or more apart, and a halt is measured within one day: "
                    "use daily rows or, if each row is one day, say --bar-length 24h"
                )
            return "daily"
        if prices == ["price"] and length_ns is None:
            return "ticks"
        self.bar_ns = length_ns or bars.fixed_length(sample)
        if length_ns is None and (is_tick := bars.tick_condition(sample, self.bar_ns)) is not None:
            self.bar_ns, self._is_tick = None, is_tick
            return "ticks"
        if self.bar_ns is None:
            if self.are_stocks or not (gaps <= bars.LONGEST_NS).any():
                raise self.table.error("the times do not show how long a bar is: say --bar-length, like 5m")
            return "bars"
        if (gaps < self.bar_ns).any():
            self.table.warn(
                f"some bars are less than {Duration(self.bar_ns)} apart, and are cut short: check --bar-length"
            )
        if self.stamped == "open" and seem_stamped_at_close(times, self.bar_ns):
            self.table.warn(
                "the times run from one bar after the open to the bell: if each is a bar's end, say --stamped close"
            )
        return "bars"

    def _assumptions(self) -> Iterator[str]:
        rows = self._rows
        if self.kind != "daily":
            zone = rows.times.zone.key.rpartition("/")[2].replace("_", " ")
            yield (
                "Unix times"
                if rows.times.epoch_unit_ns
                else "the file's own zone"
                if rows.times.zoned
                else f"{zone} time"
            )
        if self.bar_ns:
            length = str(Duration(self.bar_ns)).removesuffix("s").replace(" ", "-")
            yield f"{length} bars stamped at their {self.stamped}"
        elif self.are_stocks and self.kind == "ticks":
            trades = "trades with conditions" if rows.has_conditions else "trades with no conditions, so all count"
            yield "quotes and " * self.has_quotes + trades
        elif self.kind == "bars":
            yield f"bars of no fixed length stamped at their {self.stamped}"
        else:
            yield (
                "daily bars"
                if self.kind == "daily"
                else "quote midpoints"
                if self.kind == "ticks" and "bid" in rows.prices
                else self.kind
            )
        if self.kind in ("bars", "daily") and len(rows.prices) < len(OHLC):
            yield f"with only {' and '.join(rows.prices)}"
        if self._layout.guessed:
            yield f"columns taken as {' '.join(sorted(self._layout.roles, key=self._layout.roles.__getitem__))}"
        if self._layout.day:
            yield f"dated {self._layout.day} by the file's name"
        if rows.order:
            yield {"dmy": "day first", "mdy": "month first", "ymd": "year first"}[rows.order]
        if rows.decimal == "comma":
            yield "decimal commas"
        if self._newest_first:
            yield "newest first"
        if rows.ticker:
            yield f"rows of {quoted(rows.ticker)}"
        if self._options.scale:
            yield f"prices times {self._options.scale.normalize():f}"
        yield from self.table.assumed

    def _on_24_hours(self) -> Iterator[pl.DataFrame]:
        """Yield the batches in file order, with any times of a 12-hour clock corrected."""
        rows, hours = self._rows, self._options.clock_hours
        if hours == "24" or rows.times.zoned or rows.has_am_or_pm:
            return iter(rows)
        return with_afternoons(
            iter(rows),
            self.table,
            rows.times.zone,
            stated=hours == "12",
            newest_first=self._newest_first,
            is_future=self.is_future,
        )

    def _with_zone_check(self, frames: Iterator[pl.DataFrame]) -> Iterator[pl.DataFrame]:
        """Yield the batches, and check the time zone once enough distinct minutes are seen, or at the end."""
        if self._rows.times.zoned:
            yield from frames
            return
        minutes: set[int] = set()
        for frame in frames:
            minutes.update((frame["time_ns"] // MINUTE_NS).rle().struct.field("value").head(ZONE_CHECK_MINUTES))
            if len(minutes) >= ZONE_CHECK_MINUTES:
                self._check_zone(minutes)
                yield frame
                yield from frames
                return
            yield frame
        self._check_zone(minutes)

    def _check_zone(self, minutes: set[int]) -> None:
        instants = pl.Series(list(minutes), dtype=pl.Int64) * MINUTE_NS
        length_ns = (self.bar_ns or 0) * (1 if self.stamped == "open" else -1)
        if mismatch := zone_mismatch(
            instants, length_ns, self._rows.times.zone, "future" if self.is_future else self._instrument_kind
        ):
            cause, better_zone = mismatch
            if self._rows.stated_zone is None:
                raise self.table.error(f"{cause}: name the file's zone with --tz")
            if better_zone:
                self.table.warn(f"{cause}: check --tz")

    def _normalise(self, frame: pl.DataFrame) -> pl.DataFrame:
        """Convert a batch to the output columns for this kind of file."""
        if self.kind == "quotes":
            absent = [pl.lit(None, pl.Int64).alias(side) for side in ("bid", "ask") if side not in frame.columns]
            return frame.with_columns(absent).select("line", "time_ns", "bid", "ask", _LABELS)
        if self.are_stocks and self.has_quotes:
            return _quotes_then_trades(frame)
        if "bid" in frame.columns:
            frame = frame.select("line", "time_ns", price=(pl.col("bid") + pl.col("ask")) // 2)
            return self.table.skip(frame, pl.col("price").is_null(), "a side of the quote is empty")
        if self.kind == "ticks":
            if self._is_tick is None:
                return frame
            for line in frame.filter(~self._is_tick)["line"]:
                raise self.table.error("this is a bar, but the first rows were ticks: say --bar-length", line)
            return frame.select("line", "time_ns", _LABELS, price=self._rows.prices[-1])
        # An incomplete daily bar is filled in, not skipped, because the next day needs its close as a reference.
        frame = bars.complete(frame, [] if self.kind == "daily" else self._filled, self.table)
        if self.kind == "daily":
            for line in frame.filter(pl.col("high") == pl.col("low"))["line"].head(int(self.has_lows)):
                self.table.warn("a day whose high equals its low gives only a close, so a fall may be missed", line)
            # A stock's daily bar has to be merged with other rows, so it takes the time at which it is played.
            return frame.with_columns(
                time_ns=self._on_trade_date(frame["time_ns"], _OPEN_NS if self.are_stocks else _NOON_NS)
            )
        return frame.with_columns(pl.col("time_ns") - (self.bar_ns or 0)) if self.stamped == "close" else frame

    def _on_trade_date(self, times: pl.Series, clock_ns: int) -> pl.Series:
        """A time of day in New York on each daily bar's trade date."""
        # Vendors stamp a day at midnight in UTC or New York, at the bell, or at 18:00 on the evening before.
        clocks = (
            to_local(times, NEW_YORK) + 6 * HOUR_NS
            if self._rows.times.zoned
            else to_local(times, self._rows.times.zone)
        )
        return from_local(clocks // DAY_NS * DAY_NS + clock_ns, NEW_YORK.key)


def _quotes_then_trades(frame: pl.DataFrame) -> pl.DataFrame:
    """Split each row that has a stock's quote and its trade into two rows. A row with no bid or ask has no quote."""
    absent = {side: pl.lit(None, pl.Int64) for side in ("bid", "ask") if side not in frame.columns}
    quotes = frame.with_columns(**absent).filter(pl.any_horizontal(pl.col("bid", "ask").is_not_null())).drop("price")
    trades = frame.drop("bid", "ask", strict=False).drop_nulls("price")
    return pl.concat([quotes, trades], how="diagonal").sort("line", maintain_order=True)
