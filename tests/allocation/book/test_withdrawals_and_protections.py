import pytest

from halts import Engine, InputError
from halts.rulebooks.rulebook import Rulebook
from tests.allocation.book.test_auction import HALT, RESUME, drain, halted, interest, of_kind
from tests.allocation.book.test_book import books, opened, order, quote, request
from tests.made_up import at, price


@pytest.fixture
def rules(tmp_path):
    def write(text):
        (tmp_path / "rules.toml").write_text(f"format = 1\n[[allocation]]\nfrom = 2003-01-01\n{text}")
        return tmp_path / "rules.toml"

    return write


def flags(answer):
    return [flag["flag"] for flag in answer["flags"]]


def test_a_refused_quote_withdraws_the_old_one_and_a_bad_one_does_not():
    engine = halted()
    before = books(engine)
    assert (engine.apply(quote("D", role="dpm", bid="2.01"))[0]["outcome"], books(engine)) == ("rejected", before)
    [answer] = engine.apply(quote("D", role="dpm", bid="2", ask="2.30"))
    assert (answer["outcome"], [each["price"] for each in answer["withdrawn"]]) == ("halted", ["4.00", "4.30"])
    engine.apply(RESUME)
    assert [fill["buyer"] for fill in of_kind(engine.apply(order(size=100)), "fill")] == ["M"]


def test_cancel_all_takes_one_members_orders_and_quotes_and_reports_each():
    engine = halted()
    for event in (order(id="mine", member="M", price="5", queue=True), order(id="M", price="5", queue=True)):
        engine.apply(event)
    engine.apply(quote("M", **{"class": "ABC"}))
    answer, *reports = engine.apply(at("09:00:00", "cancel_all", id="x", member="M", **{"class": "XYZ"}))
    assert (answer["orders"], answer["quotes"], answer["cancelled"]) == (1, 2, 110)
    assert [(each["outcome"], each["order"], each["member"]) for each in reports] == [
        ("withdrawn", name, "M") for name in (None, None, "mine")
    ]
    assert engine.apply(at("09:00:00", "cancel_all", id="y", member="M"))[0]["quotes"] == 2
    assert [name for name, *_ in interest(engine)] == ["D", "D", "rests", "M"]


def test_a_rulebook_can_withdraw_every_quote_when_a_class_halts(rules):
    engine = opened(path := rules("classes.XYZ.withdraw_quotes_on_halt = true"))
    for event in (quote("M", **{"class": "ABC"}), *(quote("M", series=f"S{number}") for number in range(200))):
        engine.apply(event)
    outputs = [*engine.apply(price("09:00:00", "DJIA", 8850))]
    outputs += engine.apply(quote("M", series="S199", queue=True))
    engine = Engine.restore(engine.snapshot(), path)
    outputs += engine.apply(at("10:00:00", "clock"))
    hit = engine.apply(order(series="S198", clock="10:00:00"))
    assert of_kind(hit, "fill") == []
    assert len(of_kind([*outputs, *hit, *drain(engine, "10:00:00")], "withdrawn")) == 404
    assert [name for name, *_ in interest(engine)] == ["rests", "M", "M", "M", "M"]


def test_what_lapses_is_reported_with_no_request():
    engine = halted()
    engine.apply(order(id="waits", queue=True))
    reports = of_kind(engine.apply(at("23:00:00", "clock")), "lapsed")
    assert [(each["id"], each["order"] or each["member"], each["size"]) for each in reports[2:]] == [
        (None, "D", 50),
        (None, "D", 50),
        (None, "rests", 10),
        (None, "waits", 10),
    ]


def test_a_tick_returns_only_records_and_leaves_the_reports_for_a_clock():
    engine = opened()
    records = engine.tick("DJIA", 1066312800 * 10**9, 9700 * 10**9)  # The next morning.
    assert not of_kind(records, "answer")
    assert len(of_kind(drain(engine), "lapsed")) == 5


@pytest.mark.parametrize(
    ("name", "limit", "taken"),
    [
        ("SPY", "4.01", True),
        ("AAPL", "2.99", True),
        ("AAPL", "4.05", True),
        ("AAPL", "4.01", False),
        ("XYZ", "4.05", False),
    ],
)
def test_todays_ticks(name, limit, taken):
    terms = {"time": "2026-06-10T08:00:00-05:00", "class": name}
    assert Engine().apply(order(price=limit, queue=True, **terms))[-1]["outcome"] == ("queued" if taken else "rejected")
    assert Engine().apply(request("away_quote", exchange="A", bid="4.013", **terms))[-1]["outcome"] == "noted"


def test_a_rulebook_names_classes_and_its_own_finer_ticks_stand(rules):
    def outcome(text, name):
        event = order(time="2026-06-10T08:00:00-05:00", price="4.01", queue=True, **{"class": name})
        path = rules(text)
        path.write_text(path.read_text().replace("2003", "2020"))
        return Engine(path).apply(event)[-1]["outcome"]

    assert outcome('class_ticks.XYZ = "pennies"', "XYZ") == "queued"
    assert outcome("class_ticks.SPY = false", "SPY") == "rejected"
    assert outcome("ticks.bands = [{ tick = 0.01 }]", "AAPL") == "queued"
    with pytest.raises(InputError, match="class_ticks: expected one of"):
        Rulebook(rules('class_ticks.XYZ = "cents"'))


