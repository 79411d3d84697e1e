"""Reads prices from DBN, Databento's binary format.

Databento's library transcodes any records to CSV, which is slow. A block of price records of one size is instead read
by columns, and the library transcodes only one record of each instrument and day, for its symbol.
"""

import io
from collections.abc import Collection, Iterator
from pathlib import Path

import databento_dbn as dbn
import polars as pl

from halts.readers.compressed import open_tracked
from halts.readers.dbn import PRICE_SCHEMAS, best_price_schema, damaged_as_error, record_types
from halts.readers.prices.formats.table import HEAD_ROWS, Table, Types, with_line_numbers
from halts.readers.prices.times.parsing import DAY_NS
from state_machines.units import PRICE_SCALE

MAX_METADATA_BYTES = 64 << 20
FIRST_BLOCK_RECORDS, BLOCK_RECORDS = 40_000, 200_000  # Opening a file reads its first block several times.
MAX_BLOCK_BYTES = 10 << 20

_SCHEMAS = ("trades", "tbbo", "tcbbo", "mbp-", "cmbp-", "bbo-", "cbbo-", "ohlcv-")
# Each field's position in its record, in 8-byte words. Word 0 has the record's length, type and instrument.
_TIME_WORDS = {"ts_event": 1, "ts_recv": 4}
_PRICE_WORDS = {"price": 2, "bid_px_00": 6, "ask_px_00": 7, "open": 2, "high": 3, "low": 4, "close": 5}
_LABELS = ("symbol", "instrument_id")
# A block with a value outside these ranges is transcoded by the library, so that an error can quote the value.
_TIMES_NS, _PRICES = (1, 4 * 10**18), (0, 10**15)


class Dbn(Table):
    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self._schema: str | None = None
        first = next(self._frames(()), None)
        self.head = [first.columns, *map(list, first.head(HEAD_ROWS).fill_null("").rows())] if first is not None else []

    def chunks(self, start: int, width: int, types: Types) -> Iterator[pl.DataFrame]:
        line, indexes = 1, {name: str(index) for index, name in enumerate(self.head[0])}
        for frame in self._frames([name for name, index in indexes.items() if index in self.used_columns]):
            yield with_line_numbers(frame.rename(indexes, strict=False), line)
            line += frame.height

    def _frames(self, fields: Collection[str]) -> Iterator[pl.DataFrame]:
        """Yield frames that have at least these fields, or every field if none is named."""
        with open_tracked(self.path) as (stream, progress):
            with damaged_as_error(self.path):
                metadata = stream.read(8)
                metadata += stream.read(min(int.from_bytes(metadata[4:], "little"), MAX_METADATA_BYTES))
                schema = self._schema = self._schema or str(
                    dbn.Metadata.decode(metadata).schema or best_price_schema(record_types(self.path))
                )
                if not schema.startswith(_SCHEMAS):
                    raise self.error(f"expected DBN trades, quotes or bars, got the schema {schema.lower()}")
                records = _Records(metadata, schema)
                block = stream.read(1)  # A record's first byte is its length in 4-byte words.
                size = 4 * max(int.from_bytes(block, "little"), 1)
                block += stream.read(_block_bytes(size, FIRST_BLOCK_RECORDS) - 1)
                while block:
                    frame = records.by_columns(block, size, fields)
                    self.progress = progress()
                    if (frame := records.transcoded(block) if frame is None else frame).height:
                        yield frame
                    block = stream.read(_block_bytes(size, BLOCK_RECORDS))
            if records.is_within_record:
                raise self.error("the DBN data is cut short")


def _block_bytes(size: int, records: int) -> int:
    return size * min(records, MAX_BLOCK_BYTES // size)


class _Records:
    """Turns the successive blocks of one file into frames."""

    def __init__(self, metadata: bytes, schema: str) -> None:
        self._output, self._header = io.BytesIO(), b""
        self._transcoder = dbn.Transcoder(
            self._output, dbn.Encoding("csv"), dbn.Compression("none"), map_symbols=True, schema=dbn.Schema(schema)
        )
        self._transcoder.write(metadata)

    @property
    def is_within_record(self) -> bool:
        """Whether the last block ended part of the way through a record."""
        return bool(self._transcoder.buffer())

    def transcoded(self, block: bytes) -> pl.DataFrame:
        output = self._output
        self._transcoder.write(block)
        self._transcoder.flush()
        output.seek(0)
        self._header = self._header or output.readline()
        rows = output.read()
        output.seek(0)
        output.truncate()
        return pl.read_csv(self._header + rows, infer_schema=False) if rows else pl.DataFrame()

    def by_columns(self, block: bytes, size: int, fields: Collection[str]) -> pl.DataFrame | None:
        """The fields of a block of ordinary price records that all have this size. None for any other block."""
        positions = _TIME_WORDS | _PRICE_WORDS
        if not fields or self.is_within_record or size % 8 or len(block) % size or block[1] not in PRICE_SCHEMAS:
            return None
        if not all(name in _LABELS or positions.get(name, size) < size // 8 for name in fields):
            return None
        count = len(block) // size
        if block[::size] != bytes([size // 4]) * count or block[1::size] != block[1:2] * count:
            return None
        words = pl.Series([block]).bin.reinterpret(dtype=pl.Array(pl.Int64, len(block) // 8))[0]
        columns = {name: words.gather_every(size // 8, positions[name]) for name in fields if name in positions}
        for name, values in columns.items():
            if name in _PRICE_WORDS:
                values = values.set(values == dbn.UNDEF_PRICE, None)
            if not values.is_between(*(_PRICES if name in _PRICE_WORDS else _TIMES_NS)).all():
                return None
            columns[name] = values / PRICE_SCALE if name in _PRICE_WORDS else values.cast(pl.Datetime("ns", "UTC"))
        # A symbol may change with the date of a record's time of receipt, or of a bar's own time.
        times = words.gather_every(size // 8, 1 if PRICE_SCHEMAS[block[1]].startswith("ohlcv") else 4)
        keys = pl.DataFrame({"head": words.gather_every(size // 8), "day": times // DAY_NS}).with_row_index()
        firsts = keys.select(pl.col("index").min().over("head", "day")).to_series()
        examples = firsts.unique().sort()
        labels = self.transcoded(b"".join(block[at * size : (at + 1) * size] for at in examples))
        if labels.height != len(examples):
            return None
        rows = examples.search_sorted(firsts)
        return pl.DataFrame(columns | {name: labels[name].gather(rows) for name in fields if name in _LABELS})
