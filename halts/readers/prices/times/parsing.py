"""Converts columns of dates and times to instants."""

import re
from contextlib import suppress
from datetime import date
from itertools import product
from zoneinfo import ZoneInfo

import polars as pl

from halts.parsing import ZONE_NAMES
from halts.readers.dates import HISTORY, parse_date
from halts.readers.prices.formats.table import text
from state_machines.units import HOUR_NS, MINUTE_NS, SECOND_NS

DAY_NS = 24 * HOUR_NS

_EPOCH = date(1970, 1, 1)
_START_NS, _END_NS = ((date(year, 1, 1) - _EPOCH).days * DAY_NS for year in (HISTORY.start, HISTORY.stop))
_EARLIEST_EPOCH_S = 10**8  # 1973. For Unix times after this, a number's magnitude shows its unit.
_EXCEL_DAYS = (_EPOCH - date(1899, 12, 30)).days
_FIRST_SERIAL = 10_000  # 1927 as a spreadsheet serial date. Smaller numbers are not taken as dates.

_PARTS = (
    r"(?i)^(?<date>\d{8}|(?:[a-z]+[ ,.]+)?(?:\d{1,4}[-/. 年]+\d\d?[-/. 月]+\d{1,4}日?"
    r"|\d{1,4}[-/. ]*[a-z]+[-/., ]*\d{1,4}|[a-z]+[-/. ]+\d\d?[a-z]*[-/., ]+\d{2,4}))"
    r"(?:(?:[T_:,\s-]+| at )(?<hour>\d\d?)[:.]?(?<minute>\d\d)(?:[:.]?(?<second>\d\d)(?:[.,: ]?(?<fraction>\d{1,9}))?)?"
    r"\s*(?:(?<half>[ap])\.?m\.?)?\s*(?<zone>[a-z+-].*)?)?$"
).replace(r"\d", "[0-9]")
_COMPACT = r"^((?:19|20)\d\d[01]\d[0-3]\d)(\d{4}|\d{6}|\d{9})$"
_FAST_DATES = ("%Y-%m-%d", "%m/%d/%Y", "%d/%m/%Y", "%d.%m.%Y", "%Y.%m.%d", "%Y/%m/%d", "%Y%m%d")
_FAST_CLOCKS = ("%H:%M:%S%.f", "%H:%M:%S%.f%#z", "%H:%M:%S%.f GMT%z", "%H:%M", "%H%M%S")


