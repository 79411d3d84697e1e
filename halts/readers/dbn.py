"""What the readers of Databento's binary format share. It does not import the library, which only they need."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from halts.errors import InputError
from halts.readers.compressed import open_binary

_SCHEMA = slice(24, 26)  # In the fixed part of the metadata.
_STATUS, _MIXED = (11).to_bytes(2, "little"), b"\xff\xff"
BLOCK_BYTES = 2 << 20
# By the type in a record's second byte. Those that show the most come first.
PRICE_SCHEMAS = {1: "mbp-1", 10: "mbp-10", 177: "cmbp-1", 0: "trades", 195: "bbo-1s", 196: "bbo-1m"}
PRICE_SCHEMAS |= {32: "ohlcv-1s", 33: "ohlcv-1m", 34: "ohlcv-1h", 35: "ohlcv-1d"}
STATUS_TYPE = 18


def is_dbn(head: bytes) -> bool:
    return head.startswith(b"DBN") and head[3:4] < b"\t"


def is_dbn_status(head: bytes) -> bool:
    return is_dbn(head) and head[_SCHEMA] == _STATUS


def is_recording(head: bytes) -> bool:
    """That of a live session has no schema, and may hold records of any type."""
    return is_dbn(head) and head[_SCHEMA] == _MIXED


def record_types(path: Path) -> set[int]:
    """Each record begins with its length in words, and its type."""
    found: set[int] = set()
    with open_binary(path) as stream:
        block, at = b"", int.from_bytes(stream.read(8)[4:], "little")
        while more := stream.read(BLOCK_BYTES):
            block, at = block[at:] + more, max(0, at - len(block))
            while at + 1 < len(block):
                if not block[at]:
                    raise InputError(f"{path}: the DBN data is damaged")
                found.add(block[at + 1])
                at += 4 * block[at]
    return found


def best_price_schema(types: set[int]) -> str | None:
    return next((schema for kind, schema in PRICE_SCHEMAS.items() if kind in types), None)


@contextmanager
def damaged_as_error(path: Path) -> Iterator[None]:
    try:
        yield
    except BaseException as error:
        # The library panics on some damage, with an exception class that cannot be imported.
        if isinstance(error, ValueError) or type(error).__name__ in ("DBNError", "PanicException"):
            raise InputError(f"{path}: the DBN data is damaged") from None
        raise
