"""An option's market orders while its stock is in a limit state or a straddle."""

import pytest

from halts import Engine
from tests.allocation.book.test_auction import of_kind
from tests.allocation.book.test_book import books, order, quote, request

TIME = "2025-06-11T10:00:00-04:00"
HALT, RESUME = ({"type": kind, "subject": "CBOE:XYZ"} for kind in ("halt", "resume"))
QUESTION = {"id": "q", "class": "XYZ", "side": "buy", "size": 5, "bid": 4, "ask": 5}


def band(at_limit=None):
    return {"type": "band", "subject": "STOCK:XYZ", "lower": "47.50", "upper": "52.50", "at_limit": at_limit}


def stock(kind, **fields):
    return {"type": kind, "symbol": "STOCK:XYZ", **fields}


def play(engine, *events, time=TIME):
    return [output for event in events for output in engine.apply(event | {"time": time})]


def quoted(*events):
    engine = Engine()
    play(engine, {"type": "reference", "symbol": "SPX", "price": 6000}, quote("M"), *events)
    return engine


@pytest.mark.parametrize("side", ["offered", "bid"])
@pytest.mark.parametrize(
    "event",
    [
        order(),
        order(side="buy", time_in_force="ioc"),
        order(route="raes"),
        order(queue=True),
        order(**{"class": "xyz1"}),
        QUESTION | {"type": "raes"},
        QUESTION | {"type": "floor_order"},
    ],
)
def test_a_market_order_is_refused_as_check_refuses_it(side, event):
    engine = quoted(band(side))
    before, decision = books(engine), engine.check(f"CBOE:{event['class']}", market=True)
    [answer] = play(engine, event)
    assert (answer["outcome"], answer["reason"], answer["estimated"]) == ("refused", "limit_state", False)
    assert (answer["text"], answer["rule"], books(engine)) == (decision.text, decision.rule, before)
    assert "Limit Up-Limit Down" in answer["rule"]
    assert play(engine, band(), event | {"id": "again"})[-1].get("outcome") != "refused"


def test_a_straddle_refuses_market_orders_until_the_quote_is_back_inside_the_band():
    engine = quoted(band(), stock("quote", bid="47.00", ask="47.80"))
    assert play(engine, order())[0]["reason"] == "straddle"
    assert len(of_kind(play(engine, stock("quote", bid="47.60", ask="47.80"), order()), "fill")) == 1


def test_options_halt_with_an_estimated_pause_and_reopen_by_auction():
    engine, listing = Engine(), {"type": "listing", "subject": "STOCK:XYZ", "tier": 1}
    references = {"type": "reference", "symbol": "SPX", "price": 6000}, stock("reference", price=50)
    play(engine, listing, *references, time="2025-06-11T09:00:00-04:00")
    play(engine, stock("price", price=50), quote("M"), time="2025-06-11T09:30:00-04:00")
    answer = play(engine, stock("quote", bid="47.40", ask="47.50"), order())[-1]
    assert (answer["reason"], answer["estimated"], "estimate" in answer["text"]) == ("limit_state", True, True)
    outputs = play(engine, order(price="4"), order(id="waits", queue=True), time="2025-06-11T10:00:15-04:00")
    assert [answer["outcome"] for answer in of_kind(outputs, "answer")] == ["halted", "queued"]
    assert not of_kind(play(engine, {"type": "clock"}, time="2025-06-11T10:05:20-04:00"), "fill")
    [fill] = of_kind(play(engine, stock("price", price=47), time="2025-06-11T10:05:21-04:00"), "fill")
    assert (fill["step"], fill["buyer"], fill["seller"], fill["price"]) == ("auction", "M", "waits", "4.00")


def test_limit_orders_and_other_classes_still_trade():
    engine = quoted(band("offered"), quote("M", **{"class": "ABC"}))
    events = order(price="4"), order(price="4", route="raes"), order(**{"class": "ABC"})
    assert [play(engine, event)[0]["outcome"] for event in events] == ["filled", "executed", "filled"]


def test_the_auction_cancels_market_orders_unless_they_were_given_a_limit():
    engine = quoted(HALT, order(id="market", queue=True), band("offered"), order(id="priced", queue=True))
    changes = request("replace", order="market", size=20), request("replace", order="priced", price="4")
    assert [answer["outcome"] for answer in play(engine, *changes)] == ["queued", "queued"]
    outputs = play(Engine.restore(engine.snapshot()), RESUME)
    [report] = of_kind(outputs, "cancelled")
    assert (report["order"], report["size"], report["reason"]) == ("market", 20, "limit_state")
    assert [fill["seller"] for fill in of_kind(outputs, "fill")] == ["priced"]
    assert [fill["seller"] for fill in of_kind(play(engine, band(), RESUME), "fill")] == ["market", "priced"]


@pytest.mark.parametrize(("first", "second"), [("offered", None), (None, "offered")])
def test_pinned_answers_give_the_same_trades_under_another_band(first, second):
    events = order(), order(queue=True), order(route="raes"), HALT, order(queue=True), RESUME, order(price="4", size=50)
    reported = play(quoted(band(first)), *events)
    engine = quoted(band(second))
    engine._exchange.gate.market_orders.pin(of_kind(reported, "answer"), limit=100)
    assert of_kind(play(engine, *events), "fill") == of_kind(reported, "fill") != []
