import itertools
import json
import random
from contextlib import suppress
from decimal import Decimal

import pytest

from halts import Engine, Rejected
from halts.engine import codec
from tests.made_up import REFERENCES, at, price

IDS = itertools.count()
SERIES = {"class": "XYZ", "series": "A"}


def request(kind, clock="09:00:00", **fields):
    return at(clock, kind, **{"id": next(IDS)} | ({} if kind in ("cancel", "replace") else SERIES) | fields)


def order(**fields):
    return request("order", **{"side": "sell", "size": 10} | fields)


def quote(member, **fields):
    sides = {"bid": "4", "bid_size": 50, "ask": "4.30", "ask_size": 50}
    return request("option_quote", member=member, **sides | fields)


def opened(rules=None):
    engine = Engine(rules)
    for event in (*REFERENCES, quote("M"), quote("D", role="dpm"), order(id="rests", price="5")):
        engine.apply(event)
    return engine


def books(engine):
    return json.loads(engine.snapshot())["books"]


@pytest.mark.parametrize(
    ("event", "cause"),
    [
        *((order(size=size), "size") for size in (0, -1, 1.5, "3x", True, 10**6 + 1, 10**30)),
        (order(price="4.05"), "off the tick"),
        (order(id="rests", price="6"), "already used"),
        (order(colour="red"), "unknown field"),
        (request("cancel", order="nobody"), "unknown"),
        (request("replace", order="rests", price="5.01"), "off the tick"),
        (quote("D2", role="dpm"), "two DPMs"),
        (quote("M", bid="4.40"), "crossed"),
        (quote("M", ask_size=None), "ask_size"),
    ],
)
def test_bad_input_is_answered_and_changes_no_book(event, cause):
    engine = opened()
    before = books(engine)
    # Decode and encode the event first, as the service and a published replay do.
    [answer] = engine.apply(codec.encode(codec.decode_event(json.dumps(event))))
    assert (answer["outcome"], answer["id"], books(engine)) == ("rejected", event["id"], before)
    assert cause in answer["text"]


def test_no_value_in_any_field_raises_anything_but_rejected():
    market = {"class": "XYZ", "side": "buy", "size": 5, "bid": 4, "ask": 5}
    events = [order(price=4, preferred="D"), quote("M"), request("replace", order="rests", size=1, price=5)]
    events += [at("09:00:00", "allocate", size=5, interest=[], rate=5, **{"class": "XYZ"})]
    events += [at("09:00:00", "raes", away=[], **market), at("09:00:00", "floor_order", tried=4.5, **market)]
    values = [None, True, -1, 0, 10**40, 1e308, float("nan"), "", "NaN", "1e-999", "1/0", "\ud800", [], [{}], {}]
    engine = opened()
    for event, value, form in itertools.product(events, values, (dict, json.dumps)):
        for name in event:
            with suppress(Rejected):
                codec.encode(engine.apply(form(event | {"id": next(IDS), name: value})))


def test_a_repeat_gets_its_answer_and_no_fills():
    engine, event = opened(), order()
    assert engine.apply(event)[:1] == engine.apply(event)


def test_a_halt_refuses_with_its_reason_and_end_and_lets_orders_shrink():
    engine = opened()
    engine.apply(price("09:30:00", "DJIA", 8850))
    [answer] = engine.apply(order())
    assert [answer[k] for k in ("outcome", "reason", "until")] == ["halted", "circuit_breaker", "2003-10-15T15:30:00Z"]
    changes = [request("replace", order="rests", size=size) for size in (11, 9)]
    assert [engine.apply(change)[0]["outcome"] for change in changes] == ["halted", "resting"]
    assert engine.apply(order(clock="10:30:00"))[-1]["seq"] >= engine.status("CBOE").seq


def test_nothing_trades_while_unknown_or_outside_the_overnight_classes():
    assert Engine().apply(order())[-1]["state"] == "unknown"
    assert "overnight" in Engine().apply(order(time="2024-03-05T03:00:00-06:00"))[-1]["text"]


def test_raes_rotates_across_a_restart_and_marks_only_the_answer():
    engine = opened()
    _, plain = engine.apply(order(route="raes"))
    engine.apply(request("away_quote", exchange="AWAY", bid="4.10"))
    answer, fill = Engine.restore(engine.snapshot()).apply(order(route="raes"))
    assert (plain["buyer"], fill["buyer"], fill["price"], answer["stepped_up"]) == ("M", "D", "4.10", True)
    assert (fill.keys(), fill["rule"], fill["step"]) == (plain.keys(), plain["rule"], plain["step"])
    assert fill["text"] == "D buys 10 A at 4.10: its turn on RAES."
    assert engine.apply(order(route="raes", size=11))[0]["reason"] == "over_size"
    assert engine.apply(order())[0]["flags"][0]["flag"] == "trade_through"


