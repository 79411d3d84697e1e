"""Keeps each remembered event id in one day's heading, so that a file does not grow with the days before it.

A heading's snapshot holds the ids that are new since the previous file's first heading, and links to that heading.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import msgspec
from msgspec import Raw, Struct

from halts.engine.deduplication import Seen
from halts.store.archive.files import commits, day_files, day_of
from halts.store.archive.lines import Commit, DamageError, Heading, Link
from halts.store.position import CommitPosition


class _Ids(Struct):
    seen: list[Seen] = []


class WholeSnapshot(NamedTuple):
    data: bytes
    missing_ids: int  # How many ids are in earlier files that are gone or damaged.


def heading_line(folder: Path, store: str, day: str, position: CommitPosition, snapshot: bytes) -> bytes:
    """Encode a heading without its `follows`. This reads earlier files, so a leader calls it in a child process."""
    heading = Heading(format=2, store=store, mark=position, day=day, snapshot=Raw(snapshot))
    seen, earlier = _ids_in(snapshot), [path for path in day_files(folder) if day_of(path) < day]
    if seen and earlier and (base := _first_commit(earlier[-1])):
        link = Link(day_of(earlier[-1]), base.checksum)
        known = _gather([], _linked_ids(folder, link), len(seen) + (base.heading.id_count if base.heading else 0))
        by_id = {each.id: each for each in known}
        new = seen[next((at for at, each in enumerate(seen) if by_id.get(each.id) != each), len(seen)) :]
        if len(new) < len(seen) and _gather(new, iter([known]), len(seen)) == seen:
            heading.snapshot, heading.earlier_ids = Raw(_with_ids(snapshot, new)), link
    heading.id_count = len(seen)
    return msgspec.json.encode(heading)


def whole_snapshot(heading: Heading, folder: Path) -> WholeSnapshot:
    snapshot = bytes(heading.snapshot)
    if heading.earlier_ids is None:
        return WholeSnapshot(snapshot, 0)
    seen = _gather(_ids_in(snapshot), _linked_ids(folder, heading.earlier_ids), heading.id_count)
    return WholeSnapshot(_with_ids(snapshot, seen), heading.id_count - len(seen))


def _gather(newest: list[Seen], earlier: Iterator[list[Seen]], count: int) -> list[Seen]:
    """The latest `count` ids, oldest first. Reads no more of `earlier` than it needs."""
    found = {each.id: each for each in reversed(newest)}
    while len(found) < count and (ids := next(earlier, None)) is not None:
        for each in reversed(ids):
            found.setdefault(each.id, each)
    return [*found.values()][:count][::-1]


def _linked_ids(folder: Path, link: Link | None) -> Iterator[list[Seen]]:
    """The ids of each linked heading, newest heading first, until a link is broken."""
    files = {day_of(path): path for path in day_files(folder)}
    while link and (path := files.pop(link.day, None)):
        commit = _first_commit(path)
        if not (commit and commit.heading and commit.checksum == link.checksum):
            return
        yield _ids_in(bytes(commit.heading.snapshot))
        link = commit.heading.earlier_ids


def _first_commit(path: Path) -> Commit | None:
    try:
        return next(commits(path))
    except DamageError:
        return None


def _ids_in(snapshot: bytes) -> list[Seen]:
    return msgspec.json.decode(snapshot, type=_Ids).seen


def _with_ids(snapshot: bytes, seen: list[Seen]) -> bytes:
    return msgspec.json.encode(msgspec.json.decode(snapshot, type=dict[str, Raw]) | {"seen": seen})
