"""Working stock files by columns must give what playing every row gives."""

import json
import random

import polars as pl
import pytest
from msgspec.structs import replace

import halts
from halts.readers.prices import ordering
from halts.readers.prices.formats import parquet
from halts.replay.replay import steps
from state_machines.units import HOUR_NS, SECOND_NS, Instant
from tests.crash_days import IS_SOAK

STOCKS = {"AAA": 100, "BBB": 2.5, "CCC": 0.5, "DDD": 40}
SEEDS = range(6 if IS_SOAK else 2)


def made_up_rows(rng, opens_ns):
    """Trades and quotes that drift, jump, bunch and fall silent. Coarse clocks make times fall exactly together."""
    trades, quotes = [], []
    for name, price in STOCKS.items():
        step_ns = rng.choice([1, SECOND_NS, 15 * SECOND_NS])
        for open_ns in opens_ns:
            time_ns, has_quotes = open_ns - 120 * SECOND_NS, rng.random() < 0.7
            while time_ns < open_ns + 6.6 * HOUR_NS:
                gap_s = rng.expovariate(1 / 25) if rng.random() < 0.97 else rng.choice([0, 30, 300, 2000])
                time_ns += int(gap_s * SECOND_NS) // step_ns * step_ns
                price *= 1 + rng.gauss(0, 0.002 if rng.random() < 0.985 else 0.06)
                if has_quotes and rng.random() < 0.4:
                    sides = (round(price * rng.gauss(side, 0.01), 2) or None for side in (0.99, 1.01))
                    quotes.append((time_ns, name, *(side if rng.random() < 0.95 else None for side in sides)))
                else:
                    trades.append((time_ns, name, round(price, 4), rng.choice(["@", "@", "", "@F", "@ I", "@O"])))
    return trades, quotes


def made_up_events(rng, opens_ns):
    def event(kind, time_ns=None, **fields):
        time_ns = time_ns or rng.choice(opens_ns) + rng.randrange(6 * 3600) * SECOND_NS
        return {"time": time_ns, "type": kind, **fields}

    def stock():
        return "STOCK:" + rng.choice(list(STOCKS))

    halt = event("halt", subject=stock())
    events = [halt, event("resume", halt["time"] + 100 * SECOND_NS, subject=halt["subject"])]
    events += [event("check", subject=stock(), side="sell_short", price="40", id=n) for n in range(12)]
    events += [event("short_restriction", subject=stock(), on=False), event("price", symbol=stock(), price="41")]
    events += [event("band", subject=stock(), lower="39", upper="101"), event("listing", subject=stock(), tier=0)]
    return [each | {"time": str(Instant(each["time"]))} for each in sorted(events, key=lambda each: each["time"])]


def sources(seed, folder):
    rng = random.Random(seed)
    first_ns = Instant.parse(rng.choice(["2024-07-02T13:30:00Z", "2013-09-05T13:30:00Z"]))  # 3 July is a half day.
    opens_ns = [first_ns, first_ns + 24 * HOUR_NS]
    for rows, names in zip(made_up_rows(rng, opens_ns), (["price", "conditions"], ["bid", "ask"]), strict=True):
        frame = pl.DataFrame(rows, ["time", "symbol", *names], orient="row")
        frame = frame.sort(rng.choice(["time", "symbol"]), maintain_order=True)
        frame.drop(["conditions"] * (seed % 3 == 0), strict=False).write_parquet(folder / names[0])
        yield folder / names[0]
    if seed % 2:
        (folder / "events").write_text("\n".join(map(json.dumps, made_up_events(rng, opens_ns))))
        yield folder / "events"
    if seed % 4 < 2:  # The index falls through level 1 on the second day.
        times = [open_ns + n * 600 * SECOND_NS for open_ns in opens_ns for n in range(40)]
        pl.DataFrame({"time": times, "SPX": [2000.0] * 50 + [1850.0] * 30}).write_parquet(folder / "index")
        yield folder / "index"


def played(replay, **options):
    """Each subject's outputs, and the number of events. Stocks that fall due together may be numbered in any order."""
    by_subject, count = {}, 0
    for step in steps(replay, **options):
        count += 1
        for output in step.outputs:
            subject, output = (None, output) if isinstance(output, dict) else (output.subject, replace(output, seq=0))
            by_subject.setdefault(subject, []).append(output)
    return by_subject, count


@pytest.mark.soak
@pytest.mark.parametrize("seed", SEEDS)
def test_columns_give_the_records_and_decisions_of_every_event(seed, tmp_path, monkeypatch):
    closes = {f"STOCK:{name}": price for name, price in STOCKS.items()}
    replay = halts.Replay(*sources(seed, tmp_path), tier=1 + seed % 2, prior_close=closes)
    expected, every = played(replay, max_skip_ns=0)
    monkeypatch.setattr(parquet, "CHUNK_ROWS", 1500)
    monkeypatch.setattr(ordering, "BLOCK_ROWS", 100)
    monkeypatch.setattr(ordering, "SORTED_ROWS", 600)
    found, fewer = played(replay)
    assert found == expected
    assert sum(map(len, expected.values())) > 100
    assert fewer < 0.7 * every
