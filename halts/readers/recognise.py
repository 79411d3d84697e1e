"""Detects the kind of an input file from its content."""

import re
from pathlib import Path
from typing import Literal

from halts.engine.codec import ARCHIVE_START
from halts.errors import InputError
from halts.files import detect_encoding
from halts.readers.compressed import WORKBOOKS, open_binary
from halts.readers.dbn import STATUS_TYPE, best_price_schema, is_dbn, is_dbn_status, is_recording, record_types
from halts.readers.event_files import COMMENTS
from halts.readers.other_files import by_first_bytes
from halts.readers.stock_lists.csv_rows import HEAD_LINES
from halts.readers.stock_lists.kinds import ListKind, kind_of_list, sheets_of_list

Kind = Literal["archive", "events", "dbn_status", "prices"] | ListKind

_BRACKETED_HEADER = re.compile(r"(<[^<>]+>[\t,;|] ?){2}")  # Like <DATE>,<TIME>,<BID>, which is not XML.


def recognise(path: Path) -> list[Kind]:
    """The kinds of data in a file. Only a DBN recording of a live session can have two: statuses and prices."""
    with open_binary(path) as stream:
        head = stream.read(8192)
    if not is_recording(head):
        return [_kind_of(path, head)]
    types = record_types(path)
    kinds: list[Kind] = ["dbn_status"] if STATUS_TYPE in types else []
    return [*kinds, "prices"] if best_price_schema(types) or not kinds else kinds


def _kind_of(path: Path, head: bytes) -> Kind:
    if head.startswith(ARCHIVE_START):
        return "archive"
    if head.startswith(WORKBOOKS):
        return kind_of_list(sheets_of_list(path, HEAD_LINES)) or "prices"
    if is_dbn(head):
        return "dbn_status" if is_dbn_status(head) else "prices"
    if other := by_first_bytes(head):
        raise InputError(f"{path}: this seems to be {other}, which Halts does not read")
    lines = head.decode(detect_encoding(head), "ignore").lstrip("\ufeff").splitlines()
    first = next((text for line in lines if (text := line.strip()) and not text.startswith(COMMENTS)), None)
    if first is None and len(head) < 8192:
        raise InputError(f"{path}: the file is empty")
    if (kind := kind_of_list("\n".join(lines))) and not _BRACKETED_HEADER.match(first or ""):
        return kind
    is_json = first is not None and (first.startswith("{") or first == "[" or first[1:].lstrip().startswith(("{", "[")))
    return "events" if is_json or path.suffix in (".jsonl", ".ndjson", ".json") else "prices"
