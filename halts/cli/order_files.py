"""Reads a file of orders as people save it, and writes it back with verdicts as CSV that is safe in a spreadsheet."""

import csv
import io
import re
from collections.abc import Callable, Mapping
from itertools import islice
from pathlib import Path
from typing import BinaryIO

import polars as pl

from halts.errors import InputError
from halts.files import decode
from halts.history.orders import ARGUMENTS, Orders, column_names, require_columns
from halts.readers.compressed import WORKBOOKS, open_binary
from halts.readers.dates import fitting_orders, needs_order
from halts.readers.prices.formats.table import MAX_COLUMNS, MAX_TITLE_ROWS, text
from halts.readers.prices.numbers import to_floats
from halts.readers.prices.times.parsing import Times, join_date_and_time, time_of_day_unit_ns, written_dates
from halts.readers.read_options import ReadOptions
from state_machines.rules.sessions import Calendar
from state_machines.units import NEW_YORK, quoted

MAX_BYTES = 2**30
SEPARATORS = ",;\t|"
# Other headings for an argument's column. They are used only if no column has the argument's own name.
HEADINGS = {
    "time": ("timestamp", "datetime", "date_time", "order_time", "date"),
    "subject": ("symbol", "ticker", "instrument"),
    "side": ("action", "buy_sell"),
    "price": ("limit_price", "limit", "px"),
}

Rows = list[tuple[int, list[str]]]  # Each row's line number and cells.


def read_orders(
    path: Path, options: ReadOptions, renames: Mapping[str, str], calendar: Calendar, note: Callable[[str], None]
) -> tuple[pl.DataFrame, Orders]:
    """The file's cells as text under their own headings, and the orders that they hold."""
    column_names(renames)
    cells, lines = _table(path, _rows(path, options), renames)
    names = _arguments(cells.columns, renames) | dict(renames)
    try:
        require_columns(cells.columns, names, "--column {}=HEADING names another")
    except InputError as error:
        raise InputError(f"{path}: {error}") from None

    def require(name: str, is_good: pl.Series, expected: str) -> None:
        for row in (~is_good).arg_true()[:1]:
            raise InputError(
                f"{path}:{lines[row]}, column {quoted(name)}: expected {expected}, got {quoted(cells[name][row])}"
            )

    typed = {name: text(cells[name]) for name in names.values()}
    dates = [name for name in cells.columns if _key(name) == "date" and name != names["time"]]
    times, zone = _times(path, typed[names["time"]], [cells[name] for name in dates], options, calendar)
    require(names["time"], times.is_not_null(), "a date and a time like 2020-03-09 09:35:00")
    typed[names["time"]] = times
    prices = [names[argument] for argument in ("price", "bid") if argument in names]
    decimal = options.decimal or _decimal_mark(path, [typed[name] for name in prices])
    for name in prices:
        typed[name] = to_floats(typed[name], decimal)
        require(name, typed[name].is_finite().fill_null(True), "a price")
    found = ", ".join(f"{argument} from {quoted(name)}" for argument, name in names.items() if argument != _key(name))
    note("; ".join(filter(None, (f"{path}: {cells.height:,} orders with {', '.join(names)}", found, zone))))
    return cells, Orders(pl.DataFrame(typed), names, lambda row: f"{path}:{lines[row]}")


def _key(heading: str) -> str:
    return re.sub(r"[\W_]+", "_", heading.lower()).strip("_")


def _arguments(headings: list[str], renames: Mapping[str, str]) -> dict[str, str]:
    """The heading of each argument that the file has."""
    by_key = {_key(heading): heading for heading in reversed(headings) if heading not in renames.values()}
    found = {each: [by_key[key] for key in (each, *HEADINGS.get(each, ())) if key in by_key] for each in ARGUMENTS}
    return {argument: names[0] for argument, names in found.items() if names}


def _rows(path: Path, options: ReadOptions) -> Rows:
    with open_binary(path) as stream:
        data = stream.read(MAX_BYTES + 1)
    if len(data) > MAX_BYTES:
        raise InputError(f"{path}: it is larger than the limit of {MAX_BYTES >> 30} GB; use Replay.verdicts")
    if data.startswith(WORKBOOKS):
        from halts.readers.workbooks import read_sheets

        sheets = {name: sheet for name, sheet in read_sheets(path, options.sheet).items() if sheet.height}
        if len(sheets) > 1:
            raise InputError(f"{path}: the sheets {quoted(list(sheets), 200)} all hold data: choose one with --sheet")
        return [each for sheet in sheets.values() for each in enumerate(map(list, sheet.fill_null("").iter_rows()), 1)]
    content = data.decode(options.encoding, "replace").lstrip("\ufeff") if options.encoding else decode(data)
    if "\0" in content[:4096]:
        raise InputError(f"{path}: expected CSV or an Excel workbook; if it is text, name its --encoding")
    content = content.rstrip("\x1a")
    head = [line for line in islice(io.StringIO(content, newline=None), 2 * MAX_TITLE_ROWS) if line[:4] != "sep="]

    def fit(separator: str) -> tuple[int, int]:
        headings = max((len(_arguments(line.split(separator), {})) for line in head), default=0)
        return headings, sum(separator in line for line in head)

    separator = max(SEPARATORS, key=fit)
    # Padding after a closing quote is harmless, but a strict reader would refuse it.
    lines = io.StringIO(re.sub(rf'" +(?=[{separator}\r\n]|$)', '"', content), newline=None)
    reader, rows, line = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True), [], 1
    try:
        for row in reader:
            rows.append((line, row))
            line = reader.line_num + 1
    except csv.Error:
        raise InputError(f"{path}:{line}: a quote is opened here and not closed at the end of a cell") from None
    return rows


