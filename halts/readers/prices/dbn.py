"""Reads prices from DBN, Databento's binary format, by transcoding it to CSV with Databento's library."""

import io
from collections.abc import Iterator
from pathlib import Path

import databento_dbn as dbn
import polars as pl

from halts.readers.compressed import open_tracked
from halts.readers.dbn import BLOCK_BYTES, best_price_schema, damaged_as_error, record_types
from halts.readers.prices.table import HEAD_ROWS, Table, Types, with_line_numbers

MAX_METADATA_BYTES = 64 << 20

_SCHEMAS = ("trades", "tbbo", "tcbbo", "mbp-", "cmbp-", "bbo-", "cbbo-", "ohlcv-")


class Dbn(Table):
    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self._schema: str | None = None
        first = next(self._frames(), None)
        self.head = [first.columns, *map(list, first.head(HEAD_ROWS).fill_null("").rows())] if first is not None else []

    def chunks(self, start: int, width: int, types: Types) -> Iterator[pl.DataFrame]:
        line = 1
        for frame in self._frames():
            yield with_line_numbers(frame.rename({name: str(index) for index, name in enumerate(frame.columns)}), line)
            line += frame.height

    def _frames(self) -> Iterator[pl.DataFrame]:
        output, header = io.BytesIO(), b""
        with open_tracked(self.path) as (stream, progress):
            with damaged_as_error(self.path):
                block = stream.read(8)
                length = int.from_bytes(block[4:], "little")
                block += stream.read(min(length, MAX_METADATA_BYTES))
                schema = self._schema = self._schema or str(
                    dbn.Metadata.decode(block).schema or best_price_schema(record_types(self.path))
                )
                if not schema.startswith(_SCHEMAS):
                    raise self.error(f"expected DBN trades, quotes or bars, got the schema {schema.lower()}")
                transcoder = dbn.Transcoder(
                    output, dbn.Encoding("csv"), dbn.Compression("none"), map_symbols=True, schema=dbn.Schema(schema)
                )
                transcoder.write(block)
                while block := stream.read(BLOCK_BYTES):
                    transcoder.write(block)
                    transcoder.flush()
                    self.progress = progress()
                    output.seek(0)
                    header = header or output.readline()
                    if rows := output.read():
                        yield pl.read_csv(header + rows, infer_schema=False)
                    output.seek(0)
                    output.truncate()
            if transcoder.buffer():
                raise self.error("the DBN data is cut short")
