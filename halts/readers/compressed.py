"""Opens a file for reading, unpacking it on the way if it is compressed."""

import gzip
import io
import re
import sys
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

from halts.errors import InputError
from state_machines.units import quoted

# Market data compresses by a factor of 5 to 30, and a decompression bomb by about 1,000.
MAX_EXPANSION = 200
# Content up to this size is accepted whatever its compression ratio.
SMALL_BYTES = 16 << 20

ZIP = b"PK\x03\x04"
XLS = b"\xd0\xcf\x11\xe0"  # An Excel 97 workbook.
WORKBOOKS = (ZIP, XLS)  # A zip that is still a zip after unpacking is an xlsx workbook.
_GZIP = b"\x1f\x8b"
_ZSTD = b"\x28\xb5\x2f\xfd"
_ZIP_ERRORS = (zipfile.BadZipFile, zlib.error, EOFError, OSError, ValueError, NotImplementedError)
_PACKAGING = re.compile(r"(^|/)(\.|readme|licen[cs]e)[^/]*$|/$|^__MACOSX/", re.IGNORECASE)


def check_expansion(name: object, packed_bytes: int, unpacked_bytes: int) -> None:
    if unpacked_bytes > max(SMALL_BYTES, MAX_EXPANSION * packed_bytes):
        raise InputError(f"{name}: it unpacks to over {MAX_EXPANSION} times its size, like a decompression bomb")


class _CheckedStream(io.RawIOBase):
    """Wraps a stream to count bytes, limit decompression and turn read failures into InputError.

    Failures are converted here, not around the caller's `with` block, so the caller's own errors pass unchanged.
    """

    def __init__(
        self, path: Path, stream: Any, *errors: type[Exception], packed: Callable[[], int] | None = None
    ) -> None:
        self._path, self._stream, self._errors, self._packed = path, stream, errors, packed
        self.count = 0

    def readable(self) -> bool:
        return True

    def tell(self) -> int:
        return self.count

    def readinto(self, buffer: Any) -> int:
        try:
            # Cap each read, so that a decompression bomb is detected before it is fully unpacked.
            size: int = self._stream.readinto(memoryview(buffer)[:SMALL_BYTES])
        except self._errors as error:
            cause = "the compressed data is damaged or cut short" if self._packed else error
            raise InputError(f"{self._path}: {cause}") from None
        self.count += size
        if self._packed:
            check_expansion(self._path, self._packed(), self.count)
        return size


def _only_member(path: Path, archive: zipfile.ZipFile) -> zipfile.ZipInfo | None:
    """The zip's single data file, or None if the zip is an xlsx workbook."""
    if any(name.startswith("xl/") for name in archive.namelist()):
        return None
    members = [member for member in archive.infolist() if not _PACKAGING.search(member.filename)]
    if len(members) != 1:
        names = quoted([member.filename for member in members], 200)
        raise InputError(f"{path}: expected one file in the zip, got {names}: unzip it, and name the files to read")
    # zipfile cannot limit the output of one read for other methods, such as bzip2, so they could hide a bomb.
    if members[0].flag_bits & 1 or members[0].compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise InputError(f"{path}: the zip has a password or an unusual compression method: unzip it first")
    return members[0]


def member_name(path: Path) -> str:
    """The name of the data file inside a zip, or an empty string if `path` is not such a zip."""
    with suppress(*_ZIP_ERRORS), zipfile.ZipFile(path) as archive:
        if member := _only_member(path, archive):
            return member.filename.rpartition("/")[2]
    return ""


@contextmanager
def open_tracked(path: Path) -> Iterator[tuple[BinaryIO, Callable[[], float]]]:
    """Open a file, decompressing it if needed. Yields the stream and a function that gives the share read so far."""
    try:
        size = path.stat().st_size
        file = path.open("rb")
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    with file:
        content = raw = _CheckedStream(path, file, OSError)
        packed: Callable[[], int] = raw.tell
        stream = io.BufferedReader(raw)
        magic = stream.peek(len(_ZSTD))
        if magic.startswith(_GZIP):
            content = _CheckedStream(path, gzip.GzipFile(fileobj=stream), OSError, EOFError, zlib.error, packed=packed)
        elif magic.startswith(_ZSTD):
            if sys.version_info >= (3, 14):
                from compression import zstd
            else:
                from backports import zstd
            content = _CheckedStream(path, zstd.ZstdFile(stream), EOFError, zstd.ZstdError, packed=packed)
        elif magic.startswith(ZIP):
            try:
                archive = zipfile.ZipFile(file)
                if member := _only_member(path, archive):
                    packed, size = file.tell, member.header_offset + member.compress_size
                    content = _CheckedStream(path, archive.open(member), *_ZIP_ERRORS, packed=packed)
                else:
                    file.seek(raw.count)
            except _ZIP_ERRORS:
                raise InputError(f"{path}: the zip or xlsx file is damaged or cut short") from None
        yield stream if content is raw else io.BufferedReader(content), lambda: packed() / max(size, packed(), 1)


@contextmanager
def open_binary(path: Path) -> Iterator[BinaryIO]:
    """Open a file, decompressing gzip, Zstandard or zip. The format is detected from the first bytes, not the name."""
    with open_tracked(path) as (stream, _):
        yield stream
