"""Recognises stocks' names and trade conditions in a price file."""

import re
from collections.abc import Collection

from halts.readers.prices.formats.table import Row
from halts.readers.prices.inference import is_text
from halts.readers.prices.symbols import funds, instruments
from halts.readers.read_options import names_stock
from state_machines.subjects import STOCK_PREFIX
from state_machines.symbols.contracts import Symbols
from state_machines.symbols.names import is_readable
from state_machines.symbols.spellings import readings
from state_machines.units import quoted

MAX_CONDITIONS = 16

_CONDITIONS_HEADING = re.compile(r"(trade|sale|tr|trs|tick)?cond(ition)?s?(codes?)?")
_TAPE_LETTERS = re.compile(r"[A-Z@0-9]*")


def is_stock(ticker: str, subject: str | None) -> bool:
    """Whether the ticker is a spelling of this stock."""
    return names_stock(subject) and subject in readings(STOCK_PREFIX + ticker.removeprefix(STOCK_PREFIX))


def are_stocks(tickers: Collection[str], symbols: Symbols | None) -> bool:
    """Whether most of the tickers look like stocks'. A few may not, since the stock ES shares a future's name."""

    def is_like_stock(ticker: str) -> bool:
        is_other = instruments(ticker, symbols) - (funds(symbols).keys() if symbols else set())
        return names_stock(ticker) or (
            not is_other and not re.search(r"[\d=]|^[$^]", ticker) and is_readable(STOCK_PREFIX + ticker)
        )

    return 2 * sum(map(is_like_stock, tickers)) > len(tickers)


def conditions_column(names: Row, data: list[Row]) -> int | None:
    """The column of trade conditions. Alpaca heads it `c`, which other vendors use for the close."""
    for index, name in enumerate(names):
        heading = re.sub("[^a-z]", "", name.lower())
        rows = [row for row in data if len(row) > index and row[index].strip("@[]' \"")]
        if _CONDITIONS_HEADING.fullmatch(heading) or (heading == "c" and (not rows or is_text(rows, index))):
            return index
    return None


def tape_letters(cell: str) -> str:
    """A trade's conditions as one string, from a cell such as `@ TI` or `['@', 'I']`. Raises ValueError for others."""
    letters = re.sub(r"""[\s,;|'"\[\]{}()-]|^(null|nan|NaN|None|NULL|N/A)$""", "", cell)
    if re.search(r"\d\.?\d|0", letters) or not _TAPE_LETTERS.fullmatch(letters) or len(letters) > MAX_CONDITIONS:
        raise ValueError(
            f"expected the tape's condition letters, such as '@ TI', got {quoted(cell)}; translate a vendor's own "
            "codes, or leave the column out with --columns"
        )
    return letters
