"""The real prices of 24 August 2015, through a real service to a subscriber."""

import csv
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from itertools import pairwise
from zoneinfo import ZoneInfo

from halts.client import Client
from tests.servers import eventually
from tests.service.in_process import serving

NEW_YORK = ZoneInfo("America/New_York")
EVENING, OPEN = datetime(2015, 8, 23, 18, tzinfo=NEW_YORK), datetime(2015, 8, 24, 9, 30, tzinfo=NEW_YORK)


def rows(path, column, zone):
    """The file's rows that belong to the trade date, each with its time."""
    with path.open(newline="") as file:
        timed = [(datetime.fromisoformat(row[column]).replace(tzinfo=zone), row) for row in csv.DictReader(file)]
    return [(time, row) for time, row in timed if time > EVENING]


def bar(symbol, start, end, row):
    prices = {name: row[name] for name in ("open", "high", "low", "close")}
    return start, {"type": "bar", "symbol": symbol, "end": end.isoformat(), **prices}


def events(data):
    timed = [
        (EVENING, {"type": "reference", "symbol": symbol, "price": price, "date": "2015-08-24"})
        for symbol, price in [("ES", "1968.50"), ("SPX", "1970.89")]
    ]
    # A row has the time of its last trade, so its bar begins at the row before. ES did not trade from 09:25 until the
    # open, and a bar takes effect at its start, so the one that spans the open is put there.
    futures = rows(data / "futures/es_tickbars_2015-08-24.csv", "date_time", UTC)
    for (start, _), (end, row) in pairwise([(EVENING, None), *futures]):
        timed.append(bar("ES", OPEN if start < OPEN < end else start, end, row))
    for start, row in rows(data / "intraday/spx_5min_2015-08-24.csv", "timestamp", NEW_YORK):
        timed.append(bar("SPX", start, start + timedelta(minutes=5), row))
    return [{"time": time.isoformat(), **fields} for time, fields in sorted(timed, key=lambda each: each[0])]


def test_es_stops_at_its_real_limits(shared, server, store, tmp_path):
    received = []
    with serving(server, tmp_path, "events"), Client(server.url, timeout_s=30) as client:
        client.on_change(received.append)
        store.apply(*events(shared / "data"))
        eventually(lambda: store.get("mark")["seq"] in [record.seq for record in received])
    assert store.stream("rejected") == []
    stops = {
        ("before" if record.time < OPEN.timestamp() * 10**9 else "after", record.limit_down)
        for record in received
        if record.subject == "CME" and record.at_limit == "offered"
    }
    assert stops == {("before", Decimal("1870.00")), ("after", Decimal("1831.00"))}
    assert "halted" not in {record.state for record in received if record.subject == "NYSE"}
