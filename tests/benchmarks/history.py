"""Times verdicts for large tables, `halts why` over many days, and years of halt lists. All the input is made up."""

import random
import tempfile
import time
from contextlib import closing
from datetime import date, timedelta
from datetime import time as clock
from pathlib import Path

import msgspec
import polars as pl

from halts import Engine, Replay
from halts.engine import codec
from halts.history import days
from halts.history.changes import ChangeLog, ContextRecord, LeaderRecord, Update
from halts.history.database import Database, Place, folder_for
from halts.rulebooks.rulebook import Rulebook
from state_machines.units import MINUTE_NS, NEVER_NS, NEW_YORK, Instant, local_ns
from tests.benchmarks.files import compare_commands

STOCKS = ["".join(random.Random(n).choices("ABCDEFGHIJKLMNOPQRSTUVWXYZ", k=4)) for n in range(5000)]
HALTS_A_DAY = 35


def trading_days(first, count):
    every = (first + timedelta(n) for n in range(2 * count + 10))
    return [*filter(Rulebook().calendar.is_trading_day, every)][:count]


def opening_ns(day):
    return local_ns(day, clock(9, 30), NEW_YORK)


def events_of(day, rng, bands=0):
    def event(minutes, kind, **fields):
        return {"time": str(Instant(opening_ns(day) + minutes * MINUTE_NS)), "type": kind, **fields}

    events = [event(-60, "reference", symbol=symbol, price=6000) for symbol in ("SPX", "ES", "YM")]
    for minutes in sorted(rng.randrange(380) for _ in range(HALTS_A_DAY + bands)):
        subject, middle = f"STOCK:{rng.choice(STOCKS)}", rng.randrange(900, 1100)
        if rng.randrange(HALTS_A_DAY + bands) < bands:
            events.append(event(minutes, "band", subject=subject, lower=(middle - 50) / 100, upper=(middle + 50) / 100))
        else:
            events.append(event(minutes, "halt", subject=subject, reason="LUDP", until=event(minutes + 5, "")["time"]))
    return events


def orders(count, dates):
    def drawn(values, seed):
        return pl.Series(values).sample(count, with_replacement=True, seed=seed)

    times = drawn([*map(opening_ns, dates)], 1) + drawn(range(0, 390 * MINUTE_NS, 10**8), 2)
    sides, prices = drawn(["buy", "sell", "sell_short"], 4), drawn([cents / 100 for cents in range(900, 1100)], 5)
    subjects = drawn([f"STOCK:{name}" for name in STOCKS], 3)
    return pl.DataFrame(
        {"time": times.cast(pl.Datetime("ns", "UTC")), "subject": subjects, "side": sides, "price": prices}
    )


def cpu_s(work, rounds=3):
    def once():
        began = time.process_time()
        work()
        return time.process_time() - began

    return min(once() for _ in range(rounds))


def verdicts(folder):
    for what, count, bands in ("a year of halts", 250, 0), ("a day of 50,000 bands", 1, 50_000):
        rng, dates = random.Random(1), trading_days(date(2024, 1, 2), count)
        lines = (codec.encode(event) + b"\n" for day in dates for event in events_of(day, rng, bands))
        (path := folder / "events.jsonl").write_bytes(b"".join(lines))
        yield from verdicts_against(what, Replay(path), dates, also_large=not bands)


def verdicts_against(what, replay, dates, also_large):
    frame = orders(10**6, dates)
    played_s = cpu_s(lambda: replay.verdicts(frame[:1]), rounds=1)
    spans = (replay.intervals_frame() if also_large else replay.bands_frame()).sort("start")

    def joined():
        ordered = frame.with_row_index().sort("time")
        return ordered.join_asof(spans, left_on="time", right_on="start", by="subject", check_sortedness=False)

    ours_s, join_s = cpu_s(lambda: replay.verdicts(frame)), cpu_s(joined)
    figure = (
        f"{ours_s:.2f} s of CPU after a replay of {played_s:.1f} s; as-of join {join_s:.2f} s; {ours_s / join_s:.1f}x"
    )
    yield f"Verdicts for a million unsorted orders, against {what}", figure, "3x or less"
    if also_large:
        large = orders(10**7, dates)
        large_s = cpu_s(lambda: replay.verdicts(large), rounds=1)
        yield "For ten million", f"{large_s:.1f} s of CPU; {large_s / ours_s:.1f}x one million", "linear"


def write_history(data_dir, dates):
    """Write the days as the recorder does, without a service."""
    engine, rng, folder = Engine(), random.Random(1), folder_for(data_dir, "halts", live=True)
    log = ChangeLog(engine)
    with closing(Database(folder, create=True)) as database, database.transaction(write=True):
        for event in (event for day in dates for event in events_of(day, rng)):
            log.around(engine.apply, codec.convert_event(event))
        updates = log.take()
        updates.append(Update(updates[0].time_ns, LeaderRecord(NEVER_NS, NEVER_NS)))
        for update in updates:
            if isinstance(update.record, ContextRecord):
                database.begin_day(update.record.trade_date, int(update.time_ns))
        database.add(msgspec.json.encode([update.encoded() for update in updates]), b"[]", 0)
        database.set_place(Place(time_ns=int(updates[-2].time_ns)))
    days.export(folder)


def why(folder):
    dates, commands = trading_days(date(2024, 1, 2), 250), []
    for count in 250, 25:
        write_history(folder / str(count), dates[-count:])
        commands.append(("why", STOCKS[0], "--at", f"{dates[-5]} 10:31:07", "--data-dir", folder / str(count)))
    many_s, few_s = compare_commands(*commands, b"Published:", rounds=3)
    figure = f"{many_s:.2f} s; with 25 days {few_s:.2f} s; {many_s / few_s:.2f}x"
    yield "halts why, with 250 days of history", figure, "under 1 s, and the same as with 25"


def halt_lists(folder):
    rng, dates = random.Random(1), trading_days(date(2017, 1, 3), 2000)
    rows = ["Halt Date,Halt Time,Symbol,Name,Exchange,Reason,Resume Date,NYSE Resume Time"]
    for day in dates:
        for start_s in rng.sample(range(34_260, 50_000), HALTS_A_DAY):
            reason, length_s = ("LULD pause", 300) if rng.random() < 0.85 else ("News pending", 1800)
            start, end = (f"{s // 3600:02}:{s // 60 % 60:02}:{s % 60:02}" for s in (start_s, start_s + length_s))
            rows.append(f"{day},{start},{rng.choice(STOCKS)},Made up,Nasdaq,{reason},{day},{end}")
    (path := folder / "halts.csv").write_text("\n".join(rows) + "\n")
    seconds = cpu_s(Replay(path).intervals, rounds=1)
    yield f"Eight years of halt lists, {len(rows) - 1:,} rows, as intervals", f"{seconds:.1f} s of CPU", "5 s"


def run():
    for rows in verdicts, why, halt_lists:
        with tempfile.TemporaryDirectory() as folder:
            yield from rows(Path(folder))