def _table(path: Path, rows: Rows, renames: Mapping[str, str]) -> tuple[pl.DataFrame, list[int]]:
    """Skips titles, comments, empty rows and repeats of the headings."""
    rows = [(line, row) for line, row in rows if any(map(str.strip, row)) and not row[0].startswith("# ")]
    if not rows:
        raise InputError(f"{path}: the file is empty")

    def is_heading(row: list[str]) -> bool:
        return {"time", "subject"} <= {
            *_arguments(row, {}),
            *(k for k, v in renames.items() if v in map(str.strip, row)),
        }

    start = next((number for number, (_, row) in enumerate(rows[:MAX_TITLE_ROWS]) if is_heading(row)), 0)
    (heading_line, heading), rows = rows[start], [each for each in rows[start:] if each[1] != rows[start][1]]
    names = [name.strip() or f"column_{number}" for number, name in enumerate(heading, 1)]
    if len(names) > MAX_COLUMNS:
        raise InputError(f"{path}:{heading_line}: the limit is {MAX_COLUMNS:,} columns")
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"{path}:{heading_line}: several columns are named {quoted(name)}")
    for line, row in rows:
        if any(map(str.strip, row[len(names) :])):
            raise InputError(
                f"{path}:{line}: expected {len(names)} cells, got {len(row)}; a cell with a comma needs quotes"
            )
    columns = {name: [row[at] if at < len(row) else "" for _, row in rows] for at, name in enumerate(names)}
    return pl.DataFrame(columns, dict.fromkeys(names, pl.String)), [line for line, _ in rows]


def _times(
    path: Path, cells: pl.Series, dates: list[pl.Series], options: ReadOptions, calendar: Calendar
) -> tuple[pl.Series, str]:
    """The instants, and a remark on the zone if it was assumed. A cell that gives no time of day becomes null."""
    if dates and not written_dates(cells.head(100)):
        cells = join_date_and_time(dates[0], cells, time_of_day_unit_ns(cells))
    orders = fitting_orders(list(filter(needs_order, written_dates(cells))), calendar, evenings=True)
    if len(orders) > 1 and not options.date_order:
        raise InputError(f"{path}: its dates could have the day or the month first: say --date-order dmy or mdy")
    zone = options.zone or NEW_YORK
    times = Times(cells.head(1000), zone, options.date_order or next(iter(orders), "mdy"))
    has_clock = cells.str.contains(r"\d:\d|\d{9}|\d{8}\D\d|\d{5}[.,]\d").fill_null(False)
    instants = times.instants(cells).set(~has_clock, None).cast(pl.Datetime("ns", "UTC"))
    return instants, "" if times.zoned else f"times with no zone are taken as {zone.key}"


def _decimal_mark(path: Path, columns: list[pl.Series]) -> str:
    """The comma in a price such as 1,234 could mark decimals or thousands, so another cell has to show which."""
    cells = pl.concat([pl.Series(dtype=pl.String), *columns])
    if cells.str.contains(r",(\d{1,2}|\d{4,})\D*$|\.\d{3},").any():
        return "comma"
    if cells.str.contains(",", literal=True).any() and not cells.str.contains(r"\.(\d{1,2}|\d{4,})\D*$|,\d{3}\.").any():
        raise InputError(
            f"{path}: a comma in its prices could mark decimals or thousands: say --decimal point or comma"
        )
    return "point"


def write_verdicts(cells: pl.DataFrame, verdicts: pl.DataFrame, out: BinaryIO) -> None:
    """A cell that a spreadsheet could take for a formula gets a leading quote, unless it is a plain number."""

    def safe(column: pl.Series) -> pl.Series:
        column = column.str.replace_all(r"[\p{Cc}\p{Cf}\u2028\u2029]", " ")
        is_formula = column.str.contains(r"^\s*[=+@-]") & ~column.str.contains(r"^[+-]?\d+([.,]\d+)?$")
        return ("'" + column).zip_with(is_formula, column).replace("", None).alias(column.name)

    table = pl.DataFrame([safe(column) for column in cells if column.name not in verdicts.columns]).hstack(verdicts)
    for rows in (safe(pl.Series(table.columns)).to_frame().transpose(), *table.iter_slices()):
        out.write(rows.write_csv(include_header=False).encode())
