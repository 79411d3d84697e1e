"""The vendors and halt lists that `--feed` knows, and what each needs and supplies. No vendor's library is imported."""

import os
from collections.abc import Sequence
from importlib.util import find_spec
from typing import NamedTuple
from urllib.parse import urlsplit

from halts.errors import InputError
from halts.feeds.stocks.selection import Tier, chosen_stocks
from halts.rulebooks.entries import LAST_DATE
from halts.rulebooks.rulebook import Rulebook
from state_machines.events import Rejected
from state_machines.symbols.contracts import Contract, Symbols
from state_machines.units import quoted


class Vendor(NamedTuple):
    library: str
    scheme: str  # The URL scheme that `--feed NAME=URL` must use.
    indexes: dict[str, str]  # The vendor's name for each index, by Halts's symbol.
    has_futures: bool
    keys: tuple[str, ...] = ()  # The environment variables that hold the API key.
    has_stocks: bool = False

    def supplies(self, symbol: str, symbols: Symbols) -> bool:
        return symbol in self.indexes or (self.has_futures and symbol in symbols.contracts)


VENDORS = {
    # Yahoo has the futures too, but ten minutes late.
    "yahoo": Vendor("yfinance", "http", {"SPX": "^GSPC", "DJIA": "^DJI", "NDX": "^NDX", "RUT": "^RUT"}, False),
    "databento": Vendor("databento", "tcp", {"SPX": "SPX", "RUT": "RUT"}, True, ("DATABENTO_API_KEY",)),
    "ibkr": Vendor(
        "ib_async", "tcp", {"SPX": "SPX@CBOE", "DJIA": "INDU@CME", "NDX": "NDX@NASDAQ", "RUT": "RUT@RUSSELL"}, True
    ),
    "alpaca": Vendor("websockets", "ws", {}, False, ("APCA_API_KEY_ID", "APCA_API_SECRET_KEY"), has_stocks=True),
    "massive": Vendor(
        "websockets",
        "ws",
        {"SPX": "I:SPX", "DJIA": "I:DJI", "NDX": "I:NDX", "RUT": "I:RUT"},
        False,
        ("MASSIVE_API_KEY",),
        has_stocks=True,
    ),
}
HALT_LISTS = {
    "nasdaq-halts": "https://www.nasdaqtrader.com/rss.aspx?feed=tradehalts",
    "nyse-halts": "https://www.nyse.com/api/trade-halts/current/download",
}
# Every list that `--feed` follows. YYYYMMDD stands for a trading day, and the listings are two files in one folder.
LISTS = HALT_LISTS | {
    "nasdaq-short-sales": "https://www.nasdaqtrader.com/dynamic/symdir/shorthalts/shorthaltsYYYYMMDD.txt",
    "nasdaq-listings": "https://www.nasdaqtrader.com/dynamic/symdir/",
}


class Choice(NamedTuple):
    """One `--feed` flag: a vendor, its address if given, and the symbols to ask it for."""

    name: str
    host: str | None
    port: int | None
    indexes: dict[str, str]
    contracts: list[Contract]
    stocks: dict[str, Tier]

    @property
    def netloc(self) -> str | None:
        return self.host and f"{f'[{self.host}]' if ':' in self.host else self.host}:{self.port}"

    @property
    def symbols(self) -> list[str]:
        return [*self.indexes, *(contract.symbol for contract in self.contracts)]


def choose(text: str, rulebook: Rulebook, more_contracts: Sequence[str], stocks: Sequence[str] = ()) -> Choice:
    """Parse `NAME` or `NAME=URL`. Raises InputError for a mistake that retrying cannot fix, such as a missing key."""
    name, _, url = text.partition("=")
    if (vendor := VENDORS.get(name)) is None:
        raise InputError(f"--feed: expected one of {', '.join([*VENDORS, *LISTS])}, got {quoted(name)}")
    host, port = _address(name, url, vendor.scheme) if "=" in text else (None, None)
    if find_spec(vendor.library) is None:
        raise InputError(f"--feed {name} needs {vendor.library}: in Halts's folder, run pip install '.[{name}]'")
    if missing := [variable for variable in vendor.keys if not os.environ.get(variable, "").strip()]:
        raise InputError(f"--feed {name} needs your key in the environment variable {' and '.join(missing)}")
    symbols = rulebook.symbols
    contracts = _contracts(symbols, more_contracts)
    offsets = (rulebook.rules(LAST_DATE).contracts[each.symbol].offsets for each in contracts)
    wanted = [*symbols.usual, *(each.index for each in offsets if each)]
    indexes = {symbol: vendor_name for symbol, vendor_name in vendor.indexes.items() if symbol in wanted}
    chosen = chosen_stocks(stocks) if vendor.has_stocks else {}
    return Choice(name, host, port, indexes, contracts if vendor.has_futures else [], chosen)


def check_stocks(stocks: Sequence[str], choices: Sequence[Choice]) -> None:
    if stocks and not any(choice.stocks for choice in choices):
        raise InputError("--stocks says what --feed alpaca or --feed massive should supply, and neither is given")


def halt_list(text: str) -> tuple[str, str] | None:
    """Return the list's name and address if this `--feed` names a list, such as the stock halts."""
    name, given, source = text.partition("=")
    if name in LISTS and given and not source:
        raise InputError(f"--feed {name}: expected a URL or a file after the =")
    return (name, source or LISTS[name]) if name in LISTS else None


def _address(name: str, url: str, scheme: str) -> tuple[str, int]:
    try:
        parts = urlsplit(url)
        if parts.scheme == scheme and parts.hostname and parts.port and not (parts.username or parts.query):
            return parts.hostname, parts.port
    except ValueError:
        pass
    # The message leaves out the given URL, which may hold a key.
    raise InputError(f"--feed {name}: expected an address like {scheme}://HOST:PORT")


def _contracts(symbols: Symbols, more: Sequence[str]) -> list[Contract]:
    try:
        named = {symbols.known(name.strip()) for text in more for name in text.split(",")}
    except Rejected as error:
        raise InputError(f"--contracts: {error}") from None
    if indexes := sorted(named - symbols.contracts.keys()):
        raise InputError(f"--contracts: {indexes[0]} is an index; name its future, and the index comes with it")
    return [contract for contract in symbols.contracts.values() if contract.lead or contract.symbol in named]


def advice(symbol: str, symbols: Symbols) -> str:
    """Say which flags would supply the symbol, for the record of a venue that is unknown without it."""
    flags = [f"--feed {name}" for name, vendor in VENDORS.items() if vendor.supplies(symbol, symbols)]
    remedy = f" Start the service with {' or '.join(flags)}, or send your own." if flags else ""
    return f"No feed supplies {symbol}.{remedy}"


def missing_data_warning(names: Sequence[str]) -> str | None:
    """Return a warning if these feeds together lack data that their user would expect."""
    if list(names) == ["databento"]:
        return "Databento has neither the Dow nor the indexes' prior closes, so run --feed yahoo beside it"
    if list(names) == ["alpaca"]:
        return "Alpaca has no indexes, and a stock is unknown while NYSE is, so run --feed yahoo beside it"
    return None
