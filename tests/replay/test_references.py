"""Which value of one day becomes the reference of the next."""

from datetime import datetime, timedelta
from decimal import Decimal

import pytest

from halts import InputError, Replay
from tests.made_up import write_events
from tests.replay.files import csv

MONDAY = "2020-03-09 10:00:00,2950"


def level_1(replay):
    return [record.triggers[0] for record in replay if record.subject == "NYSE" and record.triggers][-1]


@pytest.mark.parametrize(
    ("friday", "close"),
    [
        (["15:59:00,2990", "16:10:00,3000", "17:15:00,3000"], 3000),
        (["15:59:00,2990", "16:00:00,3000", "16:10:00,2980", "19:59:00,2900"], 3000),
        (["10:00:00,2990", "17:00:00,3000"], 3000),
    ],
    ids=["an index prints late", "a fund trades on", "nothing near the bell"],
)
def test_the_close_of_an_index(tmp_path, friday, close):
    path = csv(tmp_path, "spx.csv", "time,price", [*(f"2020-03-06 {row}" for row in friday), MONDAY])
    assert level_1(Replay(path)) == close * Decimal("0.93")


def test_a_future_that_trades_round_the_clock_takes_its_value_at_the_bell(tmp_path):
    rows = ["2021-03-03 15:59:30,3800", "2021-03-03 16:59:00,3700", "2021-03-03 19:00:00,3700"]
    futures = csv(tmp_path, "es.csv", "time,price", ["2021-03-03 10:00:00,3850", *rows])
    index = csv(tmp_path, "spx.csv", "time,price", ["2021-03-03 10:00:00,3850", "2021-03-03 15:59:59,4000"])
    replay = Replay(futures, index, prior_close={"ES": 3850, "SPX": 3850})
    after_bell = [r for r in replay if r.subject == "CME" and r.session in ("after_close", "overnight")]
    assert {(record.state, record.limit_down) for record in after_bell} == {("open", 3800 - 280)}


def test_a_day_may_be_split_between_files(tmp_path):
    morning = csv(tmp_path, "spx_1.csv", "time,price", ["2020-03-06 10:00:00,2900"])
    rest = csv(tmp_path, "spx_2.csv", "time,price", ["2020-03-06 15:59:00,3000", MONDAY])
    replay = Replay(morning, rest)
    assert level_1(replay) == 2790
    assert not any("long before" in note for note in replay.notes)


def test_a_file_that_ends_early_is_named_when_another_leans_on_it(tmp_path):
    morning = csv(tmp_path, "spx_1.csv", "time,price", ["2020-03-06 10:00:00,3000"])
    replay = Replay(morning, csv(tmp_path, "spx_2.csv", "time,price", [MONDAY]))
    assert level_1(replay) == 2790
    assert any("spx_1.csv:2: the day ends long before the close" in note for note in replay.notes)


def test_an_event_wins_over_prices_and_over_the_flag_and_that_is_said(tmp_path):
    event = {"time": "2020-03-06T15:58:00-05:00", "type": "reference", "symbol": "SPX", "price": 3000}
    events = write_events(tmp_path / "day.jsonl", [event | {"date": "2020-03-09"}])
    prices = csv(tmp_path, "spx.csv", "time,price", ["2020-03-06 15:59:00,2900", MONDAY])
    replay = Replay(events, prices, prior_close=2800)
    assert level_1(replay) == 2790
    assert any("replaces --prior-close" in note for note in replay.notes)


def test_a_funds_evening_is_no_day_to_judge(tmp_path):
    start = datetime(2020, 3, 4, 4)
    rows = [f"{start + timedelta(minutes=10 * step)},300" for step in range(96)]
    with pytest.raises(InputError, match="give one with --prior-close PRICE"):
        list(Replay(csv(tmp_path, "spy.csv", "time,price", rows), scale=10))


def test_both_missing_references_are_asked_for_at_once(tmp_path):
    with pytest.raises(InputError, match="give --prior-close ES=PRICE --prior-close SPX=PRICE"):
        list(Replay(csv(tmp_path, "es.csv", "time,price", [MONDAY])))


def test_prices_on_a_holiday_need_no_reference(tmp_path):
    replay = Replay(csv(tmp_path, "spx.csv", "time,price", ["2023-12-25T10:00:00Z,4516"]), prior_close=4515)
    assert {record.state for record in replay} == {"closed"}
    assert any("spx.csv:2: the rules have no session on 2023-12-25" in note for note in replay.notes)
