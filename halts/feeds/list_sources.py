"""Works out which files one poll of a list needs, and downloads them."""

import re
from datetime import date
from pathlib import Path
from urllib.parse import urlsplit

from halts.errors import InputError
from halts.feeds.catalog import HALT_LISTS, LISTS
from halts.feeds.download import Refused, fetch, is_url, public_name
from halts.feeds.followed_lists import Download
from halts.readers.stock_lists.kinds import ListKind, kind_of_list, text_of_list
from halts.readers.stock_lists.listings import DIRECTORIES
from state_machines.rules.sessions import Calendar, add_trading_days

DATE_MARK = "YYYYMMDD"

_KIND_BY_FEED: dict[str, ListKind] = {"nasdaq-short-sales": "short_sales", "nasdaq-listings": "listings"}
_KIND_BY_ADDRESS: dict[str, ListKind] = {
    r"shorthalts|(ssr|bats)circuitbreakers": "short_sales",
    r"(nasdaq|other)listed|symdir/$": "listings",
}


def expected_kind(source: str, name: str = "") -> ListKind | None:
    """The kind of list that a feed's name or an exchange's file name shows before anything is downloaded."""
    if name in LISTS:
        return _KIND_BY_FEED.get(name, "halt_list")
    last_part = re.sub(r".*/(?=.)", "", public_name(source).lower())
    if not is_url(source) and all(Path(source, each).is_file() for each in DIRECTORIES):
        return "listings"
    return next((kind for words, kind in _KIND_BY_ADDRESS.items() if re.search(words, last_part)), None)


def addresses(source: str, name: str) -> list[str]:
    """The files that a source stands for. A bare host keeps the feed's own path, and listings take a folder."""
    path, mark, query = source.partition("?") if is_url(source) else (source, "", "")
    if (
        name in LISTS
        and name not in HALT_LISTS
        and is_url(source)
        and not path.partition("://")[2].strip("/").count("/")
    ):
        path = path.rstrip("/") + urlsplit(LISTS[name]).path
    if name == "nasdaq-listings" and Path(path).name in DIRECTORIES:
        path = path.removesuffix(Path(path).name) or "."
    is_folder = not Path(path).suffix if is_url(source) else Path(path).is_dir()
    paths = [path]
    if is_folder and expected_kind(source, name) == "listings":
        paths = [f"{path.rstrip('/')}/{each}" for each in DIRECTORIES]
    elif name == "nasdaq-short-sales" and is_folder and (path.endswith("/") or not is_url(source)):
        paths = [f"{path.rstrip('/')}/{Path(LISTS[name]).name}"]
    return [each + mark + query for each in paths]


def download(source: str, name: str, today: date, calendar: Calendar, timeout_s: float) -> list[Download]:
    def get(address: str) -> Download:
        shown = public_name(address)
        return Download(shown, text_of_list(fetch(address, timeout_s, name), shown))

    def get_dated(address: str) -> Download:
        """Get today's file or, until there is one, the previous trading day's, whose triggers are still in force."""
        if calendar.is_trading_day(today):
            try:
                # A site may redirect a request for a missing file to a web page.
                found = get(address.replace(DATE_MARK, f"{today:%Y%m%d}"))
                if kind_of_list(found.text) and not found.text.lstrip().startswith("<"):
                    return found
            except InputError as error:
                if is_url(address) and not (isinstance(error, Refused) and error.is_missing):
                    raise
        return get(address.replace(DATE_MARK, f"{add_trading_days(calendar, today, -1):%Y%m%d}"))

    return [get_dated(each) if DATE_MARK in each else get(each) for each in addresses(source, name)]
