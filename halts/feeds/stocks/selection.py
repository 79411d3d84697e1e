"""Parses `--stocks`: the stocks whose trades and quotes a feed should send."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Literal

from halts.errors import InputError
from state_machines.units import quoted

MAX_STOCKS, MAX_FILE_BYTES = 5000, 2**20

Tier = Literal[0, 1, 2] | None

_ENTRY = re.compile(r"(?P<symbol>[A-Z][A-Z0-9]{0,9}(?:\.[A-Z.]{1,4})?)(?::(?P<tier>[012]))?", re.ASCII | re.IGNORECASE)
_FILE = re.compile(r".*([/\\].*|\.(txt|csv))", re.IGNORECASE)
_TIERS: dict[str, Tier] = {"0": 0, "1": 1, "2": 2}


def chosen_stocks(values: Sequence[str]) -> dict[str, Tier]:
    """Return each symbol with its tier, if one is given. A value is a list such as `AAPL:1,GME`, or a file of them."""
    stocks: dict[str, Tier] = {}
    for value in values:
        is_file = _FILE.fullmatch(value) or (len(value) < 255 and not value.isupper() and Path(value).is_file())
        place = f"--stocks {value}" if is_file else "--stocks"
        entries = re.findall(r"[^\s,]+", re.sub("#.*", "", _read(value)) if is_file else value)
        if not entries:
            raise InputError(f"{place}: no stock is named")
        for entry in entries:
            if not (match := _ENTRY.fullmatch(entry)):
                raise InputError(
                    f"{place}: expected a symbol like AAPL or BRK.B, or AAPL:1 for tier 1, got {quoted(entry)}"
                )
            # A lower-case letter among capitals is part of the spelling: BACpL is a preferred share.
            symbol = match["symbol"].upper() if match["symbol"].islower() else match["symbol"]
            stocks[symbol] = _TIERS.get(match["tier"], stocks.get(symbol))
    if len(stocks) > MAX_STOCKS:
        raise InputError(f"--stocks: {len(stocks):,} stocks are named, and the limit is {MAX_STOCKS:,}")
    return stocks


def _read(name: str) -> str:
    try:
        with Path(name).expanduser().open("rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"--stocks {name}: {error.strerror}") from None
    if len(data) > MAX_FILE_BYTES:
        raise InputError(f"--stocks {name}: the file is over the limit of {MAX_FILE_BYTES:,} bytes")
    return data.decode("utf-8-sig", "replace")
