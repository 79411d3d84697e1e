"""Infers what a column holds from its values, for files whose headings are missing or unknown."""

import re
from contextlib import suppress
from itertools import pairwise, permutations, takewhile

from halts.readers.prices.formats.table import Row
from halts.readers.prices.numbers import MISSING

OHLC = ("open", "high", "low", "close")
PRICES = (*OHLC, "price", "bid", "ask")

NUMBER = re.compile(r"[\s$=\"'+-]*\d[\d.,'\s]*(?:[eE][+-]?\d+)?[\s$\"]*")
_TIMESTAMP = re.compile(
    r"\W*(?:[^\W\d]{3,9}\W+)?(?:\d{1,4}[-/.]\d\d?[-/.]\d\d|\d{4}[-/.年]\d\d?[-/.月]\d|(?:1[7-9]|20)\d\d[01]\d[0-3]\d"
    r"|\d{9}|\d\d?\W*[^\W\d]{3,9}\W*\d\d|[^\W\d]{3,9}\W+\d\d?\w{0,2}\W+\d\d)[^;|\t]*"
)
_CLOCK = re.compile(r"\s*\d\d?:\d\d(?::\d\d(?:[.,:]\d+)?)?\s*[A-Za-z.]*(?:[+-][\d:]+)?\s*")
_COUNT = re.compile(r"\d{5,9}(?:\.\d+)?")  # A time of day as a number: a count since midnight, or HHMMSS.
_DATE_IN_NAME = re.compile(
    r"(?<!\d)(?:(?:19|20)\d\d([-_.]?)[01]\d\1[0-3]\d|\d\d?[-_.]\d\d?[-_.](?:19|20)\d\d"
    r"|\d\d?[-_ ]?(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*[-_ ]?(?:19|20)\d\d)(?!\d)",
    re.IGNORECASE | re.ASCII,
)
_USUALLY = 0.8


def is_data(row: Row) -> bool:
    """Whether a row has a time in one cell and a number in another."""
    cells = [(index, cell) for index, cell in enumerate(row) if len(cell) < 60]
    numbers = {index for index, cell in cells if NUMBER.fullmatch(cell)}
    return any(
        numbers - {index}
        for index, cell in cells
        if _TIMESTAMP.fullmatch(cell) or _CLOCK.fullmatch(cell) or (not index and _COUNT.fullmatch(cell))
    )


def is_filled(data: list[Row], column: int) -> bool:
    return any(_magnitude(row[column]) for row in data)


def is_text(data: list[Row], column: int) -> bool:
    """Whether a column holds words or tickers, and so cannot hold prices whatever its heading says."""
    cells = [cell for row in data if (cell := row[column]) and cell.lower() not in MISSING]
    return bool(cells) and all(re.match(r"(?!US[D$])\W*[^\W\d]", cell) for cell in cells)


# Times


def dates_in(name: str) -> list[str]:
    return sorted({found[0].replace("_", "-") for found in _DATE_IN_NAME.finditer(name)})


def is_time_of_day(cell: str, days: list[str]) -> bool:
    """Whether a cell is a time with no date. A bare number counts only if the file's name supplies `days`."""
    if not days or not re.fullmatch(r"\d{1,9}([.,]\d+)?", cell):
        return _CLOCK.fullmatch(cell) is not None
    # Rule out dates: a spreadsheet serial date within five years of the file name's year, or one like 20200309.
    year, size = int(re.findall(r"(?:19|20)\d\d", days[0])[0]), _magnitude(cell)
    is_date = abs(1900 + size / 365.25 - year) < 5 or (len(cell) == 8 and _TIMESTAMP.fullmatch(cell))
    return size < 240_000_000 and not is_date


def time_columns(data: list[Row], named: dict[str, int], free: list[int], names: Row) -> dict[str, int]:
    """Find the date and time columns. `named` has those known by heading; the rest are sought among `free`."""
    if len(named) == 2:
        return named
    first = data[0]
    columns = [*named.values(), *free]
    clock = next((i for i in columns if _usually([bool(_CLOCK.fullmatch(row[i])) for row in data])), None)
    # A long number may be a trade size, so treat it as a timestamp only if there is no time-of-day column.
    timestamps = [
        i for i in columns if _TIMESTAMP.fullmatch(first[i]) and not (clock is not None and _magnitude(first[i]) >= 1e8)
    ]
    if named and clock not in named.values():
        timestamps = list(named.values())
    if not timestamps:
        clock = 0 if clock is None and 0 in free and _COUNT.fullmatch(first[0]) else clock
        return {} if clock is None else {"time": clock}
    day = timestamps[0]
    if not re.search(r"(?<!0)[1-9]\d?:\d\d|0[1-9]:|:(?!00)\d\d|\d{9}|\d{8}\D\d", first[day]):
        # Skip a first column with no heading, because pandas writes row numbers there.
        beside = [i for i in (day + 1, 0) if i in free and i != day and (i or names[0])]
        clock = next((i for i in beside if _is_numeric_time_of_day(data, day, i)), None) if clock is None else clock
        if clock is not None:
            return {"date": day, "time": clock}
    return named or {"time": day}