def time_of_day_unit_ns(clocks: pl.Series) -> int | None:
    """The unit of a time column that counts from midnight, or None if the column has clock times such as 093000."""
    counts = text(clocks).str.replace(",", ".").cast(pl.Float64, strict=False).drop_nulls()
    largest = counts.quantile(0.9) or 0
    digits = counts.cast(pl.Int64, strict=False) // (1000 if largest >= 10**6 else 1)
    impossible = (digits % 100 >= 60) | (digits // 100 % 100 >= 60) | (digits >= 240_000)
    if not 0 < largest < 1 and impossible.sum() * 10 <= len(counts):
        return None
    units = (DAY_NS, SECOND_NS) if largest < 240_000 else (10**6,)
    return next((unit for unit in units if largest * unit < DAY_NS), None)


def join_date_and_time(dates: pl.Series, clocks: pl.Series, unit_ns: int | None) -> pl.Series:
    """Combine a date column and a time column into one text column.

    Spreadsheets add midnight to dates and a dummy date to times, so both additions are removed first.
    """
    dates, clocks = text(dates), text(clocks)
    if (dates.str.len_bytes() > 10).any():
        dates = dates.str.replace(r"[ T]00:00(:00(\.0+)?)?$", "")
        clocks = clocks.str.replace(r"^1(899|900)-\d\d-\d\d ", "")
    if (dates.str.len_bytes() == 5).any():
        days = dates.str.extract(r"^([0-9]{5})$").cast(pl.Int32) - _EXCEL_DAYS
        dates = days.cast(pl.Date).cast(pl.String).fill_null(dates)
    if unit_ns:
        counts = clocks.str.replace(",", ".").cast(pl.Float64, strict=False) * float(unit_ns)
        step = 10**6 if unit_ns == DAY_NS else 1  # Spreadsheets keep milliseconds.
        counted = (_within(counts, 0, DAY_NS - step) / step).round().cast(pl.Int64) * step
        clocks = counted.cast(pl.Time).dt.to_string("%T%.f").fill_null("?" + clocks)
    elif not clocks.str.contains(":", literal=True).any():
        # Restore the leading zeros that 093000 and 0930 lose when stored as numbers.
        longest = max(clocks.filter(clocks.str.contains(r"^\d+$")).str.len_bytes().unique(), default=0)
        clocks = clocks.str.zfill(4 if longest <= 4 else 6 if longest <= 6 else 9)
    return dates + " " + clocks.fill_null("?")


def written_dates(cells: pl.Series) -> list[str]:
    """The distinct dates as they are written, in the file's order."""
    cells = text(cells)
    # Parse one cell for each date and hour, which is far cheaper than parsing every tick.
    hours = cells.str.splitn(":", 2).struct[0]
    return _parts(cells.filter(hours.is_first_distinct()))["date"].drop_nulls().unique(maintain_order=True).to_list()


def _parts(cells: pl.Series) -> pl.DataFrame:
    return text(cells).str.replace(_COMPACT, "$1 $2").str.extract_groups(_PARTS).struct.unnest()


def to_local(instants: pl.Series, zone: ZoneInfo) -> pl.Series:
    """Convert instants to wall-clock times in `zone`, as nanoseconds since 1970-01-01 00:00 on that clock."""
    zoned = instants.cast(pl.Datetime("ns", "UTC")).dt.convert_time_zone(zone.key)
    return zoned.dt.replace_time_zone(None).cast(pl.Int64)


def from_local(clocks: pl.Series, zone: str) -> pl.Series:
    """Convert wall-clock times in `zone` to instants. Times skipped by daylight saving become null."""

    def convert(clocks: pl.Series) -> pl.Series:
        # The hour that repeats in autumn falls on a weekend, when nothing trades.
        naive = clocks.cast(pl.Datetime("ns"))
        return naive.dt.replace_time_zone(zone, ambiguous="earliest", non_existent="null").cast(pl.Int64)

    # Clocks never change twice in a week, so one offset nearly always serves a whole batch of ticks.
    ends = pl.Series([clocks.min(), clocks.max()], dtype=pl.Int64)
    first, last = convert(ends) - ends
    if first is not None and first == last and ends[1] - ends[0] < 7 * DAY_NS:
        return clocks + int(first)
    return convert(clocks)


class Times:
    """Parses a column of times in the format detected from a sample. Cells that cannot be parsed become null."""

    def __init__(self, sample: pl.Series, zone: ZoneInfo, order: str) -> None:
        self.zone, self._order = zone, order
        self._formats: list[str] = []
        self.epoch_unit_ns: int | None = None
        self._first_epoch_ns = _EARLIEST_EPOCH_S * SECOND_NS
        self._serial = False
        parts = _parts(sample)
        if isinstance(sample.dtype, pl.Datetime):
            self.zoned = sample.dtype.time_zone is not None
        elif parts["date"].count() * 2 >= text(sample).count():
            self.zoned = parts["zone"].count() * 2 > parts["date"].count()
            self._formats = self._fast_formats(sample.filter(parts["date"].is_not_null()).head(20))
        else:
            size = text(sample).str.extract(r"^-?(\d+)").cast(pl.Float64, strict=False).quantile(0.5) or 0
            units = [unit for unit in (SECOND_NS, 10**6, 1000, 1) if size * unit >= _EARLIEST_EPOCH_S * SECOND_NS]
            self.epoch_unit_ns = min(units, default=None)
            if text(sample).str.starts_with("-").any():
                self._first_epoch_ns = _START_NS
            self._serial = _FIRST_SERIAL < size < _EXCEL_DAYS + _END_NS // DAY_NS
            self.zoned = bool(units)

    def _fast_formats(self, cells: pl.Series) -> list[str]:
        """The strptime formats that give the same result on `cells` as the slower general parser, fastest first."""
        if cells.dtype != pl.String or cells.is_empty():
            return []
        expected = self._from_text(cells)

        def agrees(form: str) -> bool:
            return (got := self._from_format(cells, form)) is not None and got.equals(expected)

        wrong_start = "%m" if self._order == "dmy" else "%d"
        dates = (form for form in _FAST_DATES if not form.startswith(wrong_start))
        form = next(filter(agrees, map("".join, product(dates, " T", _FAST_CLOCKS))), None)
        if form is None:
            return []
        # polars is six times as fast when every field has a fixed width.
        exact = {form.replace("%.f", digits).replace("%#z", "Z") for digits in ("", ".%3f", ".%6f", ".%9f")}
        return [*filter(agrees, exact - {form}), form]

    def instants(self, cells: pl.Series) -> pl.Series:
        if isinstance(cells.dtype, pl.Datetime):
            unit_ns = {"ms": 10**6, "us": 1000, "ns": 1}[cells.dtype.time_unit]
            counted = _within(cells.cast(pl.Int64), _START_NS // unit_ns, _END_NS // unit_ns) * unit_ns
            return counted if self.zoned else from_local(counted, self.zone.key)
        if self.epoch_unit_ns:
            return _from_epoch(cells, self.epoch_unit_ns, self._first_epoch_ns)
        if self._serial:
            days = text(cells).str.replace(",", ".").cast(pl.Float64, strict=False) - _EXCEL_DAYS
            milliseconds = (
                (_within(days, _FIRST_SERIAL - _EXCEL_DAYS, _END_NS // DAY_NS) * 86_400_000).round().cast(pl.Int64)
            )
            return from_local(milliseconds * 10**6, self.zone.key)
        for form in self._formats:
            if (instants := self._from_format(cells, form)) is not None:
                return instants
        # Consecutive ticks often share a time, so parse each run of equal cells once.
        return self._from_text(cells.rle().struct.field("value")).gather(cells.rle_id())

    def _from_format(self, cells: pl.Series, form: str) -> pl.Series | None:
        parsed = cells.str.to_datetime(form, time_unit="ns", strict=False, cache=False).cast(pl.Int64)
        if _within(parsed, 0, _END_NS).null_count() > cells.null_count():
            return None
        # A year like 2620 overflows int64 nanoseconds and wraps round. Reparse the batch's earliest and latest cells in
        # milliseconds to detect that.
        ends = cells.gather([parsed.arg_min() or 0, parsed.arg_max() or 0])
        if (ends.str.to_datetime(form, time_unit="ms", strict=False).cast(pl.Int64) > _END_NS // 10**6).any():
            return None
        return parsed if form.endswith(("z", "Z")) else from_local(parsed, self.zone.key)

    def _from_text(self, cells: pl.Series) -> pl.Series:
        parts = _parts(cells)
        dates = {written: parse_date(written, self._order, HISTORY) for written in parts["date"].drop_nulls().unique()}
        days = {written: (day - _EPOCH).days for written, day in dates.items() if day}
        hour, minute, second = (pl.col(name).cast(pl.Int64).fill_null(0) for name in ("hour", "minute", "second"))
        half = pl.col("half").str.to_lowercase()
        clocks = parts.select(
            pl.when(hour <= pl.when(half.is_null()).then(23).otherwise(12), minute < 60, second < 60).then(
                pl.col("date").replace_strict(days, default=None, return_dtype=pl.Int64) * DAY_NS
                + pl.when(half.is_null()).then(hour).otherwise(hour % 12 + 12 * (half == "p")) * HOUR_NS
                + minute * MINUTE_NS
                + second * SECOND_NS
                + pl.col("fraction").str.pad_end(9, "0").cast(pl.Int64).fill_null(0)
            )
        ).to_series()
        zones = parts["zone"].fill_null("")
        instants = clocks.clear(len(clocks))
        # Limit the work on a damaged file: rows in any zone after the first 32 stay null.
        for written in zones.unique(maintain_order=True).head(32):
            instants = self._in_zone(clocks, written).zip_with(zones == written, instants)
        return instants

    def _in_zone(self, clocks: pl.Series, written: str) -> pl.Series:
        if offset := re.fullmatch(r"(?:GMT|UTC)? ?([+-])(1[0-4]|0?\d):?([0-5]\d)?(?: ?[A-Z(\[].*)?", written.upper()):
            sign, hours, minutes = offset.groups("0")
            return clocks - int(sign + "1") * (int(hours) * HOUR_NS + int(minutes) * MINUTE_NS)
        with suppress(pl.exceptions.ComputeError):
            return from_local(clocks, ZONE_NAMES.get(written.upper(), written or self.zone.key))
        return clocks.clear(len(clocks))


def _within(values: pl.Series, low: int, high: int) -> pl.Series:
    """Replace values outside [low, high) with null."""
    ends = pl.Series([values.min(), values.max()], dtype=values.dtype)
    if not values.dtype.is_float() and ends.is_between(low, high, closed="left").all():
        return values
    return values.set(~values.is_between(low, high, closed="left").fill_null(True), None)


def _from_epoch(cells: pl.Series, unit_ns: int, first_ns: int) -> pl.Series:
    limits = first_ns // unit_ns, _END_NS // unit_ns
    if cells.dtype.is_integer():
        return _within(cells.cast(pl.Int64, strict=False), *limits) * unit_ns
    if cells.dtype.is_float():
        cells = cells.cast(pl.Decimal(38, 6), strict=False)
    # Parse as text, because a float cannot hold nanosecond precision.
    cells = text(cells)
    if cells.str.contains(r"^[0-9]{1,19}(\.[0-9]{1,9})?$").all():  # A fast path that avoids regex capture groups.
        instants = cells.cast(pl.Decimal(38, 9)).to_physical() // (SECOND_NS // unit_ns)
        return _within(instants.cast(pl.Int64, strict=False), first_ns, _END_NS)
    parts = cells.str.extract_groups(r"^(-?[0-9]+)(?:[.,]([0-9]{0,9})[0-9]*)?$").struct.unnest()
    billionths = parts["2"].str.pad_end(9, "0").cast(pl.Int64).fill_null(0)
    return _within(parts["1"].cast(pl.Int64, strict=False), *limits) * unit_ns + billionths // (SECOND_NS // unit_ns)
