"""Opens a file for reading, unpacking it on the way if it is compressed."""

import gzip
import io
import sys
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

from halts.errors import InputError

# Market data packs about 5 to 30 times smaller, and a bomb about 1,000 times.
MAX_EXPANSION = 200
SMALL_BYTES = 16 << 20

_GZIP = b"\x1f\x8b"
_ZSTD = b"\x28\xb5\x2f\xfd"


def check_expansion(name: object, packed_bytes: int, unpacked_bytes: int) -> None:
    if unpacked_bytes > max(SMALL_BYTES, MAX_EXPANSION * packed_bytes):
        raise InputError(f"{name}: it unpacks to over {MAX_EXPANSION} times its size, like a decompression bomb")


class _Guarded(io.RawIOBase):
    """Counts bytes and words failures as they happen, so that the caller's own errors pass untouched."""

    def __init__(self, path: Path, stream: Any, *errors: type[Exception], packed: "_Guarded | None" = None) -> None:
        self._path, self._stream, self._errors, self._packed = path, stream, errors, packed
        self.count = 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        try:
            # A step at a time, so that one large read cannot unpack a whole bomb.
            size: int = self._stream.readinto(memoryview(buffer)[:SMALL_BYTES])
        except self._errors as error:
            cause = "the compressed data is damaged or cut short" if self._packed else error
            raise InputError(f"{self._path}: {cause}") from None
        self.count += size
        if self._packed:
            check_expansion(self._path, self._packed.count, self.count)
        return size


@contextmanager
def open_tracked(path: Path) -> Iterator[tuple[BinaryIO, Callable[[], float]]]:
    """The file's content, and a function that gives the share of it read so far."""
    try:
        size = path.stat().st_size
        file = path.open("rb")
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    with file:
        content = packed = _Guarded(path, file, OSError)
        stream = io.BufferedReader(packed)
        magic = stream.peek(len(_ZSTD))
        if magic.startswith(_GZIP):
            content = _Guarded(path, gzip.GzipFile(fileobj=stream), OSError, EOFError, zlib.error, packed=packed)
        elif magic.startswith(_ZSTD):
            if sys.version_info >= (3, 14):
                from compression import zstd
            else:
                from backports import zstd
            content = _Guarded(path, zstd.ZstdFile(stream), EOFError, zstd.ZstdError, packed=packed)
        yield (
            stream if content is packed else io.BufferedReader(content),
            lambda: packed.count / max(size, packed.count, 1),
        )


@contextmanager
def open_binary(path: Path) -> Iterator[BinaryIO]:
    """The file's content. Gzip and Zstandard are known by their first bytes, whatever the file's name."""
    with open_tracked(path) as (stream, _):
        yield stream