def _is_numeric_time_of_day(data: list[Row], day: int, column: int) -> bool:
    """Whether a column of integers mostly moves in one direction within each day, as times of day do."""
    if not all(re.fullmatch(r"\d{1,9}", row[column], re.ASCII) for row in data):
        return False
    steps = [int(after[column]) - int(row[column]) for row, after in pairwise(data) if row[day] == after[day]]
    if not steps:
        return all(len(row[column]) in (6, 9) for row in data) and column > day
    return _usually([step >= 0 for step in steps]) or _usually([step <= 0 for step in steps])


# Prices


def bar_columns(data: list[Row], columns: list[int], known: dict[str, int]) -> dict[str, int]:
    """Find four adjacent columns whose values behave as open, high, low and close, and agree with `known`."""
    sizes = {i: [_magnitude(row[i]) for row in data] for i in columns}
    filled = [i for i in columns if any(sizes[i])]
    # OHLC order is tried first, so it wins ties. Other orders are tried only on columns that have values.
    orders: list[tuple[int, ...]] = [
        *_adjacent_fours(columns),
        *(order for four in _adjacent_fours(filled) for order in permutations(four)),
    ]

    def fit(order: tuple[int, ...]) -> float:
        if any(order[OHLC.index(role)] != column for role, column in known.items()):
            return 0
        bars = list(zip(*(sizes[i] for i in order), strict=True))
        bars = [bar for bar in bars if all(bar)] or [bar for bar in bars if any(bar)]
        return sum(map(_is_bar, bars)) / max(len(bars), 1)

    best = max(orders, key=fit, default=None)
    return dict(zip(OHLC, best, strict=True)) if best and fit(best) >= _USUALLY else {}


def _adjacent_fours(columns: list[int]) -> list[tuple[int, ...]]:
    return list(zip(columns, columns[1:], columns[2:], columns[3:12], strict=False))


def _is_bar(bar: tuple[float, ...]) -> bool:
    opening, high, low, close = bar
    if not (high or low):
        return bool(close) and not opening
    return 0.6 * high <= low <= min(opening or close, close) and max(opening, close) <= high


def tick_columns(data: list[Row], columns: list[int]) -> dict[str, int]:
    """Find a price column, a bid and an ask, or all three, at the start of `columns`. Trade sizes may follow."""
    columns = [i for i in columns if is_filled(data, i)]
    rows = [sizes for row in data if all(sizes := [_magnitude(row[i]) for i in columns[:3]])]
    if not columns or not rows:
        return {}
    near = [_usually([abs(row[i] - row[0]) <= row[0] / 4 for row in rows]) for i in range(len(rows[0]))]
    count = len(list(takewhile(bool, near)))
    if count == 1:
        steady = _usually([abs(a[0] - b[0]) <= a[0] / 4 for a, b in pairwise(rows)])
        fractions = [any(_magnitude(row[i]) % 1 for row in data) for i in columns]
        proven = len(columns) == 1 or (len(columns) < 4 and steady and fractions[0] == any(fractions))
        return {"price": columns[0]} if proven else {}
    for roles in [("price", "bid", "ask")] if count == 3 else permutations(("bid", "ask")):
        bid, ask = roles.index("bid"), roles.index("ask")
        if _usually([0 <= row[ask] - row[bid] < row[0] / 200 and row[0] <= row[ask] for row in rows]):
            return dict(zip(roles, columns, strict=False))
    return {}


def _usually(facts: list[bool]) -> bool:
    return sum(facts) >= _USUALLY * len(facts)


def _magnitude(cell: str) -> float:
    """A cell's approximate value, for use before the file's decimal mark is known. Non-numbers give 0."""
    if len(cell) >= 60 or not NUMBER.fullmatch(cell):
        return 0
    with suppress(ValueError):
        return float(cell)
    whole, places = re.findall(r"^(.*?)(?:[.,](\d*))?$", re.sub(r"[^\d.,]", "", cell))[0]
    return float(re.sub(r"\D", "", whole) + "." + (places or "0"))
