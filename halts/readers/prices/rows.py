"""Parses a table's rows into times and prices, in file order."""

import re
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from decimal import Decimal
from typing import Literal

import polars as pl

from halts.readers.dates import fitting_orders, needs_order
from halts.readers.prices.formats.table import Table, Types, text
from halts.readers.prices.inference import OHLC, PRICES
from halts.readers.prices.layout import Layout, choose_ticker
from halts.readers.prices.numbers import MISSING, find_decimal, to_billionths, to_floats
from halts.readers.prices.stocks import are_stocks, conditions_column, is_stock
from halts.readers.prices.symbols import instruments
from halts.readers.prices.times.parsing import Times, join_date_and_time, time_of_day_unit_ns, written_dates
from halts.readers.prices.times.zones import find_stated_zone
from halts.readers.read_options import ReadOptions, names_stock
from state_machines.rules.sessions import Calendar
from state_machines.units import HOUR_NS, NEW_YORK, PRICE_CEILING, PRICE_SCALE, YEARS, quoted

SAMPLE_ROWS = 2000

_FORMULA_ERROR = r"^#[A-Z]+[?!]"  # Such as #NAME?, where a spreadsheet lacks the add-in that gave the date.
_SUMMARY = r"(?i)^\W*(total|sum|average|mean|highest|lowest|count)"


def _read_ahead(chunks: Iterator[pl.DataFrame]) -> Iterator[pl.DataFrame]:
    """Read the next chunk in a background thread while the caller processes the current chunk."""
    with ThreadPoolExecutor(1) as thread:
        coming = thread.submit(next, chunks, None)
        while (chunk := coming.result()) is not None:
            coming = thread.submit(next, chunks, None)
            yield chunk


