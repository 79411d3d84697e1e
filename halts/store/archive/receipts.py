"""A receipt names the latest commit that a restore must reach, so that a shortened or removed archive is noticed.

The file lies beside an instance's folder, to outlast it, and is overwritten in place, which works on a full disk.
"""

from pathlib import Path

import msgspec

from halts.store import checksums
from halts.store.archive.files import RECEIPT_SUFFIX
from halts.store.archive.lines import DamageError
from halts.store.position import CommitPosition

_SIZE = 1024


def path_of(folder: Path) -> Path:
    return folder.with_name(folder.name + RECEIPT_SUFFIX)


def read(folder: Path) -> CommitPosition | None:
    """None if the folder has no receipt. Raises DamageError if the receipt is damaged."""
    path = path_of(folder)
    if not path.exists():
        return None
    for _ in range(3):  # A running instance may be in the middle of a write.
        if checksums.matches(line := path.read_bytes().rstrip()):
            return msgspec.json.decode(line, type=CommitPosition)
    raise DamageError(f"{path}:1: the receipt is damaged")


def write(folder: Path, position: CommitPosition) -> None:
    line = checksums.with_checksum(msgspec.json.encode(position)).ljust(_SIZE - 1) + b"\n"
    path = path_of(folder)
    with path.open("rb+" if path.exists() else "wb", buffering=0) as file:
        file.write(line)
