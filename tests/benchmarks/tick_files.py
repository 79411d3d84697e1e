"""Writes a day of made-up ticks of an index, or trades of stocks: python tick_files.py KIND PATH COUNT."""

import sys
from itertools import product
from pathlib import Path

import databento_dbn as dbn
import numpy as np
import polars as pl

BATCH = 1_000_000
OPEN_US = 1_583_746_200 * 10**6  # 09:30 on 9 March 2020, on New York's clock.


def batches(count):
    for start in range(0, count, BATCH):
        n = pl.int_range(start, start + BATCH, eager=True)
        time = (n * (23_400 * 10**6 // count) + OPEN_US).cast(pl.Datetime("us"))
        yield pl.DataFrame({"time": time, "price": 2950 - 300 * n / count + (n / 999).sin() * 3})


def unix(unit):
    return pl.col("time").dt.replace_time_zone("America/New_York").dt.epoch(unit)


def write_csv(file, count, time, form=None):
    for frame in batches(count):
        frame = frame.with_columns(time)
        frame.write_csv(file, include_header=not file.tell(), float_precision=2, datetime_format=form)


def write_dbn(file, count):
    metadata = dbn.Metadata("MADE.UP", 0, dbn.SType.RAW_SYMBOL, dbn.SType.INSTRUMENT_ID, dbn.Schema.TRADES)
    trade = dbn.TradeMsg(1, 1, 0, 0, 1, dbn.Action.TRADE, dbn.Side.NONE, 0, 0)
    file.write(metadata.encode())
    for frame in batches(count):
        words = np.tile(np.frombuffer(bytes(trade), "<i8"), (BATCH, 1))
        # These words are the ts_event and ts_recv fields.
        words[:, 1] = words[:, 4] = frame.select(unix("ns")).to_series()
        words[:, 2] = (frame["price"] * 100).round().cast(pl.Int64) * 10**7
        file.write(words.tobytes())


def stock_trades(count, stocks=1000):
    """Each stock's last trade of 13 June 2024, and then a day in which it moves about 2%, or 10% for one in fifty."""
    rng, each = np.random.default_rng(1), count // stocks
    moves = np.where(np.arange(stocks) % 50, 0.02, 0.1)[:, None] / each**0.5
    prices = rng.uniform(5, 200, (stocks, 1)) * np.exp((rng.normal(size=(stocks, each)) * moves).cumsum(axis=1))
    times = np.sort(rng.integers(0, 23_400 * 10**6, (stocks, each))) + 1_718_357_400 * 10**6
    times[:, 0] = 1_718_294_399 * 10**6
    conditions = rng.choice(3, (stocks, each), p=[0.5, 0.2, 0.3])
    conditions[:, :2] = 0, 3
    names = ["Z" + "".join(letters) for letters in product("ABCDEFGHIJ", repeat=3)]
    return pl.DataFrame(
        {
            "time": pl.Series(times.ravel()).cast(pl.Datetime("us")),
            "symbol": pl.Series(names).gather(np.arange(stocks).repeat(each)),
            "price": prices.round(2).ravel(),
            "conditions": pl.Series(["@", "@F", "@  I", "@O"]).gather(conditions.ravel()),
        }
    )


def write(kind, file, count):
    match kind:
        case "iso":
            write_csv(file, count, pl.col("time"), "%Y-%m-%d %H:%M:%S%.6f")
        case "unix":
            write_csv(file, count, unix("ms"))
        case "us":  # Shift by a week, because the date 03/09 could also be read as 3 September.
            write_csv(file, count, pl.col("time") + pl.duration(days=7), "%m/%d/%Y %H:%M:%S%.6f")
        case "parquet":
            pl.concat(batches(count)).with_columns(pl.col("price").round(2)).write_parquet(file)
        case "dbn":
            write_dbn(file, count)
        case "stocks":
            stock_trades(count).sort("time").write_parquet(file)
        case "stocks-by-symbol":
            stock_trades(count).write_parquet(file)


if __name__ == "__main__":
    with Path(sys.argv[2]).open("wb") as output:
        write(sys.argv[1], output, int(sys.argv[3]))
