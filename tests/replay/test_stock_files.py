"""Replays and scans of stocks' price files. Every price here is made up."""

import json
from datetime import date, datetime

import polars as pl
import pytest

import halts
from halts.output.timeline import Timeline
from halts.readers.prices import open_prices
from halts.readers.prices.formats import parquet
from halts.readers.read_options import ReadOptions
from halts.replay.stocks.scan import scan_stocks
from halts.rulebooks.rulebook import Rulebook
from state_machines.stock_record import StockRecord
from state_machines.units import NEW_YORK
from tests.replay.files import csv

HEADER = "time,symbol,price,conditions"
TRADES = [
    "2024-06-13 15:59:00,AAA,100,@",
    "2024-06-13 15:59:01,BRK.B,50,@",
    "2024-06-14 09:30:00,AAA,100,@O",
    "2024-06-14 09:30:01,BRK.B,50,@O",
    "2024-06-14 10:00:00,BRK.B,40,@  I",
    "2024-06-14 10:06:00,AAA,89,@",
    "2024-06-14 11:00:00,BRK.B,50,",
]
QUOTES = ["2024-06-14 10:00:00,AAA,94.90,95.00", "2024-06-14 10:00:01,BRK-B,49,51"]


def table(replay):
    lines = filter(None, map(Timeline().line, replay.outputs()))
    return [(line.clock, line.subject, line.state) for line in lines if line.subject.startswith("STOCK:")]


def bands(replay):
    records = (each for each in replay.outputs() if isinstance(each, StockRecord) and each.upper)
    return list(dict.fromkeys((each.subject, str(each.lower), str(each.upper)) for each in records))


def verdict(replay, day, subject="STOCK:AAA"):
    orders = pl.DataFrame(
        {"time": [datetime.fromisoformat(f"{day} 10:30").replace(tzinfo=NEW_YORK)], "subject": subject}
    )
    return replay.verdicts(orders)["verdict"].item()


@pytest.mark.parametrize("order", [list, lambda rows: sorted(rows, key=lambda row: row.split(",")[1]), reversed])
def test_trades_and_quotes_of_many_stocks_need_no_symbol(tmp_path, order):
    trades, quotes = csv(tmp_path, "t.csv", HEADER, order(TRADES)), csv(tmp_path, "q.csv", "time,sym,bid,ask", QUOTES)
    assert table(halts.Replay(trades, quotes, tier=1)) == [
        ("10:00:15", "STOCK:AAA", "halted"),
        ("10:06:00", "STOCK:AAA", "open"),
        ("10:06:00", "STOCK:AAA", "restricted"),
    ]


def test_a_table_of_tiers_overrides_the_flag(tmp_path):
    tiers = csv(tmp_path, "tiers.csv", "symbol,tier,leverage", ["BRK B,2,2"])
    replay = halts.Replay(csv(tmp_path, "t.csv", HEADER, TRADES), tiers, tier=1)
    assert bands(replay)[:2] == [("STOCK:AAA", "95.00", "105.00"), ("STOCK:BRK B", "40.00", "60.00")]


def test_a_frame_with_lists_of_conditions(tmp_path):
    frame = pl.read_csv(csv(tmp_path, "t.csv", HEADER, TRADES), try_parse_dates=True)
    frame = frame.with_columns(pl.col("conditions").str.split(""))
    assert table(halts.Replay(frame)) == [("10:06:00", "STOCK:AAA", "restricted")]


def test_one_stock_is_found_late_in_a_file(tmp_path, monkeypatch):
    monkeypatch.setattr(parquet, "CHUNK_ROWS", 2)
    pl.read_csv(csv(tmp_path, "t.csv", HEADER, TRADES)).sort("symbol").write_parquet(path := tmp_path / "t")
    assert bands(halts.Replay(path, symbol="STOCK:BRK-B", tier=2)) == [("STOCK:BRK B", "45.00", "55.00")]
    assert {subject for subject, _, _ in bands(halts.Replay(path, tier=2))} == {"STOCK:AAA", "STOCK:BRK B"}


def test_a_row_may_hold_a_quote_and_a_trade(tmp_path):
    rows = ["2024-06-14 09:30:00,100,99,101", "2024-06-14 10:00:00,,94,95", "2024-06-14 10:01:00,,94,95"]
    path = csv(tmp_path, "t.csv", "time,price,bid,ask", rows)
    assert table(halts.Replay(f"STOCK:A={path}", tier=1, prior_close=100)) == [("10:00:15", "STOCK:A", "halted")]


