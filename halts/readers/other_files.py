"""Guesses what a file is when it cannot be read, so that the refusal can name it."""

import re
from collections.abc import Iterable

_MAGIC = {
    b"%PDF": "a PDF document",
    b"\x89PNG": "a picture",
    b"\xff\xd8\xff": "a picture",
    b"GIF8": "a picture",
    b"SQLite format": "an SQLite database",
    b"\x89HDF": "an HDF5 file",
    b"ARROW1": "an Arrow or Feather file",
    b"\x80\x04\x95": "a Python pickle",
    b"\x80\x05\x95": "a Python pickle",
    b"BZh9": "a bzip2 archive",
    b"\xfd7zXZ": "an xz archive",
    b"7z\xbc\xaf": "a 7-Zip archive",
    b"Rar!": "a RAR archive",
    b"{\\rtf": "an RTF document",
    b"8=FIX": "a log of FIX messages",
}
_HEADINGS = {
    r"trigger.?(time|date)|short.?sale|\bssr\b": "a short-sale list, which needs headings like Symbol and Trigger Time",
    r"halt|resum|reopen|pause|suspen|stopped": (
        "a list of halts, which needs headings like Symbol, Halt Time and Resume Time"
    ),
}


def by_first_bytes(head: bytes) -> str | None:
    return next((name for magic, name in _MAGIC.items() if head.startswith(magic)), None)


def by_headings(cells: Iterable[str]) -> str | None:
    text = " ".join(cell for cell in cells if len(cell) < 60)
    return next((name for words, name in _HEADINGS.items() if re.search(words, text, re.IGNORECASE)), None)
