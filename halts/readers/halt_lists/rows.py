"""Extracts rows from a halt list in CSV, JSON or RSS. Fields are recognised by their names in all three formats."""

import io
import json
import re
from collections.abc import Iterable, Iterator
from datetime import datetime, timedelta
from functools import lru_cache
from typing import Any, NamedTuple
from xml.etree.ElementTree import ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import iterparse

from halts.errors import InputError
from halts.readers.stock_lists.csv_rows import JSON_KEY, Layout, csv_rows, letters
from state_machines.units import quoted

MAX_DEPTH = 16

_HALTED, _ENDED = "(halt|pause|suspen)", "(resum|reopen|unhalt|(?<!p)end)"
_MOMENT = "(time|(at|dt|dttm|ts)(et|utc)?$)"
# Maps each Row field to a pattern for the letters of its headings. The first match wins, and "" marks headings to
# ignore. A time column may hold the date too.
_FIELD_PATTERNS = {
    "": "quot|zone",
    "end_time": f"{_ENDED}.*{_MOMENT}|time.*(resum|reopen)|^(resum|reopen)(e|ed|ption|ing)?$",
    "end_date": f"{_ENDED}.*(date|day)|date.*(resum|reopen)",
    "start_time": f"{_HALTED}.*({_MOMENT}|start|began|begin|since)|time.*{_HALTED}|^(halted|paused|suspended)$",
    "start_date": f"{_HALTED}.*(date|day)|date.*{_HALTED}",
    "symbol": "symbol|ticker",
    "reason": "reason|haltcode",
}
# Headings that other tables use too. Each stands for its field only if no heading above does.
_PLAIN_PATTERNS = {
    "end_time": "^(halt|pause)?(end|ended|until|to|lifted)(et)?$",
    "start_time": "^(start|started|from|since|begin|halt)?(date)?(time|timestamp|at|dt)?(et)?$(?<=.)(?<!date)",
    "start_date": "^(start|trade)?(date|day)$",
    "symbol": "^(sym|stock|security|issue|instrument)$",
    "reason": "^(halt|pause)?(type|code|cause)$",
}
_EMPTY_JSON = re.compile(r'halts"\s*:\s*\[', re.IGNORECASE)
_WEB_PAGE = re.compile(r"<(!doctype\s+html|html|head|body)\b", re.IGNORECASE)
_PREAMBLE = re.compile(r"(\s*(#|//|```).*\n)+(?=\s*[{\[<])")
_SERIAL = re.compile(r"([2-6]\d{4}|0)(\.\d{1,20})?", re.ASCII)


class Row(NamedTuple):
    place: str
    symbol: str = ""
    start_date: str = ""
    start_time: str = ""
    reason: str = ""
    end_date: str = ""
    end_time: str = ""
    flaw: str | None = None  # A structural problem, such as the wrong number of cells.


def looks_like_list(head: str) -> bool:
    head = _strip_preamble(head).lstrip()
    if head.startswith(("{", "[")):
        # An event file has keys such as "time", "symbol" and "reason" too, so a key must speak of a halt.
        keys = JSON_KEY.findall(head)
        return (_is_heading(keys) and any(re.search(_HALTED, key.lower()) for key in keys)) or _EMPTY_JSON.search(
            head
        ) is not None
    return head.startswith("<") or _LAYOUT.fits(head)


def is_rss(text: str) -> bool:
    return _strip_preamble(text).lstrip().startswith("<")


def _strip_preamble(text: str) -> str:
    """Strip leading comments and a Markdown code fence from pasted JSON or XML."""
    found = _PREAMBLE.match(text)
    return text[found.end() :].rstrip().removesuffix("```") if found else text


def rows_of(text: str, name: str) -> Iterable[Row]:
    text = _strip_preamble(text.replace("\ufeff", ""))  # Concatenated files have byte-order marks in the middle.
    if is_rss(text):
        return _rss_rows(text, name)
    if text.lstrip().startswith(("{", "[")):
        return _json_rows(text, name)
    return (_row(*row) for row in csv_rows(text, name, _LAYOUT))


@lru_cache(maxsize=64)
def _fields_for(names: tuple[str, ...]) -> list[str]:
    """The Row field that each heading stands for, or "" for a heading to ignore."""

    def match(name: str, patterns: dict[str, str]) -> str:
        return next((field for field, words in patterns.items() if re.search(words, letters(name))), "")

    fields = [match(name, _FIELD_PATTERNS) for name in names]
    # Only a resumption or a reason shows that a table with a plain "Time" column lists halts and not prices.
    is_list = "start_time" in fields or any(re.search("resum|reopen|reason", name, re.IGNORECASE) for name in names)
    plain = {field: words for field, words in _PLAIN_PATTERNS.items() if is_list and field not in fields}
    return [field or match(name, plain) for name, field in zip(names, fields, strict=True)]


