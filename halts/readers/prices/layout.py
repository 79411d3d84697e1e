"""Where a table's data starts, and what each column holds."""

import re
import unicodedata
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import pairwise, takewhile

from halts.readers.prices.symbols import instruments
from halts.readers.prices.table import MAX_COLUMNS, Row, Table
from halts.readers.read_options import ReadOptions
from state_machines.units import quoted

OHLC = ("open", "high", "low", "close")
PRICES = (*OHLC, "price", "bid", "ask")

# Where a file has several names for one role, the earliest here wins.
_NAMES = {
    "time": "tsrecv tsevent datetime timestamp time timestamps ts localtime opentime starttime bartime tradetime "
    "quotedatetime siptimestamp windowstart epoch unix unixtime dt t zeit uhrzeit zeitstempel heure hora",
    "date": "date tradedate tradingdate dtyyyymmdd observationdate dates day datum fecha data",
    "open": "open o first opening eroffnung erster ouverture apertura",
    "high": "high h max highest hoch haut plushaut maximo",
    "low": "low l min lowest tief bas plusbas minimo",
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

_MOMENT = re.compile(
    r"\W*(?:[^\W\d]{3,9}\W+)?(?:\d{1,4}[-/.]\d\d?[-/.]\d\d|\d{4}[-/.]\d\d?[-/.]\d|(?:19|20)\d\d[01]\d[0-3]\d|\d{9}"
    r"|\d\d?\W*[^\W\d]{3,9}\W*\d\d|[^\W\d]{3,9}\W+\d\d?\w{0,2}\W+\d\d)[^;|\t]*"
)
_HAS_DATE = re.compile(r"(?!1899|1900)\d{4}-|\d+/\d+/|\d+\.\d+\.\d{4}|\d{10}")
_CLOCK = re.compile(r"\d\d?:\d\d.*|\d{4}|\d{6}|\d{9}")
_NUMBER = re.compile(r"[\s$=\"'+-]*\d[\d.,'\s]*(?:[eE][+-]?\d+)?[\s$\"]*")


@dataclass
class Layout:
    start: int  # The first row of data.
    names: Row  # Empty texts where there is no header.
    roles: dict[str, int] = field(default_factory=dict)
    titles: str = ""  # What the rows above the data say, which may name the instrument.
    guessed: bool = False


def is_data(row: Row) -> bool:
    """Whether it has a time and, in another cell, a number."""
    numbers = {index for index, cell in enumerate(row) if len(cell) < 60 and _NUMBER.fullmatch(cell)}
    return any(numbers - {index} for index, cell in enumerate(row) if len(cell) < 60 and _MOMENT.fullmatch(cell))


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
        raise table.error("found no rows with a time and a price")
    names = [] if header is None else [cell.strip() for cell in head[header]]
    # Separators at the end of each row make columns that are always empty.
    width = max(len(names), len(data[0]) if not names or not "".join(data[0][len(names) :]).strip() else 0)
    data = [[cell.strip(" \"'=") for cell in (row + [""] * width)[:width]] for row in data]
    layout = Layout(start, (names + [""] * width)[:width], titles=" ".join(" ".join(row) for row in head[:start]))
    if options.columns is not None:
        if len(options.columns) > width:
            raise table.error(f"--columns has {len(options.columns)} names, but the rows have {width} cells")
        layout.roles = _assign(table, dict(enumerate(options.columns)))
    elif names:
        _read_header(table, layout, data, options)
    else:
        layout.roles, layout.guessed = _guess(data), True
    roles = layout.roles.keys()
    if not (roles & {"time", "date"} and roles & {"close", "price", "bid", "ask"}):
        raise table.error(
            f"cannot tell which of {quoted(list(options.columns or names or data[0]), 120)} are the time and prices: "
            "name them in order, like --columns date,time,open,high,low,close",
            (start if header is None else header) + 1,
        )
    return layout


def _find_header(head: list[Row]) -> tuple[int | None, int]:
    """The header's row, if there is one, and the first row of data."""
    fits = [is_data(row) for row in head]
    # A title can hold a date and a number too, but then a header follows it at once.
    first = next((i for i, pair in enumerate(pairwise([*fits, True])) if all(pair)), None)
    # An instrument's name can stand for its price, as in "Date,SP500".
    scores = [
        0 if fits[index] or _is_tickers(row) else len(_roles_in(row)) + any(map(instruments, row[1:])) / 2
        for index, row in enumerate(head[:first])
    ]
    if max(scores, default=0) > 1:
        header = scores.index(max(scores))
        notes = takewhile(lambda row: _is_tickers(row) or not re.search(r"\d", "".join(row)), head[header + 1 :])
        return header, header + 1 + len(list(notes))
    if not any(fits):
        return None, len(head)
    start = fits.index(True)
    last = max((i for i in range(start) if any(head[i])), default=None)
    if last is None or sum(map(bool, head[last])) < max(2, sum(map(bool, head[start])) - 1):
        return None, start
    # A full row just above the data is a header of unknown names or, with numbers in it, a bad row to report.
    return (None, last) if any(map(_NUMBER.fullmatch, head[last])) else (last, start)


def _is_tickers(row: Row) -> bool:
    """yfinance's second header."""
    return any(cell.strip().lower() == "ticker" for cell in row) and not _roles_in(row) & set(PRICES)


def _roles_in(row: Iterable[str]) -> set[str]:
    return {known[0] for cell in row if (known := _role(cell))}


def _role(name: str) -> tuple[str, int] | None:
    plain = unicodedata.normalize("NFKD", name[:100]).encode("ascii", "ignore").decode()
    words = re.findall(r"[a-z0-9]+", re.sub(r"\(.*\)|\[.*\]", "", plain).lower())
    core = [word for word in words if word not in _FILLER and not instruments(word)]
    for penalty, key in enumerate(("".join(words), "".join(core), "".join(core).removesuffix("price"))):
        if key in _ROLES:
            role, rank = _ROLES[key]
            return role, 3 * rank + penalty
    return ("price", 100) if "price" in words and not core else None


def _assign(table: Table, names: dict[int, str]) -> dict[str, int]:
    found = sorted((*known, index) for index, name in names.items() if (known := _role(name)))
    roles: dict[str, int] = {}
    for (role, rank, index), following in pairwise([*found, ("", 0, 0)]):
        if role not in roles and following[:2] == (role, rank):
            both = f"{quoted(names[index])} and {quoted(names[following[2]])}"
            raise table.error(f"the columns {both} could both be the {role}: say which is with --columns")
        roles.setdefault(role, index)
    return roles


def _read_header(table: Table, layout: Layout, data: list[Row], options: ReadOptions) -> None:
    names = dict(enumerate(layout.names))
    if not _roles_in(layout.names) & {"time", "date"}:
        # pandas leaves its index unnamed, and yfinance heads it "Price" and names it two rows down.
        below = [i for i, cell in enumerate(table.head[layout.start - 1]) if _roles_in([cell]) & {"time", "date"}]
        moments = [i for i, cell in enumerate(data[0]) if _MOMENT.fullmatch(cell) and not _role(names[i])]
        names |= dict.fromkeys([i for i in below + moments if i in names and names[i].lower() != "volume"][:1], "time")
    # Instruments can stand side by side, named in a row of tickers or in the header itself.
    tickers = next(filter(_is_tickers, table.head[: layout.start]), [])
    owners = {i: cell.strip() for i, cell in enumerate(tickers) if _roles_in([names.get(i, "")]) & set(PRICES)}
    if not _roles_in(names.values()) & set(PRICES):
        owners = {i: name for i, name in names.items() if name and not _role(name)}
        if len(owners) > 1:
            owners = {
                i: name for i, name in owners.items() if instruments(name, options.symbols) or name == options.ticker
            }
        names |= {i: "price" for i, name in owners.items() if not re.search("vol|size|qty", name, re.IGNORECASE)}
    if owners:
        layout.titles = choose_ticker(table, sorted(set(owners.values())), options)
        names = {i: name for i, name in names.items() if owners.get(i, layout.titles) == layout.titles}
    layout.roles = roles = _assign(table, names)
    if "bid" in roles and layout.names[roles["bid"]] == "bid_px_00":
        roles.pop("price", None)  # In Databento's book, it is the price of any order.
    if {"time", "date"} <= roles.keys() and _HAS_DATE.match(data[0][roles["time"]]):
        del roles["date"]


def choose_ticker(table: Table, tickers: list[str], options: ReadOptions) -> str:
    if options.ticker is not None:
        fitting = [ticker for ticker in tickers if ticker.lower() == options.ticker.lower()]
        if not fitting:
            raise table.error(f"--ticker {quoted(options.ticker)} is not one of {quoted(tickers, 120)}")
    else:
        fitting = [
            ticker for ticker in tickers if len(tickers) == 1 or options.symbol in instruments(ticker, options.symbols)
        ]
    if len(fitting) != 1:
        raise table.error(f"it holds several instruments, {quoted(tickers, 120)}: choose one with --ticker")
    return fitting[0]


def _guess(data: list[Row]) -> dict[str, int]:
    """The roles in a file with no header, as far as the values prove them."""
    first = data[0]
    at = next((index for index, cell in enumerate(first) if _MOMENT.fullmatch(cell)), 0)
    roles = {"time": at}
    if at and re.search("[A-Z]", first[at - 1], re.IGNORECASE):
        roles["symbol"] = at - 1
    clocks = [row[at + 1] for row in data if at + 1 < len(row)]
    # Four digits after a date could as well be a price.
    if (
        len(first[at]) <= 10
        and clocks
        and all((_CLOCK.fullmatch(cell) and len(cell) != 4) or ":" in cell for cell in clocks)
    ):
        roles["date"], roles["time"] = at, at + 1
    after = range(roles["time"] + 1, len(first))
    if "symbol" not in roles and (named := [index for index in after if instruments(first[index])]):
        roles["symbol"] = named[0]
    columns = [index for index in after if any(_NUMBER.fullmatch(row[index]) for row in data)]
    rows = [[_rough(row[i]) for i in columns] for row in data if all(_NUMBER.fullmatch(row[i]) for i in columns)]
    if not columns or not rows:
        return roles

    def usually(facts: list[bool]) -> bool:
        return sum(facts) >= 0.8 * len(facts)

    near = [usually([abs(row[i] - row[0]) <= row[0] / 4 for row in rows]) for i in range(len(columns))]
    count = len(list(takewhile(bool, near)))
    steady = usually([abs(a[0] - b[0]) <= a[0] / 4 for a, b in pairwise(rows)])
    fractions = [any(row[i] % 1 for row in rows) for i in range(len(columns))]
    prices: tuple[str, ...] = ()
    if count >= 4 and usually([row[2] <= min(row[:4]) and row[1] >= max(row[:4]) for row in rows]):
        prices = OHLC
    elif count in (2, 3) and usually([0 <= row[count - 1] - row[count - 2] < row[0] / 200 for row in rows]):
        prices = ("price", "bid", "ask")[-count:]
    elif count == 1 and (len(columns) == 1 or (len(columns) < 4 and steady and fractions[0] == any(fractions))):
        prices = ("price",)
    return roles | dict(zip(prices, columns, strict=False))


def _rough(cell: str) -> float:
    """A number's size, before the file's decimal mark is known."""
    with suppress(ValueError):
        return float(cell)
    whole, places = re.findall(r"^(.*?)(?:[.,](\d*))?$", re.sub(r"[^\d.,]", "", cell))[0]
    return float(re.sub(r"\D", "", whole) + "." + (places or "0"))
