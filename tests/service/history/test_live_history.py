"""History as real services keep it: across crashes, takeovers, lost data and days."""

import json
import shutil
import signal
import subprocess
import sys
import time
from datetime import date

import pandas as pd
import polars as pl
import pytest

from halts import History, InputError
from halts.client import Client
from halts.history import past_days
from halts.history.history import folder_of
from tests.cli.in_process import run
from tests.servers import Namespace, eventually, json_lines


def on(day, clock, kind, /, **fields):
    return {"time": f"2026-10-{day}T{clock}-04:00", "type": kind, **fields}


def references(day):
    return [on(day, "08:00:00", "reference", symbol=symbol, price=6000) for symbol in ("SPX", "ES")]


FIRST_DAY = [
    *references(13),
    on(13, "10:00:00", "halt", subject="STOCK:BRK.B", reason="T1", by="ann"),
    on(13, "11:00:00", "short_restriction", subject="STOCK:XYZ", on=True, by="bob"),
    on(13, "11:30:00", "band", subject="STOCK:XYZ", lower=9, upper=11, source="vendor"),
]
SECOND_DAY = [
    *references(14),
    on(14, "10:00:00", "price", symbol="SPX", price=5570),
    on(14, "10:05:00", "void", level=1, by="cat"),
    on(14, "10:05:00", "price", symbol="SPX", price=5990),
    on(14, "11:00:00", "feed", name="list", stale_after_s=600),
    on(14, "11:30:00", "feed", name="list"),
    on(14, "12:00:00", "resume", subject="STOCK:BRK B"),
]


def table(data_dir, name):
    return pl.read_parquet(data_dir / "history/halts+rehearsal" / name / "*.parquet").filter(~pl.col("carried"))


def test_two_days_through_a_crash_a_shared_folder_and_a_new_epoch(server, store, start_service, tmp_path):
    flags = "--redis", server.url, "--clock", "events", "--data-dir", (data := tmp_path / "data")
    first, second = start_service(*flags), start_service(*flags, until="standing by")
    store.apply(*FIRST_DAY)
    first.stop(signal.SIGKILL)
    store.apply(*SECOND_DAY[:5])
    published, history = store.stream("changes"), History(data)
    eventually(lambda: history.check("NYSE", at="2026-10-14 10:01").kind)
    epoch = store.get("mark")["epoch"]
    server.redis.flushall()
    eventually(lambda: (store.get("mark") or {}).get("epoch", epoch) != epoch)
    store.apply(*SECOND_DAY[5:])
    published += store.stream("changes")
    eventually((data / "history/halts+rehearsal/leaders/2026-10-13.parquet").exists, timeout=120)
    second.stop()
    assert not second.log("cannot")
    assert [json.loads(each) for each in table(data, "statuses").sort("time", "n")["record"]] == published
    assert table(data, "stocks")["sender"].to_list() == ["bob", "vendor"]
    assert pd.read_parquet(data / "history/halts+rehearsal/sources")["stale"].dropna().map(list).tolist() == [["list"]]

    def why(*words):
        return json_lines(run("why", *words, "--data-dir", data, "--format", "jsonl").stdout)

    halt = why("BRK-B", "--at", "Oct 14 2026 9:45am")
    assert (halt[0]["verdict"], halt[0]["sender"], halt[0]["event"]["reason"]) == ("halted", "ann", "T1")
    assert (halt[-1]["time"], halt[-1]["verdict"]) == ("2026-10-14T16:00:00Z", "yes")
    assert why("XYZ", "--at", "2026-10-14 9:45", "--side", "sell_short")[0]["sender"] == "bob"
    assert why("XYZ", "--at", "2026-10-13 12:00", "--price", "12")[0]["sender"] == "vendor"
    text = run("why", "NYSE", "--at", "2026-10-14 10:01", "--data-dir", data).stdout
    assert all(word in text for word in ("EDT: halted", "Rule:", '"price":"5570.00"', "Before:", "10:05:00 EDT  yes"))

    times = ["13T07:00", "13T12:00", "14T10:01", "14T11:09", "14T11:10", "14T11:30", "14T12:01"]
    frame = pl.DataFrame({"time": [f"2026-10-{each}-04:00" for each in reversed(times)], "subject": "XYZ"})
    expected = ["unknown", "yes", "halted", "yes", "unknown", "yes", "unknown"][::-1]
    assert history.verdicts(frame)["verdict"].to_list() == expected
    folder, days = folder_of(history), [date(2026, 10, 13), date(2026, 10, 14)]
    assert folder.dates() == days
    assert 5570.0 in past_days.prices(folder, days[1], "SPX")["price"]

    # The Parquet files suffice, and so does one day of them.
    for path in [*data.glob("history/*/today.sqlite*"), *data.glob("history/*/*/2026-10-13.parquet")]:
        path.unlink()
    assert History(data).check("STOCK:BRK B", at="2026-10-14 9:45").by == "ann"
    # With no history, the archive answers.
    shutil.rmtree(data / "history")
    decision = History(data).check("STOCK:BRK B", at="2026-10-14 9:45")
    assert decision.verdict.value == "halted" and "worked out from the archived events" in decision.text
    history = History(data)
    assert history.verdicts(frame)["verdict"].to_list() == expected and history.notes


def test_a_live_client_and_history_agree_across_a_crash(server, store, start_service, tmp_path):
    flags = "--redis", server.url, "--start-at", "2026-10-14T10:00:00-04:00", "--data-dir", tmp_path / "data"
    service, given = start_service(*flags), []
    with Client(server.url) as client:
        beat = eventually(lambda: client.heartbeat)

        def send(kind, **fields):
            store.apply({"time": str(beat.now()), "type": kind, **fields})

        def note(verdict, **order):
            eventually(lambda: client.check("STOCK:XYZ", **order).verdict.value == verdict)
            time.sleep(0.05)
            given.append((beat.now(), order, client.check("STOCK:XYZ", **order)))

        send("reference", symbol="SPX", price=6000)
        send("price", symbol="SPX", price=5990)
        note("yes")
        send("band", subject="STOCK:XYZ", lower=9, upper=11)
        note("beyond_limit", price=12)
        send("halt", subject="STOCK:XYZ", by="ann")
        note("halted")
        service.stop(signal.SIGKILL)
        note("unknown")
        start_service(*flags)
        note("halted")
    history = History(tmp_path / "data")
    assert [history.check("STOCK:XYZ", **order, at=at) for at, order, _ in given] == [each[2] for each in given]


def test_a_rehearsal_of_the_same_day_replaces_the_last(start_server, start_service, tmp_path):
    for subject in "STOCK:ONE", "STOCK:TWO":
        server = start_server()
        service = start_service("--redis", server.url, "--clock", "events", "--data-dir", tmp_path / "data")
        halt = on(13, "10:00:00", "halt", subject=subject)
        Namespace(server.redis).apply(*references(13), halt)
        Namespace(server.redis).apply(on(13, "11:00:00", "clock"))  # History must reach an event that changes nothing.
        service.stop()
        shutil.rmtree(tmp_path / "data/archive")  # Or the next service would restore this one's state.
    history = History(tmp_path / "data")
    assert [bool(history.check(name, at="2026-10-13 10:30")) for name in ("STOCK:ONE", "STOCK:TWO")] == [True, False]


def test_a_folder_with_no_history_is_refused(tmp_path):
    with pytest.raises(InputError, match="holds no history"):
        History(tmp_path)


def test_neither_the_client_nor_the_service_loads_polars():
    code = "import sys, halts.client, halts.service.startup, halts.cli; sys.exit('polars' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
