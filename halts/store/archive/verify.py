"""Checks whole archive folders, and copies them for a backup."""

import os
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from halts.store.archive import files, receipts
from halts.store.archive.lines import CutShortError, DamageError, Link
from halts.store.archive.survey import survey


class Finding(NamedTuple):
    is_whole: bool
    text: str


def verify_files(paths: list[Path]) -> Iterator[Finding]:
    """Check each file, and that no file or end of a file is missing between them. The paths are in order of date."""
    days = [files.day_of(path) for path in paths]
    ends: dict[str, tuple[Path, int, set[int]]] = {}  # For the last whole file: its last line, and its checksums.
    for path, day in zip(paths, days, strict=True):
        checksums, events, lines, is_checked = set[int](), 0, 0, True
        follows: Link | None = None
        try:
            for commit in files.commits(path):
                follows = commit.heading.follows if commit.heading and not lines else follows
                checksums.add(commit.checksum)
                events, lines, is_checked = events + len(commit.events), commit.line, is_checked and commit.has_checksum
        except DamageError as damage:
            yield Finding(False, str(damage))
            continue
        if follows and follows.day in ends and follows.checksum not in (end := ends[follows.day])[2]:
            yield Finding(False, f"{end[0]}:{end[1] + 1}: lines are missing from here on, which {path.name} follows")
        if follows and days[0] < follows.day < day and follows.day not in days:
            yield Finding(False, f"{path}:1: the file follows {follows.day}.jsonl, which is missing")
        ends = {day: (path, lines, checksums)}
        caveat = "" if is_checked else "; format 1 has no checksums, so a changed value may pass"
        yield Finding(True, f"{path}: {events:,} events{caveat}")


def verify_folder(folder: Path) -> Iterator[Finding]:
    yield from verify_files(files.day_files(folder))
    found = survey(folder, "--clock wall")
    if damage := found.damage.get(receipts.path_of(folder)):
        yield Finding(False, str(damage))
    elif not found.damage and found.latest != (found.last and found.last.position):
        yield Finding(False, found.describe())


def back_up(folder: Path, target: Path) -> None:
    """Copy a folder that may be in use. Files that `target` already has, unchanged, are skipped."""
    target.mkdir(parents=True, exist_ok=True)
    receipt = receipts.read(folder)  # Read first, so that the copied files hold the commit that it names.
    for path in files.day_files(folder):
        copy, partial, status = target / path.name, target / f".{path.name}.partial", path.stat()
        if copy.exists() and (copy.stat().st_size, copy.stat().st_mtime_ns) == (status.st_size, status.st_mtime_ns):
            continue
        shutil.copy2(path, partial)
        last, damage = files.scan(partial)
        if last and isinstance(damage, CutShortError) and path.suffix == ".jsonl":  # A write was under way.
            os.truncate(partial, last.size)
        elif damage:  # Never replace a good copy with a damaged one.
            partial.unlink()
            raise DamageError(str(damage).replace(str(partial), str(path)))
        partial.replace(copy)
        if path.suffix != ".jsonl":
            copy.with_suffix("").unlink(missing_ok=True)
    if receipt:
        receipts.write(target, receipt)
