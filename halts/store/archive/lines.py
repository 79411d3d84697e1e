"""The format of an archive file, and the one reader that checks it.

A file holds JSON lines. A heading has a snapshot of the engine. Events follow, and a commit line closes the heading
and each run of events. A commit line has the fields of the `CommitPosition` that changed, and a checksum of every
byte since the heading began. In format 1, a commit line is a whole `CommitPosition` and has no checksum.
"""

from collections.abc import Iterator
from typing import Any, BinaryIO, Literal, NamedTuple
from zlib import crc32

import msgspec
from msgspec import Raw, Struct

from halts.engine import codec
from halts.errors import InputError
from halts.store import checksums
from halts.store.position import CommitPosition
from state_machines.units import quoted

MAX_LINE_BYTES = 2**28
_COMMIT = b'{"type":"commit"'
OWN_LINES = codec.ARCHIVE_START, _COMMIT


class DamageError(InputError):
    """Part of an archive is changed or missing. The message names the file and the line."""


class CutShortError(DamageError):
    """The file ends before a commit line, as when a crash interrupts a write."""


class Link(Struct, frozen=True):
    """Names a commit line by its file's trade date and by the checksum of the bytes up to the line's end."""

    day: str
    checksum: int


class Heading(Struct, tag="archive", kw_only=True, omit_defaults=True):
    format: Literal[1, 2]
    store: str
    mark: CommitPosition
    day: str | None = None
    follows: Link | None = None  # The last commit line that was written before this heading.
    earlier_ids: Link | None = None  # The heading that holds the remembered ids which the snapshot leaves out.
    id_count: int = 0
    snapshot: Raw


class Commit(NamedTuple):
    position: CommitPosition
    events: list[tuple[int, bytes]]  # Each line with its number.
    heading: Heading | None  # Set if this commit line closes a heading.
    checksum: int
    size: int  # The bytes in the file up to the end of the commit line.
    line: int  # The number of the commit line.
    has_checksum: bool


def encode_commit(position: CommitPosition, previous: CommitPosition, checksum: int) -> bytes:
    before = msgspec.to_builtins(previous)
    changed = {name: value for name, value in msgspec.to_builtins(position).items() if before.get(name) != value}
    return checksums.with_checksum(msgspec.json.encode({"type": "commit"} | changed), checksum) + b"\n"


def read(stream: BinaryIO, name: str) -> Iterator[Commit]:
    """Yield each commit once it has been checked. Raises DamageError at the first that cannot be trusted."""
    last: Commit | None = None
    lines: list[bytes] = []
    number = size = 0
    has_checksums = False
    for number, line in enumerate(iter(lambda: stream.readline(MAX_LINE_BYTES), b""), 1):
        if not (line.startswith(_COMMIT) and line.endswith(b"\n")):
            lines.append(line)
            continue
        first, data = number - len(lines), b"".join(lines)
        size += len(data) + len(line)
        try:
            heading = _decode_heading(lines, last) if data.startswith(codec.ARCHIVE_START) else None
            previous = heading.mark if heading else last and last.position
            if previous is None:
                raise ValueError("the heading is missing")
            checksum = crc32(data, last.checksum if last and not heading else 0)
            has_checksums = (heading.format > 1 if heading else has_checksums) or checksums.has_checksum(line[:-1])
            events = [] if heading else [(at, event.rstrip()) for at, event in enumerate(lines, first)]
            if has_checksums:
                position = _decode_commit(line, previous, checksum)
            else:
                position = _decode_format_1_commit(line, previous, step=0 if heading else 1)
                _check_events(events, name)
        except (ValueError, RecursionError) as error:
            span = f"lines {first} to {number}" if lines else "this line"
            raise DamageError(f"{name}:{first}: damage in {span}: {quoted(str(error), 200)[1:-1]}") from None
        yield (last := Commit(position, events, heading, crc32(line, checksum), size, number, has_checksums))
        lines = []
    if lines or not last:
        first = number - len(lines) + 1
        raise CutShortError(f"{name}:{first}: the file is cut short: no whole commit line follows this line's start")


def _decode_heading(lines: list[bytes], last: Commit | None) -> Heading:
    heading = msgspec.json.decode(b"".join(lines), type=Heading)
    follows = heading.follows
    if follows and follows.day == heading.day and not (last and last.checksum == follows.checksum):
        raise ValueError("lines are missing before this heading")
    return heading


def _decode_commit(line: bytes, previous: CommitPosition, checksum: int) -> CommitPosition:
    if not checksums.matches(line[:-1], checksum):
        raise ValueError("the checksum does not match, so a line is changed, missing or out of order")
    changed = msgspec.json.decode(line, type=dict[str, Any])
    return msgspec.convert(msgspec.to_builtins(previous) | changed, CommitPosition)


def _decode_format_1_commit(line: bytes, previous: CommitPosition, step: int) -> CommitPosition:
    position = msgspec.json.decode(line, type=CommitPosition)
    expected = previous.origin_ns, previous.epoch, previous.clock, previous.number + step
    if (position.origin_ns, position.epoch, position.clock, position.number) != expected:
        raise ValueError(f"commit {position.number} does not follow on from commit {previous.number}")
    return position


def _check_events(events: list[tuple[int, bytes]], name: str) -> None:
    """Without a checksum, a changed event shows only if it has become invalid."""
    for number, line in events:
        try:
            codec.decode_event(line)
        except ValueError as error:
            raise DamageError(f"{name}:{number}: damage in this line: {error}") from None
