import polars as pl

from halts.readers.prices import open_prices
from halts.readers.read_options import ReadOptions
from halts.rulebooks.rulebook import Rulebook
from state_machines.units import Instant

TICKS = "time,price\n2020-03-09 09:34:13,2764.30\n2020-03-10 09:34:14,2764.21\n"
FIRST, SECOND = Instant.parse("2020-03-09T13:34:13Z"), Instant.parse("2020-03-10T13:34:14Z")
EXPECTED = [(FIRST, 2764_300_000_000), (SECOND, 2764_210_000_000)]
BARS = "time,open,high,low,close\n2020-03-09 09:35,2800,2810,2790,2795\n2020-03-09 09:40,2795,2796,2760,2770\n"


def load(path, **options):
    file = open_prices(path, ReadOptions(**options), Rulebook())
    batches = list(file.batches())
    assert all(batch.height and set(batch.dtypes) == {pl.Int64} for batch in batches)
    frame = pl.concat(batches)
    assert frame["time_ns"].is_sorted()
    assert file.progress == 1
    return file, frame


def values(result):
    return result[1].drop("line").rows()
