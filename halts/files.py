"""Decodes small text and TOML files in any common encoding, and locates the bundled configuration."""

import codecs
import tomllib
from decimal import Decimal
from pathlib import Path
from typing import Any

from halts.errors import InputError

MAX_TOML_BYTES = 2**20
# Digits are the same in every code page, so a wrong guess can garble a name but never a price.
CODE_PAGE = "cp1252"

_PACKAGE = Path(__file__).parent
CONFIG = _PACKAGE / "_config" if (_PACKAGE / "_config").is_dir() else _PACKAGE.parent / "config"

_BOMS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def wide_encoding(head: bytes) -> str | None:
    """Detect UTF-16 or UTF-32 from a byte-order mark, or UTF-16 from the zero bytes in ASCII text. Otherwise None."""
    for bom, encoding in _BOMS:
        if head.startswith(bom):
            return encoding
    for encoding, high_bytes in (("utf-16-le", head[1:1024:2]), ("utf-16-be", head[:1024:2])):
        if high_bytes.count(0) > len(high_bytes) / 2:
            return encoding
    return None


def detect_encoding(head: bytes) -> str:
    """Detect a text's encoding from its first bytes, which may end in the middle of a character."""
    if wide := wide_encoding(head):
        return wide
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        return "utf-8" if head.startswith(codecs.BOM_UTF8) else CODE_PAGE
    return "utf-8"


def decode(data: bytes) -> str:
    # The added newline makes an incomplete UTF-8 sequence at the end count as invalid, instead of as cut off.
    return data.decode(wide_encoding(data) or detect_encoding(data + b"\n"), "replace").lstrip("\ufeff")


def read_toml(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_TOML_BYTES + 1)
        if len(data) > MAX_TOML_BYTES:
            raise InputError(f"{path}: larger than the limit of {MAX_TOML_BYTES:,} bytes")
        return tomllib.loads("\n".join(decode(data).splitlines()).rstrip("\x1a"), parse_float=Decimal)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except (ValueError, ArithmeticError) as error:
        raise InputError(f"{path}: not valid TOML: {error}") from None
    except RecursionError:
        raise InputError(f"{path}: nested too deeply") from None
