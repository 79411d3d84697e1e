"""Files of events: one JSON object a line, or one JSON array of them."""

import io
from collections.abc import Callable, Iterator
from pathlib import Path

import msgspec

from halts.engine import codec
from halts.errors import InputError
from halts.files import decode, wide_encoding
from halts.readers.compressed import open_tracked
from state_machines.events import Event, Rejected

COMMENTS = ("#", "//")
MAX_ARRAY_CHARACTERS = 16 * 2**20


class EventFile:
    def __init__(self, path: Path, note: Callable[[str], None] | None = None) -> None:
        self.path, self._note = path, note
        self.progress: Callable[[], float] = lambda: 0.0

    def __iter__(self) -> Iterator[tuple[str, Event]]:
        """Yield (place, event) pairs. The place is the file and line, for error messages."""
        for place, line in self.lines():
            try:
                yield place, codec.decode_event(line)
            except Rejected as error:
                raise InputError(f"{place}: {error}") from None

    def lines(self) -> Iterator[tuple[str, str]]:
        with open_tracked(self.path) as (stream, self.progress):
            assert isinstance(stream, io.BufferedReader)
            encoding = wide_encoding(stream.peek(4))
            text = io.TextIOWrapper(stream, encoding or "utf-8", "replace" if encoding else "surrogateescape")
            first = True
            for number, raw in enumerate(iter(lambda: text.readline(codec.MAX_LINE_BYTES + 2), ""), 1):
                line = raw.strip("\ufeff\x1a \t\r\n")
                if first and line.startswith("["):
                    yield from self._array(raw.lstrip("\ufeff") + text.read(MAX_ARRAY_CHARACTERS))
                    return
                if len(raw) > codec.MAX_LINE_BYTES + 1:
                    raise InputError(f"{self.path}:{number}: longer than the limit of {codec.MAX_LINE_BYTES:,} bytes")
                if line and not line.startswith(COMMENTS):
                    first = False
                    yield f"{self.path}:{number}", self._redecode(line)

    def _array(self, document: str) -> Iterator[tuple[str, str]]:
        if len(document) >= MAX_ARRAY_CHARACTERS:
            raise InputError(f"{self.path}: a JSON array may have {MAX_ARRAY_CHARACTERS:,} characters; use JSON lines")
        try:
            items = msgspec.json.decode(self._redecode(document), type=list[msgspec.Raw])
        except (msgspec.DecodeError, RecursionError) as error:
            raise InputError(f"{self.path}:1: not a JSON array of events: {error}") from None
        for number, item in enumerate(items, 1):
            yield f"{self.path}: event {number}", bytes(item).decode()

    def _redecode(self, text: str) -> str:
        """Decode the text again as Windows-1252 if it is not valid UTF-8, and notify the user the first time."""
        decoded = text if text.isascii() else decode(text.encode("utf-8", "surrogateescape"))
        if self._note and decoded != text:
            self._note(f"{self.path}: some text is not UTF-8, and is read as Windows-1252")
            self._note = None
        return decoded
