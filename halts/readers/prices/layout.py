"""Finds where a table's data starts, and each column's role: time, open, bid, symbol and so on."""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import pairwise, takewhile

from halts.readers.other_files import by_headings
from halts.readers.prices import inference
from halts.readers.prices.formats.table import MAX_COLUMNS, Row, Table
from halts.readers.prices.inference import NUMBER, OHLC, PRICES, is_data
from halts.readers.prices.stocks import is_stock
from halts.readers.prices.symbols import instruments
from halts.readers.read_options import ReadOptions
from state_machines.units import quoted

# The headings that are known for each role. If a file has several for one role, the earliest listed wins.
_NAMES = {
    "time": "tsrecv tsevent datetime timestamp time timestamps ts localtime opentime starttime bartime tradetime "
    "quotedatetime siptimestamp windowstart epoch unix unixtime dt t zeit uhrzeit zeitstempel heure hora",
    "date": "date tradedate tradingdate dtyyyymmdd observationdate dates day datum fecha data",
    "open": "open o first opening eroffnung erster ouverture apertura",
    "high": "high h hi dayhigh max highest hoch haut plushaut maximo",
    "low": "low l lo daylow min lowest tief tiefst bas plusbas minimo",
    "close": "close closelast c closing schluss schlusskurs cloture cierre adjclose adjustedclose",
    "price": "price last trade px value indexvalue level p mid settle settlement kurs preis zuletzt dernier prix cours "
    "precio ultimo",
    "bid": "bidpx00 bid bestbid geld",
    "ask": "askpx00 ask offer bestask bestoffer brief",
    "symbol": "symbol ticker sym instrument contract ric security underlyingsymbol instrumentid",
    "rtype": "rtype",
}
_ROLES = {name: (role, rank) for role, names in _NAMES.items() for rank, name in enumerate(names.split())}
_FILLER = {"price", "px", "usd", "s", "ms", "us", "ns", "utc", "gmt", "et", "est", "edt", "ct", "cst", "cdt", "ny"}

# A non-English heading for the close suggests that unrecognised columns beside it are the open, high and low.
_NON_ENGLISH_CLOSE = re.compile("schluss|ture|cierre|kurs|preis|zuletzt|dernier|prix|cours|precio|ltimo", re.IGNORECASE)
_SIZES = re.compile("vol|size|qty", re.IGNORECASE)
_HAS_DATE = re.compile(r"(?!1899|1900)\d{4}-|\d+/\d+/|\d+\.\d+\.\d{4}|\d{10}")


@dataclass
class Layout:
    start: int  # The index of the first data row.
    names: Row  # The column headings, which are empty strings if the file has no header.
    # The column index of each role.
    roles: dict[str, int] = field(default_factory=dict)
    titles: str = ""  # The text above the data, which may name the instrument.
    day: str | None = None  # The date in the file's name, for rows that have only a time of day.
    # Whether the price columns were inferred from their values instead of their headings.
    guessed: bool = False
    open_close_guessed: bool = False  # The open and the close may be the wrong way round.


def holds_prices(head: list[Row]) -> bool:
    return any(is_data(row) or ({"date", "time"} & _roles_in(row) and set(PRICES) & _roles_in(row)) for row in head)


def find_layout(table: Table, options: ReadOptions) -> Layout:
    head = table.head
    if not any(cell.strip() for row in head for cell in row):
        raise table.error("the file is empty")
    if max(map(len, head)) > MAX_COLUMNS:
        raise table.error(f"it has over {MAX_COLUMNS:,} columns")
    header, start = _find_header(head)
    data = [row for row in head[start:] if is_data(row)] or head[start : start + 1]
    if not data:
        raise table.unrecognised("found no rows with a time and a price")
    names = [] if header is None else [cell.strip() for cell in head[header]]
    # Trailing separators add empty columns, which do not count towards the width.
    width = max(len(names), len(data[0]) if not names or not "".join(data[0][len(names) :]).strip() else 0)
    data = [[cell.strip(" \"'=") for cell in (row + [""] * width)[:width]] for row in data]
    layout = Layout(start, (names + [""] * width)[:width], titles=" ".join(" ".join(row) for row in head[:start]))
    if options.columns is not None:
        if len(options.columns) > width:
            raise table.error(f"--columns has {len(options.columns)} names, but the rows have {width} cells")
        layout.roles = _assign(table, dict(enumerate(options.columns)))
    else:
        _find_roles(table, layout, data, options)
        if "symbol" in layout.roles and by_headings(names) and not set(PRICES) & _roles_in(names):
            # A list's numeric codes would pass for prices, and its halts would go unseen.
            raise table.unrecognised("no heading names a price: name the columns with --columns")
    _drop_unused_prices(layout.roles, data)
    roles = layout.roles.keys()
    if not (roles & {"time", "date"} and roles & {"close", "price", "bid", "ask"}):
        raise table.unrecognised(
            f"cannot tell which of {quoted(list(options.columns or names or data[0]), 120)} are the time and prices: "
            "name them in order, like --columns date,time,open,high,low,close",
            (start if header is None else header) + 1,
        )
    if "date" not in roles:
        layout.day = _day_in_name(table, data[0][layout.roles["time"]], start + 1)
    return layout


