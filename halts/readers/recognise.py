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
from halts.readers.halt_lists.lists import sheets_of_halts
from halts.readers.halt_lists.rows import HEAD_LINES, looks_like_list
from halts.readers.other_files import by_first_bytes

Kind = Literal["archive", "events", "halt_list", "dbn_status", "prices"]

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
        return "halt_list" if sheets_of_halts(path, HEAD_LINES) else "prices"
    if is_dbn(head):
        return "dbn_status" if is_dbn_status(head) else "prices"
    if other := by_first_bytes(head):
        raise InputError(f"{path}: this seems to be {other}, which Halts does not read")
    lines = head.decode(detect_encoding(head), "ignore").lstrip("\ufeff").splitlines()
    first = next((text for line in lines if (text := line.strip()) and not text.startswith(COMMENTS)), None)
    if first is None and len(head) < 8192:
        raise InputError(f"{path}: the file is empty")
    if looks_like_list("\n".join(lines)) and not _BRACKETED_HEADER.match(first or ""):
        return "halt_list"
    is_json = first is not None and (first.startswith("{") or first == "[" or first[1:].lstrip().startswith(("{", "[")))
    return "events" if is_json or path.suffix in (".jsonl", ".ndjson", ".json") else "prices"
