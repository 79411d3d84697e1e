"""Times whole processes that replay large files, many years, a bundled day and many stock halts."""

import json
import os
import random
import subprocess
import sys
import tempfile
import time
from datetime import date, timedelta
from pathlib import Path

from halts import Engine
from halts.rulebooks.rulebook import Rulebook
from tests.made_up import at
from tests.servers import HALTS

ROUNDS = 5
WRITE = sys.executable, Path(__file__).with_name("tick_files.py")
READ_CSV = "import sys, polars; polars.read_csv(sys.argv[1], try_parse_dates=True)"
# polars reads month-first times as text unless it is given the format.
READ_US_TIMES = "import sys, polars; polars.read_csv(sys.argv[1])['time'].str.to_datetime('%m/%d/%Y %H:%M:%S.%6f')"
READ_PARQUET = "import sys, polars; polars.read_parquet(sys.argv[1])"
READ_DBN = "import sys, databento; databento.DBNStore.from_file(sys.argv[1]).to_df()"
ROLLING_MEAN = (
    "import sys, polars as pl; pl.read_parquet(sys.argv[1])"
    ".select(pl.col('price').rolling_mean_by('time', '5m').over('symbol'))"
)
TICKS = [
    ("iso", "CSV ticks", {"polars": READ_CSV}, ROUNDS, "1.5x or less"),
    ("unix", "with Unix times", {"polars": READ_CSV}, ROUNDS, "1.25x or less"),
    ("us", "with US-style times", {"polars": READ_CSV, "told the format": READ_US_TIMES}, ROUNDS, "1.25x or less"),
    ("parquet", "in Parquet", {"polars": READ_PARQUET}, 3, None),
    ("dbn", "in DBN", {"databento": READ_DBN}, 1, "0.5x or less"),
]


def run_process(*command):
    """Run a command, and return its seconds, its peak memory in megabytes, and its output."""
    began = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as child:
        output = child.stdout.read()
        _, status, usage = os.wait4(child.pid, 0)
    assert status == 0
    return time.perf_counter() - began, usage.ru_maxrss / 1024, output


def replay(path):
    seconds, megabytes, output = run_process(*HALTS, "replay", path, "--prior-close", "2972.37")
    assert b"reaches level 1" in output
    return seconds, megabytes


def stock_halt_ns(already_halted):
    engine = Engine("today")
    for n in range(already_halted):
        engine.apply(at("09:00:00", "halt", subject=f"STOCK:A{n}", until="2003-10-16T00:00:00Z"))
    lines = [json.dumps(at("09:00:00", kind, subject="STOCK:B")) for _ in range(2000) for kind in ("halt", "resume")]
    began = time.perf_counter()
    for line in lines:
        engine.apply(line)
    return (time.perf_counter() - began) / len(lines) * 1e9


def against(ours, **theirs):
    return "; ".join(f"{name} {seconds:.2f} s; {ours / seconds:.2f}x" for name, seconds in theirs.items())


def ticks(folder):
    path = folder / "spx"
    for kind, what, readers, rounds, target in TICKS:
        run_process(*WRITE, kind, path, "5000000")
        times = [
            (replay(path), *(run_process(sys.executable, "-c", code, path)[0] for code in readers.values()))
            for _ in range(rounds)
        ]
        (ours, megabytes), *theirs = map(min, zip(*times, strict=True))
        figure = f"{ours:.2f} s, {megabytes:.0f} MB; {against(ours, **dict(zip(readers, theirs, strict=True)))}"
        yield f"Replay of 5 million {what}", figure, target
    run_process(*WRITE, "iso", path, "50000000")
    yield "Of 50 million CSV ticks", "{:.1f} s, {:.0f} MB".format(*replay(path)), "under 500 MB, linear time"


def stock_trades(folder, count=10_000_000, rounds=3):
    path = folder / "trades.parquet"
    for kind, order in ("stocks", "time"), ("stocks-by-symbol", "symbol"):
        run_process(*WRITE, kind, path, str(count))
        times = [
            (run_process(*HALTS, "replay", path, "--tier", "1"), run_process(sys.executable, "-c", ROLLING_MEAN, path))
            for _ in range(rounds)
        ]
        (ours, megabytes, output), (theirs, _, _) = map(min, zip(*times, strict=True))
        assert b"restricted" in output
        figure = f"{ours:.2f} s, {megabytes:.0f} MB; {against(ours, polars=theirs)}"
        yield f"{count:,} trades in 1,000 stocks, in Parquet by {order}", figure, "4x or less, bounded memory"


def compare_commands(ours, theirs, expected, rounds=ROUNDS):
    """Run two `halts` commands in alternation, and return the shortest time of each in seconds."""
    pairs = [(run_process(*HALTS, *ours), run_process(*HALTS, *theirs)) for _ in range(rounds)]
    assert all(expected in output for pair in pairs for _, _, output in pair)
    return [min(runs)[0] for runs in zip(*pairs, strict=True)]


def halt_lists(folder):
    rows = ["Halt Date,Halt Time,Symbol,Name,Exchange,Reason,Resume Date,NYSE Resume Time"]
    rows += [f"12/16/2024,10:0{n}:00,ZZ{letter},Made up,NYSE,News pending,," for n, letter in enumerate("ABCDEFGHIJ")]
    recent, with_old = folder / "recent.csv", folder / "with_old.csv"
    recent.write_text("\n".join(rows) + "\n")
    with_old.write_text("\n".join([*rows, "02/22/2019,16:02:01,OLD,Made up,NYSE,News pending,,\n"]))
    for form in "table", "intervals":
        ours, theirs = compare_commands(
            *(("replay", path, "--format", form) for path in (with_old, recent)), b"STOCK:ZZJ"
        )
        yield f"11 halts, one from 2019, as {form}", f"{ours:.2f} s; {against(ours, without=theirs)}", "2x or less"


def daily_bars(folder):
    rng, close, rows = random.Random(1), 250.0, ["date,open,high,low,close"]
    days = (date(1987, 1, 1) + timedelta(n) for n in range(round(39 * 365.25)))
    for n, day in enumerate(filter(Rulebook().calendar.is_trading_day, days)):
        crashes = n % 500 == 0 or day == date(2020, 3, 9)
        opened, close = close, close * (0.92 if crashes else rng.gauss(1.0005, 0.01))
        rows.append(f"{day},{opened:.2f},{max(opened, close) * 1.004:.2f},{min(opened, close) * 0.996:.2f},{close:.2f}")
    (path := folder / "spx_daily.csv").write_text("\n".join(rows) + "\n")
    ours, theirs = compare_commands(("replay", path, "--format", "intervals"), ("scan", path), b"2020-03-09", rounds=3)
    yield "39 years of daily bars, as intervals", f"{ours:.2f} s; {against(ours, scan=theirs)}", "5x or less"


def run():
    for rows in ticks, stock_trades, halt_lists, daily_bars:
        with tempfile.TemporaryDirectory() as folder:
            yield from rows(Path(folder))
    seconds = sorted(run_process(*HALTS, "replay", "2020-03-09")[0] for _ in range(ROUNDS))
    yield "halts replay 2020-03-09", f"median {seconds[ROUNDS // 2]:.2f} s", "under 1 s"
    few, many = (min(stock_halt_ns(count) for _ in range(3)) for count in (10, 10_000))
    yield (
        "A stock's halt with 10,000 halted, against 10",
        f"{many / 1000:.0f} and {few / 1000:.0f} µs; {many / few:.2f}x",
        "flat",
    )