def _find_header(head: list[Row]) -> tuple[int | None, int]:
    """Return the indexes of the header row (None if there is no header) and of the first data row."""
    fits = [is_data(row) for row in head]
    # A title line can look like data, so require two data rows in succession, or a data row that is the last row.
    first = next((i for i, pair in enumerate(pairwise([*fits, True])) if all(pair)), None)
    # An instrument's name can be the heading of its price column, as in "Date,SP500".
    scores = [
        0 if fits[index] or _is_ticker_row(row) else len(_roles_in(row)) + any(map(instruments, row[1:])) / 2
        for index, row in enumerate(head[:first])
    ]
    if max(scores, default=0) > 1:
        header = scores.index(max(scores))
        notes = takewhile(lambda row: _is_ticker_row(row) or not re.search(r"\d", "".join(row)), head[header + 1 :])
        return header, header + 1 + len(list(notes))
    if not any(fits):
        return None, len(head)
    start = fits.index(True)
    last = max((i for i in range(start) if any(head[i])), default=None)
    if last is None or sum(map(bool, head[last])) < max(2, sum(map(bool, head[start])) - 1):
        return None, start
    # A full row just above the data is a header with unknown headings. If the row contains a number, it is treated as
    # malformed data instead, so that it gets reported.
    return (None, last) if any(map(NUMBER.fullmatch, head[last])) else (last, start)


def _is_ticker_row(row: Row) -> bool:
    """Whether this is the second header row that yfinance writes, which gives each column's ticker."""
    return any(cell.strip().lower() == "ticker" for cell in row) and not _roles_in(row) & set(PRICES)


def _roles_in(row: Iterable[str]) -> set[str]:
    return {known[0] for cell in row if (known := _role(cell))}


def _role(name: str) -> tuple[str, int] | None:
    """The role that a heading names and the rank of the match (lower is better), or None for an unknown heading."""
    plain = unicodedata.normalize("NFKD", name[:100]).encode("ascii", "ignore").decode()
    words = re.findall(r"[a-z0-9]+", re.sub(r"\(.*\)|\[.*\]", "", plain).lower())
    core = [word for word in words if word not in _FILLER and not instruments(word)]
    for penalty, key in enumerate(("".join(words), "".join(core), "".join(core).removesuffix("price"))):
        if key in _ROLES:
            role, rank = _ROLES[key]
            return role, 3 * rank + penalty
    return ("price", 100) if "price" in words and not core else None


def _assign(table: Table, names: dict[int, str]) -> dict[str, int]:
    """Map each role to the column with the best heading for it. A tie between two columns is an error."""
    found = sorted((*known, index) for index, name in names.items() if (known := _role(name)))
    roles: dict[str, int] = {}
    for (role, rank, index), following in pairwise([*found, ("", 0, 0)]):
        if role not in roles and following[:2] == (role, rank):
            both = f"{quoted(names[index])} and {quoted(names[following[2]])}"
            raise table.error(f"the columns {both} could both be the {role}: say which is with --columns")
        roles.setdefault(role, index)
    return roles


def _find_roles(table: Table, layout: Layout, data: list[Row], options: ReadOptions) -> None:
    """Set `layout.roles` from the headings, and infer any missing roles from the values."""
    names = dict(enumerate(layout.names))
    # yfinance puts "Price" above its date column, and the real heading two rows further down.
    for index, cell in enumerate(table.head[layout.start - 1][: len(names)] if any(layout.names) else []):
        if _roles_in([cell]) & {"time", "date"} and not _roles_in(names.values()) & {"time", "date"}:
            names[index] = cell
    named = _assign(table, {i: name for i, name in names.items() if _roles_in([name]) & {"time", "date"}})
    free = [i for i, name in names.items() if not _role(name) and not _SIZES.search(name)]
    times = inference.time_columns(data, named, free, layout.names)
    # A column of text loses its heading, unless the heading is the symbol's.
    names = {
        i: "" if inference.is_text(data, i) and "symbol" not in _roles_in([name]) else name
        for i, name in names.items()
        if i not in times.values()
    }
    names = _instrument_columns(table, layout, names, options)
    layout.roles = roles = {
        role: i for role, i in _assign(table, names).items() if role not in ("time", "date")
    } | times
    if "bid" in roles and layout.names[roles["bid"]] == "bid_px_00":
        roles.pop("price", None)  # In Databento's order book data, `price` is an order's price, not a trade's.
    if {"time", "date"} <= roles.keys() and _HAS_DATE.match(data[0][roles["time"]]):
        del roles["date"]
    if times:
        _infer_price_columns(layout, data, [i for i in free if i in names and i not in roles.values()])


