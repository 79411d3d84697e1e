"""Checksums that reveal accidental damage. Each is a CRC-32, stored as the last field of a JSON object."""

from zlib import crc32

_FIELD = b',"sum":"%08x"}'
_FIELD_BYTES = len(_FIELD % 0)


def with_checksum(json_object: bytes, before: int = 0) -> bytes:
    """Add a checksum that covers the object, and continues `before`: the CRC-32 of the data that goes with it."""
    fields = json_object[:-1]
    return fields + _FIELD % crc32(fields, before)


def has_checksum(json_object: bytes) -> bool:
    return json_object[-_FIELD_BYTES:].startswith(b',"sum":"')


def matches(json_object: bytes, before: int = 0) -> bool:
    return json_object[-_FIELD_BYTES:] == _FIELD % crc32(json_object[:-_FIELD_BYTES], before)
