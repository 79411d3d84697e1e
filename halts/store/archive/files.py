"""The files and folders of a namespace's archive: finding, scanning, compressing and setting them aside."""

import gzip
import os
import re
import shutil
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from halts.errors import InputError
from halts.readers.compressed import open_binary
from halts.store.archive.lines import Commit, DamageError, read

_DAY_FILE = re.compile(r"\d{4}-\d\d-\d\d\.jsonl(\.gz|\.zst)?")
_CHUNK_BYTES = 2**20
RECEIPT_SUFFIX = "@receipt"  # No namespace can hold the character @.


def day_of(path: Path) -> str:
    return path.name.partition(".")[0]


def day_files(folder: Path) -> list[Path]:
    """One file for each trade date, oldest first. A plain file wins over its compressed copy."""
    paths = sorted((path for path in folder.glob("*.jsonl*") if _DAY_FILE.fullmatch(path.name)), reverse=True)
    return sorted({day_of(path): path for path in paths}.values())


def folders_in(parent: Path) -> list[Path]:
    """Every instance's folder, including any that has been removed but has left its receipt."""
    paths = [path for path in parent.glob("*") if path.name.endswith(RECEIPT_SUFFIX) or path.is_dir()]
    return sorted({parent / path.name.removesuffix(RECEIPT_SUFFIX) for path in paths})


def folders_beside(folder: Path) -> list[Path]:
    """The folders of every instance of the folder's namespace: NAMESPACE, NAMESPACE+2 and so on."""
    namespace = folder.name.partition("+")[0]
    return [each for each in folders_in(folder.parent) if each.name.partition("+")[0] == namespace]


def commits(path: Path) -> Iterator[Commit]:
    """The file's checked commits. Raises DamageError, also if the file cannot be read or is another day's."""
    try:
        with open_binary(path) as stream:
            for commit in read(stream, str(path)):
                day = commit.heading and commit.heading.day
                if day and day != day_of(path) and _DAY_FILE.fullmatch(path.name):
                    raise DamageError(f"{path}:1: the file holds the trade date {day}")
                yield commit
    except DamageError:
        raise
    except InputError as error:
        raise DamageError(str(error)) from None


class Scan(NamedTuple):
    last: Commit | None  # The last wanted commit before any damage.
    damage: DamageError | None


def scan(path: Path, wanted: Callable[[Commit], bool] = lambda _: True) -> Scan:
    last = None
    try:
        for commit in commits(path):
            last = commit if wanted(commit) else last
    except DamageError as damage:
        return Scan(last, damage)
    return Scan(last, None)


def compress(path: Path) -> None:
    """Replace a plain file with a gzip file."""
    with _replacing(path, path.with_name(f"{path.name}.gz")) as partial:
        with path.open("rb") as source, gzip.open(partial, "wb", 6) as sink:
            shutil.copyfileobj(source, sink, _CHUNK_BYTES)
        with open_binary(partial) as written:  # Prove that the copy can be read.
            while written.read(_CHUNK_BYTES):
                pass


def decompress(path: Path) -> None:
    with _replacing(path, path.with_suffix("")) as partial, open_binary(path) as source, partial.open("wb") as sink:
        shutil.copyfileobj(source, sink, _CHUNK_BYTES)


@contextmanager
def _replacing(source: Path, target: Path) -> Iterator[Path]:
    """Yields a path to write. `source` is deleted only once `target` is whole, so a crash loses nothing."""
    partial = target.with_name(f".{target.name}.partial")
    try:
        yield partial
        with partial.open("ab") as file:
            os.fsync(file.fileno())
        shutil.copystat(source, partial)
        partial.replace(target)
        source.unlink()
    except InputError as error:
        raise OSError(str(error)) from None
    finally:
        partial.unlink(missing_ok=True)


def set_aside(path: Path, folder: Path) -> Path:
    """Move a file to a subfolder, where a person can still examine it and no restore looks."""
    target = folder / "set-aside" / f"{time.time_ns()}-{path.name}"
    target.parent.mkdir(parents=True, exist_ok=True)
    return path.rename(target)
