"""Reads delimited text such as CSV, detecting its encoding and separator."""

import codecs
import csv
import io
import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING

import polars as pl

from halts.files import CODE_PAGE, detect_encoding
from halts.readers.compressed import open_binary, open_tracked
from halts.readers.prices.formats.table import HEAD_ROWS, Table, Types, with_line_numbers
from halts.readers.prices.inference import is_data
from state_machines.units import quoted

if TYPE_CHECKING:
    from _csv import Reader

BLOCK_BYTES = 4 << 20
MAX_LINE_BYTES = 64 << 10

_SEPARATORS = "\t;|, "  # Earlier separators win ties, because commas and spaces also occur inside cells.


class Delimited(Table):
    def __init__(self, path: Path, encoding: str | None) -> None:
        super().__init__(path)
        with open_binary(path) as stream:
            opening = stream.read(4 * MAX_LINE_BYTES)
        self._encoding = encoding or detect_encoding(opening)
        if encoding is None and self._encoding == CODE_PAGE:
            self.assumed.append("Windows-1252 text")
        try:
            sample = opening.decode(self._encoding, "replace").lstrip("\ufeff")
        except (LookupError, ValueError):
            raise self.error(f"--encoding {quoted(encoding)} is not a text encoding") from None
        if sample.count("\0") > 1 + len(sample) / 500:
            raise self.error("this is not text, Parquet, Excel or DBN; if it is text, name its --encoding")
        self._is_plain_utf8 = self._encoding == "utf-8" and not re.search("\r(?!\n|$)", sample)
        self._sniff(sample)

    def _sniff(self, sample: str) -> None:
        """Choose the separator that splits the most sample lines into data rows, and set `head`."""
        lines = [line.rstrip("\n") for line in islice(io.StringIO(sample, newline=None), HEAD_ROWS)]
        for number, line in enumerate(lines, 1):
            if len(line) > MAX_LINE_BYTES:
                raise self._too_long(number)
        heads = {separator: [next(_split([line], separator), []) for line in lines] for separator in _SEPARATORS}

        def fit(separator: str) -> tuple[bool, int]:
            rows = heads[separator]
            count = sum(map(is_data, rows)) or sum(len(row) > 1 for row in rows) // 2
            return count > 0 and separator != " " and any(map(is_data, rows)), count

        self._separator = max(_SEPARATORS, key=fit)
        self.head = heads[self._separator]

    def _too_long(self, line: int) -> Exception:
        return self.error(f"the line is longer than {MAX_LINE_BYTES >> 10} KB", line)

    def _blocks(self) -> Iterator[bytes]:
        """Yield the text as UTF-8, in blocks that end at line boundaries."""
        with open_tracked(self.path) as (stream, progress):
            decoded = io.TextIOWrapper(stream, self._encoding, "replace")
            while True:
                if self._is_plain_utf8:
                    block = stream.read(BLOCK_BYTES) + stream.readline(MAX_LINE_BYTES + 1)
                else:
                    block = (decoded.read(BLOCK_BYTES) + decoded.readline(MAX_LINE_BYTES + 1)).encode(errors="replace")
                if not block:
                    return
                self.progress = progress()
                yield block.removeprefix(codecs.BOM_UTF8)

    def chunks(self, start: int, width: int, types: Types) -> Iterator[pl.DataFrame]:
        line = start + 1
        for block in self._blocks():
            if start:
                *skipped, block = (block if block.endswith(b"\n") else block + b"\n").split(b"\n", start)
                start -= len(skipped)
            self._check_line_lengths(block, line)
            if not block:
                continue
            frame = self._read_with_polars(block, width, types)
            if frame is None:
                yield self._read_with_csv(block, width, line)
                line += block.count(b"\n")
            else:
                yield with_line_numbers(frame, line)
                line += frame.height

    def _check_line_lengths(self, block: bytes, line: int) -> None:
        at = 0
        while len(block) - at > MAX_LINE_BYTES:
            end = block.rfind(b"\n", at, at + MAX_LINE_BYTES + 1)
            if end < 0:
                raise self._too_long(line + block.count(b"\n", 0, at))
            at = end + 1

    def _read_with_polars(self, block: bytes, width: int, types: Types) -> pl.DataFrame | None:
        """Parse a block with polars. Return None if the block needs the slower parser, as with a multi-line cell."""
        if self._separator == " ":
            return None
        schema = {str(index): types.get(str(index), pl.String) for index in range(width)}
        try:
            frame = pl.read_csv(block, has_header=False, separator=self._separator, schema=schema)
        except pl.exceptions.PolarsError:
            return self._read_with_polars(block, width, {}) if types else None
        if b'"' in block and frame.height != block.count(b"\n") + (not block.endswith(b"\n")):
            return None
        return frame

    def _read_with_csv(self, block: bytes, width: int, line: int) -> pl.DataFrame:
        """Parse a block with the csv module, which handles uneven rows and gives each error its line number."""
        reader = _split(block.decode(errors="replace").removesuffix("\n").split("\n"), self._separator, strict=True)
        rows, lines = [], [line]
        try:
            for row in reader:
                if any(cell.strip() for cell in row[width:]) and is_data(row):
                    cause = f"expected {width} cells, got {len(row)}; a number with a comma in it needs quotes"
                    raise self.error(cause, lines[-1])
                rows.append((row + [""] * width)[:width])
                lines.append(line + reader.line_num)
        except csv.Error:
            raise self.error("a quote is opened here and not closed at the end of a cell", lines[-1]) from None
        frame = pl.DataFrame(rows, schema={str(index): pl.String for index in range(width)}, orient="row")
        return frame.with_columns(line=pl.Series(lines[:-1], dtype=pl.Int64))


def _split(lines: list[str], separator: str, strict: bool = False) -> "Reader":
    # Padding after a closing quote is harmless, but a strict reader would refuse it.
    trimmed = (line.replace("\r", "").replace(f'" {separator}', f'"{separator}').strip(" ") for line in lines)
    return csv.reader(trimmed, delimiter=separator, skipinitialspace=True, strict=strict)
