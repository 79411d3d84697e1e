"""Helpers for DBN, Databento's binary format. File detection uses them, so they do not import Databento's library."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from halts.errors import InputError
from halts.readers.compressed import open_binary

_SCHEMA = slice(24, 26)  # The offset of the schema field in the DBN metadata header.
_STATUS, _MIXED = (11).to_bytes(2, "little"), b"\xff\xff"
BLOCK_BYTES = 2 << 20
# Price schemas by record type (a record's second byte), the most detailed first.
PRICE_SCHEMAS = {1: "mbp-1", 10: "mbp-10", 177: "cmbp-1", 0: "trades", 195: "bbo-1s", 196: "bbo-1m"}
PRICE_SCHEMAS |= {32: "ohlcv-1s", 33: "ohlcv-1m", 34: "ohlcv-1h", 35: "ohlcv-1d"}
STATUS_TYPE = 18


def is_dbn(head: bytes) -> bool:
    return head.startswith(b"DBN") and head[3:4] < b"\t"


def is_dbn_status(head: bytes) -> bool:
    return is_dbn(head) and head[_SCHEMA] == _STATUS


def is_recording(head: bytes) -> bool:
    """Whether this is a recording of a live session, which has no schema and may mix record types."""
    return is_dbn(head) and head[_SCHEMA] == _MIXED


def record_types(path: Path) -> set[int]:
    """The record types in a DBN file. A record's first byte is its length in 4-byte words; the second is its type."""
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
        # Databento's Rust library panics on some damaged files, and PanicException cannot be imported.
        if isinstance(error, ValueError) or type(error).__name__ in ("DBNError", "PanicException"):
            raise InputError(f"{path}: the DBN data is damaged") from None
        raise
