"""Finds a time zone that a file states, in the time column's heading or in a time zone column."""

import re
from contextlib import suppress
from zoneinfo import ZoneInfo

from halts.parsing import ZONE_NAMES, parse_zone
from halts.readers.prices.formats.table import Row

_OFFSET = re.compile(r"(?:UTC|GMT) ?([+-])(\d\d?)(?::?(\d\d))?")


def find_stated_zone(time_heading: str, headings: Row, first_row: Row) -> ZoneInfo | None:
    """The time zone that the file states, or None. Raises ValueError if the stated zone is unusable."""
    cells = (cell for name, cell in zip(headings, first_row, strict=False) if re.fullmatch(r"(?i)tz|time.?zone", name))
    text = next(cells, "").strip(' "') or time_heading[:100]
    if offset := _OFFSET.search(text.upper()):
        if int(offset[3] or 0):
            raise ValueError("its offset is no whole number of hours")
        return parse_zone(f"Etc/GMT{'-' if offset[1] == '+' else '+'}{int(offset[2])}")  # These names invert the sign.
    if word := next((word for word in re.findall("[A-Z]{2,}", text.upper()) if word in ZONE_NAMES), None):
        return parse_zone(word)
    for place in re.findall(r"[A-Z][\w/]+(?: York| Angeles| Kong)?", text):
        for region in ("Europe/", "America/", "Asia/") if "/" not in place else ("",):
            with suppress(ValueError):
                return parse_zone(region + place.replace(" ", "_"))
    return None
