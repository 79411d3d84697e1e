"""What the readers of Databento's binary format share. It does not import the library, which only they need."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from halts.errors import InputError

_SCHEMA = slice(24, 26)  # In the fixed part of the metadata.
_STATUS = (11).to_bytes(2, "little")


def is_dbn(head: bytes) -> bool:
    return head.startswith(b"DBN") and head[3:4] < b"\t"


def is_dbn_status(head: bytes) -> bool:
    return is_dbn(head) and head[_SCHEMA] == _STATUS


@contextmanager
def damaged_as_error(path: Path) -> Iterator[None]:
    try:
        yield
    except BaseException as error:
        # The library panics on some damage, with an exception class that cannot be imported.
        if isinstance(error, ValueError) or type(error).__name__ in ("DBNError", "PanicException"):
            raise InputError(f"{path}: the DBN data is damaged") from None
        raise