def test_minute_bars_give_bands_and_lows(tmp_path):
    rows = [f"2024-06-14 09:3{n}:00,{name},10,10,{9 if n == 2 else 10},10" for name in "AB" for n in range(4)]
    replay = halts.Replay(csv(tmp_path, "b.csv", "time,ticker,o,h,l,c", rows), tier=2, prior_close={"STOCK:B": 10})
    assert bands(replay) == [("STOCK:B", "9.00", "11.00")]
    assert table(replay) == [("09:32:00", "STOCK:B", "restricted")]


def test_notes_say_why_nothing_is_estimated(tmp_path):
    replay = halts.Replay(csv(tmp_path, "t.csv", HEADER, TRADES))
    assert not bands(replay)
    notes = "\n".join(replay.notes)
    assert "no tier is known for AAA, BRK B" in notes
    assert "2024-06-13 has no prior close for AAA, BRK B" in notes
    assert "2024-06-14 has no" not in notes


def test_a_doubtful_symbol_draws_a_warning(tmp_path):
    def notes(rows, **options):
        replay = halts.Replay(csv(tmp_path, "t.csv", HEADER, rows), **options)
        list(replay)
        return "\n".join(replay.notes)

    assert "does not look like a stock's symbol" in notes([*TRADES, "2024-06-14 12:00:00,Apple Inc,1,@"])
    assert "the rows are of 'AAA', but are read as STOCK:BBB" in notes(TRADES[:1], symbol="STOCK:BBB")


def test_the_market_is_assumed_open_only_where_no_breaker_is_known(tmp_path):
    rows = [f"2020-03-{day} 09:30:00,{name},100,@" for day in ("06", "09", "10") for name in ("AAA", "BBB")]
    path = csv(tmp_path, "t.csv", HEADER, rows)
    replay = halts.Replay(path)
    assert [verdict(replay, f"2020-03-{day}") for day in ("06", "09", "10")] == ["yes", "unknown", "yes"]
    assert any("assumed to be open" in note for note in replay.notes)
    assert any("replay the bundled day 2020-03-09" in note for note in replay.notes)
    assert verdict(halts.Replay(path, rules="2003-10-15"), "2020-03-10") == "unknown"
    reference = {"time": "2020-03-06T13:00:00Z", "type": "reference", "symbol": "SPX", "price": "3000"}
    (events := tmp_path / "index.jsonl").write_text(json.dumps(reference))
    assert verdict(halts.Replay(path, events), "2020-03-10") == "unknown"


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        (["2024-06-14 10:00,A,1,@", '2024-06-14 10:01,B,1,"[12, 37]"'], {}, ":3: expected the tape's condition"),
        ([*TRADES, "2024-06-14 12:00,,1,@"], {}, ":9: expected a stock's symbol"),
        (["2024-06-14 10:00,SPX,1,", "2024-06-14 10:01,VIX,1,"], {}, "several instruments"),
        (["2024-06-14 10:00,SPY,500,", "2024-06-14 10:01,SPY,500,"], {}, "--scale 10"),
        (TRADES, {"prior_close": 5}, "say which stock"),
        (TRADES, {"prior_close": {"STOCK:ZZ": 5}}, "no price file holds STOCK:ZZ"),
        (TRADES, {"symbol": "AAA"}, "write a stock like"),
        (TRADES, {"symbol": "STOCK:ZZ"}, "several instruments"),
        (TRADES, {"tier": 3}, "--tier"),
    ],
)
def test_bad_input_is_refused(tmp_path, rows, options, message):
    with pytest.raises(halts.InputError, match=message):
        list(halts.Replay(csv(tmp_path, "t.csv", HEADER, rows), **options))


def test_a_scan_judges_each_stock_by_its_own_previous_trading_day(tmp_path):
    lows = {"A": {12: 100, 13: 90, 14: 81.01}, "B": {12: 50, 14: 10}}
    rows = [f"2024-06-{day},{name},{low},{low},{low},{low}" for name in lows for day, low in lows[name].items()]
    file = open_prices(csv(tmp_path, "d.csv", "date,symbol,open,high,low,close", rows), ReadOptions(), Rulebook())
    found = [(each.symbol, each.date, each.restricted_through) for each in scan_stocks(file, Rulebook(), print)]
    assert found == [("STOCK:A", date(2024, 6, 13), date(2024, 6, 14))]