class Rows:
    """Detects the ticker and the number and date formats from the first rows. Iteration yields parsed batches."""

    def __init__(self, table: Table, layout: Layout, options: ReadOptions, calendar: Calendar) -> None:
        self._table, self._layout = table, layout
        self._columns = self._used_columns()
        self.prices = [role for role in PRICES if role in self._columns]
        self._wanted_stock = options.symbol if names_stock(options.symbol) else None
        self._time_name = layout.names[layout.roles["time" if "time" in layout.roles else "date"]]
        self._scale = options.scale or Decimal(1)
        self._types: Types = {}
        self._clock_unit_ns: int | Literal[False] | None = False  # False until detected from the first rows.
        self._one_of_several = options.ticker is not None
        self.ticker = options.ticker if "symbol" in self._columns else None
        conditions = conditions_column(list(options.columns or layout.names), table.head[layout.start :])
        self.has_stock_column = self._has_stock_column(options, conditions is not None)
        self.are_stocks = self.has_stock_column or bool(self._wanted_stock)
        if self.are_stocks and "price" in self._columns:
            # A stock's quotes matter as well as its trades.
            sides = {side: str(layout.roles[side]) for side in ("bid", "ask") if side in layout.roles}
            self._columns |= sides | ({} if conditions is None else {"conditions": str(conditions)})
            self.prices = [*sides, "price"]
        self.has_conditions = "conditions" in self._columns
        first = next(self._cells(), None)
        if first is None:
            raise table.error("found no rows" + (f" for --ticker {quoted(self.ticker)}" if self.ticker else ""))
        if "symbol" in first.columns and self.ticker is None and not self.has_stock_column:
            first = self._choose_ticker(first, options)
        sample = first.head(SAMPLE_ROWS)
        self.decimal = options.decimal or self._find_decimal(sample)
        self.order = options.date_order or self._find_order(sample, calendar)
        try:
            self.stated_zone = options.zone or find_stated_zone(
                self._time_name, layout.names, [*table.head, []][layout.start]
            )
        except ValueError as error:
            raise table.error(f"cannot use the time zone that it names ({error}): give one with --tz") from None
        self.has_am_or_pm = text(sample["time"]).str.contains(r"(?i)\d\s*[ap]\.?m\b").any()
        self.times = Times(sample["time"], self.stated_zone or NEW_YORK, self.order or "mdy")
        # Databento's CSV gives prices in billionths, unless it was exported with decimal prices.
        if "ts_event" in layout.names and (to_floats(sample[self.prices[0]], "point") >= PRICE_SCALE).any():
            self._scale /= PRICE_SCALE
        wanted: dict[str, type[pl.DataType]] = dict.fromkeys(self.prices if self.decimal == "point" else (), pl.Float64)
        if self.times.epoch_unit_ns and "time" in self._columns and text(sample["time"]).str.contains(r"^\d+$").all():
            wanted["time"] = pl.Int64
        self._types = {self._columns[role]: dtype for role, dtype in wanted.items()}

    def _used_columns(self) -> dict[str, str]:
        roles = dict(self._layout.roles)
        last = "close" if "close" in roles else "price"
        if last in roles and roles.keys() & {"open", "high", "low"}:
            roles["close"] = roles[last]
            prices: tuple[str, ...] = OHLC
        else:
            prices = (last,) if last in roles else ("bid", "ask")
        return {role: str(roles[role]) for role in ("date", "time", "symbol", *prices) if role in roles}

    def _has_stock_column(self, options: ReadOptions, has_conditions: bool) -> bool:
        """Whether the symbol column names stocks, with no flag to say so.

        A lone ticker such as CL could be a future, so a second ticker or some other sign of a stock is needed.
        """
        if options.symbol or options.scale or "symbol" not in self._columns:
            return False
        tickers: set[str] = set()
        for cells in self._cells():
            tickers.update(self._tickers(cells.unique("symbol")).drop_nulls().str.to_uppercase())
            is_stated = options.tier is not None or any(map(names_stock, tickers))
            if len(tickers) == 1 and not is_stated and instruments(min(tickers), options.symbols):
                return False
            if not are_stocks(tickers, options.symbols):
                return False
            if len(tickers) > 1 or is_stated or has_conditions or self.ticker:
                return True
        return False

    def _cells(self) -> Iterator[pl.DataFrame]:
        """Yield the chosen instrument's unparsed rows, with the columns `line`, `time` and the prices."""
        self._table.used_columns = set(self._columns.values())
        for chunk in self._table.chunks(self._layout.start, len(self._layout.names), self._types):
            cells = pl.DataFrame({"line": chunk["line"]} | {role: chunk[name] for role, name in self._columns.items()})
            if self._layout.day:
                cells = cells.with_columns(date=pl.lit(self._layout.day))
            if "date" in cells.columns:
                cells = cells.with_columns(
                    time=self._join_date_and_time(cells) if "time" in self._columns else cells["date"]
                )
            if "symbol" in self._columns and self.ticker is not None:
                cells = self._ticker_rows(cells, self.ticker)
            if cells.height:
                yield cells

    def _join_date_and_time(self, cells: pl.DataFrame) -> pl.Series:
        if self._clock_unit_ns is False:
            self._clock_unit_ns = time_of_day_unit_ns(cells["time"])
        times = join_date_and_time(cells["date"], cells["time"], self._clock_unit_ns)
        if self._layout.day:  # Do not add the file name's date to empty rows and notes.
            return times.zip_with(text(cells["time"]).str.contains(r"^\d").fill_null(False), text(cells["time"]))
        return times

    def _tickers(self, cells: pl.DataFrame) -> pl.Series:
        """Each row's symbol. Notes, repeated headers and empty rows have none."""
        is_data = cells["time"].is_not_null()
        if cells["time"].dtype == pl.String:
            is_data = cells["time"].str.contains("[0-9]").fill_null(False)
        return text(cells["symbol"]).set(~is_data, None)

    def _choose_ticker(self, first: pl.DataFrame, options: ReadOptions) -> pl.DataFrame:
        if self._wanted_stock:  # In a file that is sorted by symbol, the stock may come late.
            for cells in self._cells():
                for ticker in self._tickers(cells.unique("symbol")).drop_nulls().sort():
                    if is_stock(ticker, self._wanted_stock):
                        self.ticker, self._one_of_several = ticker, True
                        return self._ticker_rows(cells, ticker)
        tickers = self._tickers(first).drop_nulls().str.to_uppercase().unique().sort().to_list()
        if not tickers:
            return first
        self.ticker = choose_ticker(self._table, tickers, options)
        self._one_of_several = len(tickers) > 1
        if self._one_of_several:
            self._table.warn(f"of {quoted(tickers)}, only the rows of {quoted(self.ticker)} were read")
        return self._ticker_rows(first, self.ticker)

    def _ticker_rows(self, cells: pl.DataFrame, ticker: str) -> pl.DataFrame:
        if (cells["symbol"].cast(pl.String) == ticker).all():
            return cells
        others = (self._tickers(cells).str.to_uppercase() != ticker.upper()).fill_null(False)
        if others.any() and not self._one_of_several:
            row = cells.filter(others).row(0, named=True)
            cause = f"{quoted(row['symbol'])} follows {quoted(ticker)}: choose one instrument with --ticker"
            raise self._table.error(cause, row["line"])
        return cells.filter(~others)

    def _find_decimal(self, sample: pl.DataFrame) -> str:
        decimal = find_decimal([sample[role] for role in self.prices], None if self.are_stocks else self._scale)
        if decimal is None:
            cause = f"{quoted(sample[self.prices[0]][0])} could have a decimal mark or a thousands separator"
            raise self._table.error(f"{cause}: say --decimal point or --decimal comma", sample["line"][0])
        return decimal

    def _find_order(self, sample: pl.DataFrame, calendar: Calendar) -> str | None:
        """Detect whether dates are "mdy", "dmy" or "ymd". Return None if their format is unambiguous."""
        if not any(map(needs_order, written_dates(sample["time"]))):
            return None
        dates: dict[str, None] = {}
        evenings = False
        for cells in self._cells():
            dates |= dict.fromkeys(filter(needs_order, written_dates(cells["time"])))
            evenings = evenings or cells["time"].str.contains(r"[ T](1[7-9]|2\d):|(0?[5-9]|1[01]):\S+ ?[Pp]").any()
            orders = fitting_orders(list(dates), calendar, evenings)
            # Read on until one order is left: a date like 03/03/2020 fits both orders.
            if len(orders) == 1:
                return orders[0]
        if not orders:
            return "mdy"
        # Dates written with dots, like 03.04.2020, put the day first by convention.
        if re.search(r"\d\.\d+\.\d", example := next(iter(dates))):
            return "dmy"
        cause = f"{quoted(example)} could have the day or the month first: say --date-order dmy or --date-order mdy"
        raise self._table.error(cause, sample["line"][0])

    def sample(self) -> pl.DataFrame:
        """The first rows of one instrument: in a file of many stocks, the stock that has the most."""
        first = next(iter(self))
        if self.has_stock_column:
            first = first.filter(symbol=first["symbol"].head(100 * SAMPLE_ROWS).mode().min())
        return first.head(10 * SAMPLE_ROWS).drop("symbol", "conditions", strict=False)

    def __iter__(self) -> Iterator[pl.DataFrame]:
        footer: tuple[int, object] | None = None
        empty = True
        for cells in _read_ahead(self._cells()):
            values = {role: to_floats(cells[role], self.decimal) for role in self.prices}
            values |= {"symbol": cells["symbol"]} if self.has_stock_column else {}
            values |= {"conditions": cells["conditions"]} if self.has_conditions else {}
            frame = pl.DataFrame({"line": cells["line"], "time_ns": self.times.instants(cells["time"])} | values)
            if frame["time_ns"].has_nulls():
                no_time = frame["time_ns"].is_null()
                # If most rows lack a time, the layout is wrong, as when only each day's first row has its date.
                may_skip = (no_time & frame[self.prices[-1]].is_finite()).sum() * 2 < frame.height
                note = self._footer_start(cells.filter(no_time), frame.filter(no_time), may_skip)
                footer = footer or note
                cells, frame = cells.filter(~no_time), frame.filter(~no_time)
            if footer and frame.height and frame["line"][-1] > footer[0]:
                raise self._bad_time(*footer)
            frame = self._convert_prices(*self._in_supported_range(cells, frame))
            if frame.height:
                empty = False
                yield frame
        if empty:
            cause = f"found no rows with a price and a time from {YEARS.start} on"
            raise self._bad_time(*footer) if footer else self._table.error(cause)
        if footer:
            self._table.warn("the text from here on was skipped as a footer", footer[0])

    def _in_supported_range(self, cells: pl.DataFrame, frame: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame]:
        """Drop rows before the first supported year, and refuse undated times that run past midnight."""
        times = frame["time_ns"]
        if self._layout.day and not (self.has_stock_column or times.is_sorted() or times.is_sorted(descending=True)):
            for line in frame.filter(times.diff().abs() > 12 * HOUR_NS)["line"]:
                raise self._table.error("the times pass midnight, so each row needs a date of its own", line)
        if (early := times < 0).any():
            self._table.warn(f"rows before {YEARS.start} were skipped", frame.filter(early)["line"][0])
            return cells.filter(~early), frame.filter(~early)
        return cells, frame

    def _footer_start(self, cells: pl.DataFrame, frame: pl.DataFrame, may_skip: bool) -> tuple[int, object] | None:
        """Among rows with no valid time, return the line and text of the first that could start a footer.

        Empty rows, comments and repeated headers are ignored. A priced row whose time is missing is skipped with a
        warning, if `may_skip`. Any other row that looks like data is an error.
        """
        rows = pl.DataFrame(
            {
                "line": cells["line"],
                "time": text(cells["time"]).fill_null(""),
                "filled": pl.DataFrame({role: text(cells[role]) for role in self.prices})
                .select(pl.any_horizontal(pl.all().is_not_null()))
                .to_series(),
                "priced": frame.select(pl.any_horizontal(pl.col(self.prices).is_finite())).to_series(),
            }
        )
        time = pl.col("time")
        header = " ".join(self._layout.names[int(self._columns[r])] for r in ("date", "time") if r in self._columns)
        rows = rows.filter((time != "") | pl.col("filled"), ~time.str.starts_with("#") | pl.col("priced"))
        rows = rows.filter((time != header) | pl.col("priced"))
        if may_skip:
            is_missing = (time == "") | time.str.to_lowercase().is_in(MISSING) | time.str.contains(_FORMULA_ERROR)
            rows = self._table.skip(rows, is_missing & pl.col("priced"), "the date is missing")
        looks_like_data = pl.col("priced") | time.str.contains(r"^\d[\d\W]{3}")
        bad = rows.filter(looks_like_data, ~time.str.contains(_SUMMARY))
        if bad.height:
            raise self._bad_time(*bad.row(0)[:2])
        return (rows["line"][0], rows["time"][0]) if rows.height else None

    def _bad_time(self, line: int, cell: object) -> Exception:
        hint = f" (reading dates as --date-order {self.order})" if self.order else ""
        return self._table.error(f"expected a time like 2020-03-09 09:34:13, got {quoted(cell)}{hint}", line)

    def _convert_prices(self, cells: pl.DataFrame, frame: pl.DataFrame) -> pl.DataFrame:
        """Validate the prices and convert them to billionths. Trades and bars with no last price are skipped."""
        ceiling = float(PRICE_CEILING // PRICE_SCALE / self._scale)
        floor = float(1 / self._scale / PRICE_SCALE)
        for role in self.prices:
            values = frame[role]
            bad = ~values.is_between(floor, ceiling, closed="left")
            if bad.any():
                # Vendors write 0, or the largest integer, where they have no price.
                values = values.set(values.is_in([0.0, 2.0**63]).fill_null(False), None)
                bad &= values.is_not_null()
            if bad.any():
                line, cell = cells.filter(bad).select("line", role).row(0)
                hint = (
                    f" (reading it as --decimal {self.decimal})"
                    if re.search(r"\d[.,]\d.*,|\d,\d", str(cell)) or self.decimal == "comma"
                    else ""
                )
                raise self._table.error(f"expected a positive number as the {role}, got {quoted(cell)}{hint}", line)
            frame = frame.with_columns(to_billionths(values, self._scale).alias(role))
        if self.prices[0] not in ("bid", "ask") and frame[self.prices[-1]].has_nulls():
            return self._table.skip(frame, pl.col(self.prices[-1]).is_null(), f"the {self.prices[-1]} is empty or zero")
        return frame
