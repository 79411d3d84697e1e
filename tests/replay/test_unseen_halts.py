"""A replay's verdicts where its prices cannot rule out a market-wide halt. The prices are made up."""

import polars as pl

from halts import Replay


def verdicts(replay, *times):
    orders = pl.DataFrame({"time": [f"2020-03-{time}:00-04:00" for time in times], "subject": "IBM"})
    return replay.verdicts(orders)["verdict"].to_list()


def prices(symbol, *rows):
    return pl.DataFrame(
        [(f"2020-03-{time}:00", symbol, price) for time, price in rows], ["time", "symbol", "price"], orient="row"
    )


def test_a_day_that_the_index_skips_is_unknown():
    index = prices("SPX", ("11T10:00", 2800), ("11T15:59", 2800), ("13T10:00", 2790), ("13T15:59", 2790))
    replay = Replay(index, prior_close=2800)
    assert verdicts(replay, "11T09:40", "11T11:00", "12T09:40", "12T17:00") == ["unknown", "yes", "unknown", "closed"]
    assert any("no source has a price of the SPX on 2020-03-12" in note for note in replay.notes)


def test_the_day_after_the_index_ends_is_unknown_and_a_listed_halt_stands():
    index = prices("SPX", ("11T10:00", 2800), ("11T15:59", 2800))
    listed = pl.DataFrame({"symbol": "IBM", "halt time": "2020-03-12 11:00:00", "resume time": "2020-03-12 14:00:00"})
    assert verdicts(Replay(index, listed, prior_close=2800), "12T09:40", "12T12:00") == ["unknown", "halted"]


def test_a_halt_in_a_daily_bar_may_have_come_at_any_time_of_that_day(tmp_path):
    (path := tmp_path / "spx.csv").write_text(
        "date,open,high,low,close\n2020-03-17,2500,2550,2450,2500\n2020-03-18,2450,2460,2300,2400\n"
        "2020-03-19,2400,2450,2350,2400\n"
    )
    assert verdicts(Replay(path), "18T09:35", "18T13:00", "19T13:00") == ["halted", "unknown", "yes"]


def test_a_replay_of_stocks_alone_says_what_it_assumes():
    replay = Replay(prices("XYZ", ("10T10:00", 10), ("10T10:01", 10)), symbol="STOCK:XYZ")
    [text] = [record.text for record in replay if record.subject == "NYSE"]
    assert text == "Trading opens. With no index to check, the replay assumes that there is no market-wide halt."


def test_subjects_may_be_bare_tickers():
    assert {record.subject for record in Replay("drill-stock", subjects=["ZVV", "NYSE"])} == {"STOCK:ZVV", "NYSE"}