@pytest.mark.parametrize(("broker", "redirects", "flags"), [("B", 1, 1), ("B", 0, 0), (None, 1, 0)])
def test_a_brokers_order_that_blocked_raes_is_flagged_when_withdrawn(broker, redirects, flags):
    engine = opened()
    engine.apply(order(id="block", side="buy", price="4", floor_broker=broker))
    for _ in range(redirects):
        assert engine.apply(order(route="raes"))[0]["outcome"] == "par"
    assert len(Engine.restore(engine.snapshot()).apply(request("cancel", order="block"))[0]["flags"]) == flags


def test_book_or_protect_is_refused():
    assert opened().apply(order(price="5", protect=True))[0]["reason"] == "book_or_protect"


def test_everything_lapses_with_the_trade_date():
    engine = opened()
    assert engine.apply(request("depth", time="2003-10-16T09:00:00-05:00"))[-1]["bids"] == []
    assert not any(books(engine)[part] for part in ("series", "resting", "members"))


def test_a_full_book_still_trades(tmp_path):
    path = tmp_path / "rules.toml"
    path.write_text("format = 1\n[[allocation]]\nfrom = 2003-01-01\ncapacity.resting = 5")
    engine = opened(path)
    assert [engine.apply(order(price=limit))[0]["outcome"] for limit in (5, 4)] == ["rejected", "filled"]


@pytest.mark.parametrize(
    "sell",
    [
        lambda size: order(size=size),
        lambda size: request("replace", order="rests", size=size, price="4"),
        lambda size: quote("N", bid=None, bid_size=None, ask="4", ask_size=size),
    ],
)
def test_too_long_a_sweep_is_rejected_with_the_size_that_would_pass(tmp_path, sell):
    path = tmp_path / "rules.toml"
    path.write_text("format = 1\n[[allocation]]\nfrom = 2003-01-01\ncapacity.sweep = 3")
    engine = opened(path)
    for event in (quote("N", bid="4.20"), *(order(side="buy", price="4.10") for _ in range(2))):
        engine.apply(event)
    before = books(engine)
    [answer] = engine.apply(sell(500))
    assert (answer["outcome"], books(engine)) == ("rejected", before)
    assert answer["cause"].endswith("70 contracts")
    assert [engine.apply(sell(size))[0]["outcome"] for size in (71, 70)] == ["rejected", "filled"]


def test_emptied_prices_vanish_and_can_be_used_again():
    engine, rng, resting = opened(), random.Random(1), {5: "rests"}
    for _ in range(500):
        if (limit := rng.randint(5, 20)) in resting:
            engine.apply(request("cancel", order=resting.pop(limit)))
        else:
            resting[limit] = engine.apply(order(price=limit))[0]["id"]
        asks = engine.apply(request("depth", levels=20))[0]["asks"]
        assert [float(level["price"]) for level in asks] == [4.3, *sorted(resting)]


@pytest.mark.parametrize("kind", ["clock", "depth", "order"])
def test_a_dict_that_json_could_not_hold_is_rejected(kind):
    engine, nested = opened(), []
    for _ in range(100_000):
        nested = [nested]
    before, event = engine.snapshot(), at("09:01:00", kind, id=1, **{} if kind == "clock" else SERIES)
    for change in ({"id": "\ud800"}, {"time": nested}):
        with pytest.raises(Rejected):
            engine.apply(event | change)
    assert engine.snapshot() == before


def test_a_number_that_no_float_can_hold_is_rejected():
    with pytest.raises(Rejected, match="NaN"):
        Engine().apply(at("09:00:00", "reopened", weight=Decimal("sNaN")))


def test_the_service_publishes_what_the_engine_gives(store, rehearsal):
    events, engine = [quote("M"), order(size=0), order()], Engine()
    store.apply(*REFERENCES)
    store.wait_for(store.send(*events, stream="orders"), "orders")
    expected = [output for event in (*REFERENCES, *events) for output in engine.apply(event) if type(output) is dict]
    assert store.stream("answers") + store.stream("fills") == expected
    assert [output.get("outcome") for output in expected] == ["resting", "rejected", "filled", None]
