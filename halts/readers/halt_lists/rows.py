"""The rows of a list. CSV, JSON and RSS all name their fields, and the names say what each field is."""

import csv
import io
import json
import re
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime, timedelta
from functools import lru_cache
from typing import Any, NamedTuple
from xml.etree.ElementTree import ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import iterparse

from halts.errors import InputError
from state_machines.units import quoted

MAX_DEPTH = 16
MAX_LINES_A_ROW = 8
HEAD_LINES = 20

# A heading has the first of these meanings that fits. A time's column may hold the date too.
_MEANINGS = {
    "": "quot|zone",
    "end_time": "(resum|reopen|end).*(time|at$)|^resumed$|^resumption$",
    "end_date": "(resum|reopen|end).*date",
    "start_time": "(halt|pause).*(time|at$|start$)|time.*halt|^halted$",
    "start_date": "(halt|pause).*date|date.*halt|^date$",
    "symbol": "symbol|ticker",
    "reason": "reason|haltcode",
}
_JSON_KEY = re.compile(r'"([^"\\]{1,40})"\s*:')
_EMPTY_JSON = re.compile(r'halts"\s*:\s*\[', re.IGNORECASE)
_WEB_PAGE = re.compile(r"<(!doctype\s+html|html|head|body)\b", re.IGNORECASE)
_PREAMBLE = re.compile(r"(\s*(#|//|```).*\n)+(?=\s*[{\[<])")
_SERIAL = re.compile(r"([2-6]\d{4}|0)(\.\d{1,20})?", re.ASCII)
_DATE = re.compile(r"\s*\"?\d{1,4}[-/.]\w{1,3}[-/.]\d")


class Row(NamedTuple):
    place: str
    symbol: str = ""
    start_date: str = ""
    start_time: str = ""
    reason: str = ""
    end_date: str = ""
    end_time: str = ""
    flaw: str | None = None  # What is wrong with its shape.


def looks_like_list(head: str) -> bool:
    head = _bare(head).lstrip()
    if head.startswith(("{", "[")):
        return _is_heading(_JSON_KEY.findall(head)) or _EMPTY_JSON.search(head) is not None
    return head.startswith("<") or any(_heading_of(line) for line in head.splitlines()[:HEAD_LINES])


def is_rss(text: str) -> bool:
    return _bare(text).lstrip().startswith("<")


def _bare(text: str) -> str:
    """Without the comments or the fence that a person puts round JSON or XML."""
    found = _PREAMBLE.match(text)
    return text[found.end() :].rstrip().removesuffix("```") if found else text


def rows_of(text: str, name: str) -> Iterable[Row]:
    text = _bare(text.replace("\ufeff", ""))  # Files that were joined keep their marks.
    if is_rss(text):
        return _rss_rows(text, name)
    return _json_rows(text, name) if text.lstrip().startswith(("{", "[")) else _csv_rows(text, name)


@lru_cache(maxsize=1024)
def _meaning(heading: str) -> str:
    squeezed = re.sub("[^a-z]", "", heading[:60].lower())
    return next((meaning for meaning, words in _MEANINGS.items() if re.search(words, squeezed)), "")


def _is_heading(names: Iterable[str]) -> bool:
    return {"start_time"} < {_meaning(name) for name in names} & {"start_time", "start_date", "symbol"}


def _row(place: str, names: Iterable[str], cells: Iterable[Any], flaw: str | None = None) -> Row:
    """Of two fields with one meaning, the first that is filled counts."""
    fields: dict[str, str] = {}
    for name, cell in zip(names, cells, strict=False):
        if (meaning := _meaning(name)) and not fields.get(meaning):
            text = "" if cell is None else str(cell).strip()
            fields[meaning] = _from_serial(text, meaning) if "_" in meaning and _SERIAL.fullmatch(text) else text
    return Row(place, flaw=flaw, **fields)


def _from_serial(days: str, meaning: str) -> str:
    """A spreadsheet counts days from the end of 1899, and shows the count when a cell loses its format."""
    moment = datetime(1899, 12, 30) + timedelta(seconds=round(float(days) * 86400))
    return str(moment) if "." in days or (meaning.endswith("date") and days != "0") else days


# CSV


def _heading_of(line: str) -> tuple[list[str], str] | None:
    """The columns' names and the delimiter."""
    if not re.search("halt|pause", line[:1000], re.IGNORECASE) or _JSON_KEY.search(line[:1000]):
        return None
    delimiter = max(",;\t|", key=line.count)
    names = line[:1000].rstrip(f"\n {delimiter}").split(delimiter)
    return (names, delimiter) if _is_heading(names) and not any(map(_DATE.match, names)) else None


def _csv_rows(text: str, name: str) -> Iterator[Row]:
    lines = io.StringIO(text, newline=None).readlines()
    number = next((number for number, line in enumerate(lines[:HEAD_LINES]) if _heading_of(line)), None)
    if number is None:
        raise InputError(f"{name}: not a halt list: no line has headings such as Symbol, Halt Date and Halt Time")
    while number < len(lines):
        place, used = f"{name}:{number + 1}", 1
        if heading := _heading_of(lines[number]):  # Again, where files were joined.
            names, delimiter = heading
            if missing := {"symbol", "end_time"} - set(map(_meaning, names)):
                what = "symbols" if "symbol" in missing else "the time of resumption"
                raise InputError(f"{place}: the halt list has no column for {what}")
        else:
            cells, used = _cells(lines[number : number + MAX_LINES_A_ROW], delimiter)
            if any(cell.strip("\x1a \n") for cell in cells):
                whole = len(cells) >= len(names) and not any(cell.strip() for cell in cells[len(names) :])
                yield _row(place, names, cells, None if whole else f"expected {len(names)} cells, got {len(cells)}")
        number += used


def _cells(lines: Sequence[str], delimiter: str) -> tuple[list[str], int]:
    """One row's cells, and how many lines they take. A stray quote must not swallow the rows after it."""
    for used in range(1, len(lines) + 1):
        if used > 1 and any(map(_DATE.match, lines[used - 1].partition('"')[0].split(delimiter))):
            break
        try:
            return next(csv.reader(lines[:used], delimiter=delimiter, skipinitialspace=True, strict=True), []), used
        except csv.Error:
            continue
    return [cell.strip('"\n') for cell in lines[0].split(delimiter)], 1


# JSON


def _json_rows(text: str, name: str) -> list[Row]:
    rows: list[Row] = []

    def walk(value: object, depth: int) -> None:
        if depth > MAX_DEPTH:
            raise RecursionError
        if isinstance(value, dict) and _is_heading(value):
            rows.append(_row(f"{name}: item {len(rows) + 1}", value, value.values()))
        elif isinstance(value, dict | list):
            for item in value.values() if isinstance(value, dict) else value:
                walk(item, depth + 1)

    decoder, gap, at = json.JSONDecoder(), re.compile(r"\s*"), 0
    try:
        while (space := gap.match(text, at)) and space.end() < len(text):  # Documents may follow one another.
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