def _infer_price_columns(layout: Layout, data: list[Row], free: list[int]) -> None:
    """Infer the price and symbol columns from the values in the `free` (unassigned) columns."""
    roles = layout.roles
    after = max(roles.get("time", 0), roles.get("date", 0))
    last = roles.get("close", roles.get("price"))
    if last is None and roles.keys() & {"bid", "ask"}:
        return
    may_be_bar = last is None or roles.keys() & {"open", "high", "low"} or _NON_ENGLISH_CLOSE.search(layout.names[last])
    if not may_be_bar or (last is not None and {"high", "low"} <= roles.keys()):
        return
    known = {role: roles[role] for role in OHLC if role in roles} | ({} if last is None else {"close": last})
    found = inference.bar_columns(data, sorted({*free, *known.values()}), known)
    layout.open_close_guessed = bool(found) and not known.keys() & {"open", "close"}
    if not found and not known:
        found = inference.tick_columns(data, [i for i in free if i > after])
    if found:
        layout.guessed = True
        roles.pop("price", None)
        roles |= found
        if "symbol" not in roles:
            first, before = data[0], min(roles.get("time", after), roles.get("date", after)) - 1
            tickers = [i for i in free if instruments(first[i]) or (i == before and re.search("(?i)[A-Z]", first[i]))]
            roles |= {"symbol": tickers[0]} if tickers else {}


def _drop_unused_prices(roles: dict[str, int], data: list[Row]) -> None:
    """Drop a close or price column that is always empty or zero, if another price column has values."""
    if {"close", "price"} <= roles.keys() and not roles.keys() & {"high", "low"}:
        closes, prices = ({row[roles[role]] for row in data} for role in ("close", "price"))
        if len(closes) == 1 < len(prices):  # A constant close beside a changing price is yesterday's close.
            del roles["close"]
    filled = [
        role for role in ("close", "price", "bid", "ask") if role in roles and inference.is_filled(data, roles[role])
    ]
    for role in ("close", "price"):
        if filled and role not in filled:
            roles.pop(role, None)


def _day_in_name(table: Table, time: str, line: int) -> str | None:
    """The date in the file's name if `time` is only a time of day, or None if the rows have their own dates."""
    days = next(filter(None, map(inference.dates_in, table.file_names)), [])
    if not inference.is_time_of_day(time, days):
        return None
    if len(days) != 1:
        raise table.error(
            f"{quoted(time)} has no date: add a column of dates, or put one date in the file's name, "
            "like spx_2020-03-09.csv",
            line,
        )
    return days[0]


def _instrument_columns(table: Table, layout: Layout, names: dict[int, str], options: ReadOptions) -> dict[int, str]:
    """Keep only the chosen instrument's columns, in a file that has several instruments side by side.

    The instruments are named in a row of tickers, or in the header itself.
    """
    tickers = next(filter(_is_ticker_row, table.head[: layout.start]), [])
    owners = {i: cell.strip() for i, cell in enumerate(tickers) if _roles_in([names.get(i, "")]) & set(PRICES)}
    if not _roles_in(names.values()) & set(PRICES):
        owners = {i: name for i, name in names.items() if name and not _role(name)}
        if len(owners) > 1:
            owners = {
                i: name
                for i, name in owners.items()
                if instruments(name, options.symbols) or name == options.ticker or is_stock(name, options.symbol)
            }
        names |= {i: "price" for i, name in owners.items() if not _SIZES.search(name)}
    if owners:
        layout.titles = choose_ticker(table, sorted(set(owners.values())), options)
        names = {i: name for i, name in names.items() if owners.get(i, layout.titles) == layout.titles}
    return names


def _is_chosen(ticker: str, options: ReadOptions) -> bool:
    return options.symbol in instruments(ticker, options.symbols) or is_stock(ticker, options.symbol)


def choose_ticker(table: Table, tickers: list[str], options: ReadOptions) -> str:
    if options.ticker is not None:
        fitting = [ticker for ticker in tickers if ticker.lower() == options.ticker.lower()]
        if not fitting:
            raise table.error(f"--ticker {quoted(options.ticker)} is not one of {quoted(tickers, 120)}")
    else:
        fitting = [ticker for ticker in tickers if len(tickers) == 1 or _is_chosen(ticker, options)]
    if len(fitting) != 1:
        raise table.unrecognised(f"it holds several instruments, {quoted(tickers, 120)}: choose one with --ticker")
    return fitting[0]