@pytest.mark.parametrize("limit", ["430", None])
@pytest.mark.parametrize("queued", [False, True])
def test_price_protection_stops_a_mistyped_or_market_order(rules, limit, queued):
    engine = (halted if queued else opened)(rules("price_protection = { amount = 0.50, percent = 10 }"))
    outputs = [*engine.apply(order(id="buy", side="buy", size=500, price=limit, queue=queued)), *engine.apply(RESUME)]
    assert sum(fill["size"] for fill in of_kind(outputs, "fill")) == 100
    assert max(float(fill["price"]) for fill in of_kind(outputs, "fill")) <= 4.80
    assert "may not buy beyond 4.80" in of_kind(outputs, "cancelled")[0]["text"]
    assert [name for name, *_ in interest(engine)] == ["M", "D", "rests"]


def test_a_member_never_trades_with_itself_once_that_is_switched_on(rules):
    assert opened().apply(order(member="M"))[0]["outcome"] == "filled"
    engine = opened(rules("prevent_self_trades = true"))
    engine.apply(order(side="buy", price="4"))
    assert engine.apply(order(member="M", size=5))[0]["outcome"] == "filled"  # A customer's bid fills the whole order.
    engine.apply(order(side="buy", price="4.10"))
    answer, fill = engine.apply(order(member="M", size=30, price="4"))
    assert (answer["filled"], answer["cancelled"], flags(answer), fill["price"]) == (
        10,
        20,
        ["self_trade_prevention"],
        "4.10",
    )
    [answer] = engine.apply(order(member="M", side="buy", route="raes"))
    assert flags(answer) == ["self_trade_prevention"]
    engine.apply(order(member="N", price="4.20"))
    [answer] = engine.apply(quote("N", bid="4.20"))
    assert (answer["bid_size"], answer["ask_size"], flags(answer)) == (0, 50, ["self_trade_prevention"])
    engine.apply(HALT)
    assert [engine.apply(order(member=name, queue=True))[0]["outcome"] for name in "MZ"] == ["cancelled", "queued"]


@pytest.mark.parametrize(
    ("event", "cause"),
    [
        (order(queue=True, route="raes"), "only an order for the book"),
        (order(queue="soon"), "queue"),
        (order(queue=True, member=""), "a member"),
        (order(queue=True, side="buy", price="1"), "wait in one series"),
        (at("09:00:00", "cancel_all", id="x"), "member"),
    ],
)
def test_bad_input_changes_no_queue(rules, event, cause):
    engine = halted(rules("capacity.queue = 1"))
    engine.apply(order(queue=True))
    before = books(engine)
    [answer] = engine.apply(event)
    assert (answer["outcome"], cause in answer["cause"], books(engine)) == ("rejected", True, before)


def test_a_queue_may_not_reach_further_than_one_sweep(rules):
    engine = halted(rules("capacity.sweep = 1"))
    assert [engine.apply(order(size=30, queue=True))[0]["outcome"] for _ in "12"] == ["queued", "rejected"]


def test_a_protection_and_cancel_all_reach_every_root_and_spelling_of_a_class(rules):
    engine, time = Engine(rules("classes.SPX.price_protection.amount = 0.50")), "2025-06-11T10:00:00-05:00"
    engine.apply({"time": time, "type": "reference", "symbol": "SPX", "price": 5000})
    for root in ("SPXW", "SPX1", "XYZ"):
        engine.apply(quote("M", time=time, **{"class": root}))
    answer, _ = engine.apply(order(time=time, side="buy", size=60, price="430", **{"class": "spxw"}))
    assert (answer["class"], answer["filled"], flags(answer)) == ("SPXW", 50, ["price_protection"])
    cancel = {"time": time, "type": "cancel_all", "id": "x", "member": "M", "class": "SPX"}
    assert engine.apply(cancel)[0]["quotes"] == 3


def test_one_mistyped_order_does_not_set_the_market_for_a_protected_auction(rules):
    engine = halted(rules("price_protection.amount = 0.50"))
    for event in (order(id="sell", price="4", queue=True), order(side="buy", size=1, price="430", queue=True)):
        engine.apply(event)
    assert sum(fill["size"] for fill in of_kind(engine.apply(RESUME), "fill") if fill["seller"] == "sell") == 10


def test_a_resting_order_can_be_repriced_into_the_queue_and_a_trade_through_is_flagged():
    engine = halted()
    engine.apply(request("away_quote", exchange="A", bid="2", ask="2.30"))
    changes = [request("replace", order="rests", price="4", queue=queue) for queue in (False, True)]
    assert [engine.apply(change)[0]["outcome"] for change in changes] == ["halted", "queued"]
    assert flags(of_kind(engine.apply(RESUME), "auction")[0]) == ["trade_through"]
