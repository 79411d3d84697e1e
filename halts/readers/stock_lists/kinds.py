"""Tells the kinds of list apart, and loads a list's text from a file or a download."""

from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Literal

from halts.errors import InputError
from halts.files import decode
from halts.readers.compressed import WORKBOOKS, open_binary
from halts.readers.halt_lists.rows import looks_like_list
from halts.readers.stock_lists import listings, short_sales

MAX_LIST_BYTES = 32 * 2**20
HEAD_CHARS = 8192

ListKind = Literal["halt_list", "short_sales", "listings"]


def kind_of_list(text: str) -> ListKind | None:
    """Short sales are tried first, because a restriction that was taken for a halt would stop all trading."""
    head = text[:HEAD_CHARS]
    if short_sales.LAYOUT.fits(head) or short_sales.NO_DATA.fullmatch(head):
        return "short_sales"
    if looks_like_list(head):
        return "halt_list"
    return "listings" if listings.LAYOUT.fits(head) else None


def read_list_bytes(path: Path) -> bytes:
    with open_binary(path) as stream:
        data = stream.read(MAX_LIST_BYTES + 1)
    return sheets_of_list(path).encode() if data.startswith(WORKBOOKS) else data


def sheets_of_list(path: Path, rows: int | None = None) -> str:
    """The workbook's first sheet that is a list, and its other sheets of the same kind, joined into one CSV text."""
    from halts.readers.workbooks import as_csv  # Imported here because it loads polars, which is slow.

    lists = [(kind, sheet) for sheet in as_csv(path, rows) if (kind := kind_of_list(sheet))]
    return "".join(sheet for kind, sheet in lists if kind == lists[0][0])


def text_of_list(data: bytes, name: str) -> str:
    if len(data) > MAX_LIST_BYTES:
        raise InputError(f"{name}: larger than the limit of {MAX_LIST_BYTES:,} bytes for a list")
    if not data.startswith(WORKBOOKS):
        return decode(data)
    with TemporaryDirectory() as folder:  # The workbook reader needs a file.
        (path := Path(folder, "download")).write_bytes(data)
        try:
            return sheets_of_list(path)
        except InputError as error:
            raise InputError(str(error).replace(str(path), name)) from None
