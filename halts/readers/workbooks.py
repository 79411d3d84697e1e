"""Reads the sheets of an Excel workbook, xlsx or xls, with every cell as text."""

import re
import struct
import zipfile
import zlib
from pathlib import Path

import fastexcel
import polars as pl

from halts.errors import InputError
from halts.readers.compressed import XLS, check_expansion
from state_machines.units import quoted

MAX_UNPACKED_BYTES = 256 << 20
MAX_CELLS = 20_000_000

_DAMAGE = (fastexcel.FastExcelError, zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError)


def read_sheets(path: Path, only: str | None = None, rows: int | None = None) -> dict[str, pl.DataFrame]:
    try:
        if path.stat().st_size > MAX_UNPACKED_BYTES:
            raise InputError(f"{path}: it is over {MAX_UNPACKED_BYTES >> 20} MB: save it as CSV")
        content = path.read_bytes()
        if not content.startswith(XLS):  # An xls file is not compressed, and its format limits a sheet's size.
            _check_size(path)
        elif _is_cut_short(content):
            raise EOFError  # The library would panic, and print that on standard error.
        book = fastexcel.read_excel(content)
        if only is not None and only not in book.sheet_names:
            raise InputError(f"{path}: --sheet {quoted(only)} is not one of {quoted(book.sheet_names, 200)}")
        return {
            name: book.load_sheet(name, header_row=None, skip_rows=0, n_rows=rows, dtypes="string").to_polars()
            for name in (book.sheet_names if only is None else [only])
        }
    except BaseException as error:
        # A damaged xls file can make the library's Rust code panic, and that exception's class cannot be imported.
        if not isinstance(error, _DAMAGE) and type(error).__name__ != "PanicException":
            raise
        raise InputError(
            f"{path}: this is not a readable xlsx or xls workbook; it may be damaged, locked with a password, "
            "another kind of Office file, or inside a zip"
        ) from None


def as_csv(path: Path, rows: int | None = None) -> list[str]:
    """Each non-empty sheet as CSV text, limited to its first `rows` rows if given."""
    return [cells.write_csv(include_header=False) for cells in read_sheets(path, rows=rows).values() if cells.width]


def _is_cut_short(xls: bytes) -> bool:
    """Whether an xls file ends before a sector that its allocation table marks as used.

    The header gives the size of a sector, and lists the sectors that hold the table for the first 7 MB or more.
    """
    size, tables = 1 << min(xls[30], 12) if len(xls) >= 512 else 0, xls[76:512]
    if size < 512:
        return True
    for index, (sector,) in enumerate(struct.iter_unpack("<i", tables)):
        if sector < 0 or index >= int.from_bytes(xls[44:48], "little"):
            break
        table = xls[(sector + 1) * size : (sector + 2) * size]
        used_sectors = index * size // 4 + (len(table.rstrip(b"\xff")) + 3) // 4
        if len(table) < size or used_sectors * size >= len(xls):
            return True
    return False


def _check_size(path: Path) -> None:
    """Refuse a workbook that would use too much memory: a sheet is loaded as a full grid out to its farthest cell."""
    with zipfile.ZipFile(path) as archive:
        size = sum(member.file_size for member in archive.infolist())
        check_expansion(path, path.stat().st_size, size)
        if size > MAX_UNPACKED_BYTES:
            raise InputError(f"{path}: it unpacks to over {MAX_UNPACKED_BYTES >> 20} MB: save it as CSV")
        for name in archive.namelist():
            content = archive.read(name) if "worksheets/" in name else b""
            columns = {match[1] for match in re.finditer(rb' r="([A-Z]{1,3})\d', content)}
            width = max((sum((c - 64) * 26**i for i, c in enumerate(column[::-1])) for column in columns), default=0)
            height = max(map(int, re.findall(rb'row r="(\d{1,9})"', content)), default=0)
            if width * height > MAX_CELLS:
                raise InputError(f"{path}: a sheet spans over {MAX_CELLS:,} cells: save it as CSV")
