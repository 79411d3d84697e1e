"""Instruments' and vendors' names, in questions, halts and resumptions."""

import pytest

from halts import Engine, InputError, Rejected
from halts.engine.codec import convert_event
from halts.engine.control import apply_stored
from halts.testing import Market
from tests.state_machines.table import play, references

DAY = references("2026-10-14", SPX=6000, ES=6010, DJIA=45000, YM=45100)
NOW = "2026-10-14T15:00:00Z"
APPLE = [
    *("STOCK:AAPL US Equity", "STOCK:AAPL US", "STOCK:AAPL UW", "STOCK:AAPL.XNAS", "STOCK:AAPL.US"),
    *("STOCK:NASDAQ:AAPL", "STOCK:AAPL.O", "STOCK:AAPL.OQ", "STOCK:AAPL UN"),
]
OPTIONS = ["AAPL  261120C00300000", "AAPL261120C00300000", "O:AAPL261120P00300000", ".AAPL261120C302.5"]
PAIRS = [
    *(("STOCK:AAPL", name) for name in APPLE),
    *(("CBOE:AAPL", prefix + name) for name in OPTIONS for prefix in ("", "CBOE:")),
    *(("CME", name) for name in ("ESZ6", "ESZ26", "MESZ2026", "/ESZ6", "/ES", "ES=F", "CME:ESZ6", "esz6")),
    *(("STOCK:BRK B", name) for name in ("STOCK:BRKb", "STOCK:BRKb.N", "STOCK:BRK/B US Equity")),
    ("CBOT", "CME:MYMZ6"),
    ("STOCK:BRKB", "STOCK:BRKb"),
    ("STOCK:XYZ K", "STOCK:XYZ.K"),
    ("STOCK:XYZ RT", "STOCK:XYZr"),
    ("STOCK:XYZ WI", "STOCK:XYZw"),
    ("STOCK:XYZ WS", "STOCK:XYZ_t.N"),
    ("STOCK:XYZ WI", "STOCK:XYZ_w"),
    ("STOCK:XYZ PR", "STOCK:XYZ_p"),
    ("STOCK:XYZ T", "STOCK:XYZ_t"),
    ("CBOE:SPX", "CBOE:$SPX.X"),
    ("CBOE:AAPL", "AAPL20261120C00300000"),
    ("CBOE:XYZ2", "XYZ2201120C00030000"),
    ("CBOE:XYZ1", "XYZ1  261120C00030000"),
]


def opened():
    return play(DAY, "10:00 | NYSE open")


def send(engine, kind, subject):
    return engine.apply({"time": NOW, "type": kind, "subject": subject})


@pytest.mark.parametrize(("plain", "other"), PAIRS)
def test_a_halt_under_either_name_holds_and_ends_under_the_other(plain, other):
    for halted, asked in ((plain, other), (other, plain)):
        engine = opened()
        assert engine.may_trade(asked)
        send(engine, "halt", halted)
        assert engine.may_trade(asked).value == engine.may_trade(halted).value == "halted"
        assert engine.may_trade("STOCK:MSFT.O")
        send(engine, "resume", asked)
        assert engine.may_trade(asked) and engine.may_trade(halted)


@pytest.mark.parametrize("name", APPLE)
def test_a_halt_under_a_vendors_name_is_published_under_the_plain_name_too(name):
    engine = opened()
    assert {name, "STOCK:AAPL", "CBOE:AAPL"} <= {record.subject for record in send(engine, "halt", name)}
    assert (engine.check(name).subject, engine.may_trade(OPTIONS[0]).value) == ("STOCK:AAPL", "halted")


def test_any_other_letter_is_a_share_class():
    engine = opened()
    send(engine, "halt", "STOCK:XYZ")
    assert engine.may_trade("STOCK:XYZ.A")


@pytest.mark.parametrize("name", ["STOCK:AAPL.XLON", "STOCK:AAPL LN", "STOCK:AAPL@SMART", "STOCK:IBM GE", "CBOE:1AAPL"])
def test_an_unreadable_name_is_unknown_unless_it_is_halted_itself(name):
    engine = opened()
    assert (engine.may_trade(name).value, name in engine.check(name).text) == ("unknown", True)
    send(engine, "halt", name)
    assert engine.may_trade(name).value == "halted"


@pytest.mark.parametrize("name", ["STOCK:IBM,GE", "STOCK:*", "CBOE:CBOE:AAPL", "STOCK:STOCK:IBM", "STOCK:A;B"])
def test_a_list_is_refused_in_a_new_halt_but_a_stored_one_replays_and_can_be_resumed(name):
    engine = opened()
    assert engine.may_trade(name).value == "unknown"
    with pytest.raises(Rejected, match="one stock or class"):
        send(engine, "halt", name)
    apply_stored(engine, convert_event({"time": NOW, "type": "halt", "subject": name}))
    assert engine.may_trade(name).value == "halted"
    assert send(engine, "resume", name)[0].state == "open"


@pytest.mark.parametrize("name", ["IBM", "ES", "CME:CL", "CLZ6", "", None, 5, "STOCK:"])
def test_a_name_of_no_known_kind_is_an_error(name):
    with pytest.raises(InputError, match="expected"):
        Engine().check(name)


@pytest.mark.parametrize("name", ["CBOE:AAPL", "STOCK:AAPL", "AAPL,GE", "AAPL Equity"])
@pytest.mark.parametrize(("kind", "settlement"), [("equity", "physical"), ("index", "cash")])
def test_exercise_under_an_unreadable_name_is_unknown(name, kind, settlement):
    market = Market(NOW)
    series = {"kind": kind, "style": "american", "settlement": settlement, "expiration": "2027-01-15"}
    assert (market.may_exercise(name, **series).value, market.may_exercise("AAPL", **series).value) == (
        "unknown",
        "yes",
    )
    assert market.send({"type": "exercise", "id": 1, "underlying": name, **series})[-1]["reason"] == "unknown"


def test_the_first_halt_of_a_restricted_class_under_another_root_is_called_a_halt():
    market = Market(NOW)
    market.send({"type": "restrict_exercise", "underlying": "AAPL"})
    market.halt("CBOE:AAPL1")
    assert market.check("CBOE:AAPL1").text.startswith("Trading in AAPL1 options halts")