def _keys_in(names: Iterable[str]) -> set[str]:
    """The fields that identify a halt, among those that the headings stand for."""
    return {"start_time", "start_date", "symbol"}.intersection(_fields_for(tuple(names)))


def _is_heading(names: Iterable[str]) -> bool:
    return {"start_time"} < _keys_in(names)


def _row(place: str, names: Iterable[str], cells: Iterable[Any], flaw: str | None = None) -> Row:
    """Build a Row from named cells. If two cells map to the same field, the first non-empty cell is used."""
    fields: dict[str, str] = {}
    for field, cell in zip(_fields_for(tuple(names)), cells, strict=False):
        if field and not fields.get(field):
            text = "" if cell is None else str(cell).strip()
            fields[field] = without_serial(text, field) if "_" in field else text
    return Row(place, flaw=flaw, **fields)


def without_serial(days: str, field: str) -> str:
    """Convert a spreadsheet serial date (days since 1899-12-30), which a cell shows when it loses its format."""
    if not _SERIAL.fullmatch(days):
        return days
    moment = datetime(1899, 12, 30) + timedelta(seconds=round(float(days) * 86400))
    return str(moment) if "." in days or (field.endswith("date") and days != "0") else days


# CSV


def _lacking_column(names: tuple[str, ...]) -> str | None:
    needed = {"symbol": "symbols", "end_time": "the time of resumption"}
    return next((what for field, what in needed.items() if field not in _fields_for(names)), None)


_LAYOUT = Layout(
    "halt list",
    "Symbol, Halt Date and Halt Time",
    re.compile("halt|pause|suspen|resum|reopen|reason", re.IGNORECASE),
    _is_heading,
    _lacking_column,
)


# JSON


def _json_rows(text: str, name: str) -> list[Row]:
    rows: list[Row] = []

    def walk(value: object, depth: int) -> None:
        if depth > MAX_DEPTH:
            raise RecursionError
        if isinstance(value, dict) and len(_keys_in(value)) > 1:
            rows.append(_row(f"{name}: item {len(rows) + 1}", value, value.values()))
        elif isinstance(value, dict | list):
            for item in value.values() if isinstance(value, dict) else value:
                walk(item, depth + 1)

    decoder, gap, at = json.JSONDecoder(), re.compile(r"\s*"), 0
    try:
        while (space := gap.match(text, at)) and space.end() < len(text):  # Allow concatenated JSON documents.
            document, at = decoder.raw_decode(text, space.end())
            walk(document, 0)
    except RecursionError:
        raise InputError(f"{name}: nested deeper than the limit of {MAX_DEPTH}") from None
    except ValueError as error:
        raise InputError(f"{name}: not well-formed JSON: {error}") from None
    if not rows and not re.search(_EMPTY_JSON.pattern + r"\s*\]|^\s*\[\s*\]\s*$", text, re.IGNORECASE):
        raise InputError(f"{name}: not a halt list: nothing in the JSON has a symbol and a halt time")
    return rows


# RSS


def _rss_rows(text: str, name: str) -> list[Row]:
    if _WEB_PAGE.search(text[:2000].partition("<rss")[0]):
        title = re.search(r"<title>([^<]+)", text[:8192], re.IGNORECASE)
        raise InputError(f"{name}: an HTML page, not a halt list" + (f": {quoted(title[1].strip())}" if title else ""))
    rows: list[Row] = []
    try:
        for document in filter(None, map(str.strip, re.split(r"(?<=</rss>)(?=\s*<(?:\?xml|rss))", text))):
            for fields in _items(document, name):
                rows.append(_row(f"{name}: item {len(rows) + 1}", fields, fields.values()))
    except DefusedXmlException:
        raise InputError(f"{name}: XML with a document type or entities is refused") from None
    except (ParseError, ValueError, LookupError) as error:
        raise InputError(f"{name}: not well-formed XML: {error}") from None
    return rows


def _items(document: str, name: str) -> Iterator[dict[str, str | None]]:
    depth = 0
    for event, element in iterparse(io.StringIO(document), ("start", "end"), forbid_dtd=True):
        if depth == 0 and element.tag != "rss":
            raise InputError(f"{name}: not a halt list: expected RSS, got {quoted(element.tag)}")
        depth += 1 if event == "start" else -1
        if depth > MAX_DEPTH:
            raise InputError(f"{name}: nested deeper than the limit of {MAX_DEPTH}")
        if event == "end" and element.tag == "item":
            yield {child.tag.rpartition("}")[2]: child.text for child in element}
            element.clear()
