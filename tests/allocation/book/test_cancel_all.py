"""A `cancel_all` too large for one slice, and the running totals and sorted prices on which it relies."""

import random

import pytest

from halts import Engine
from halts.allocation.book import series
from halts.allocation.trading.withdrawal import SLICE_ENTRIES
from tests.allocation.book.test_auction import HALT, RESUME, drain, of_kind
from tests.allocation.book.test_book import books, opened, order, quote, request
from tests.made_up import at

MANY = 2 * SLICE_ENTRIES + 10


def withdrawing():
    """An engine part of the way through a `cancel_all` of X's bids, which are the best. Also returns the outputs."""
    engine = opened()
    for number in range(MANY):
        engine.apply(order(id=f"x{number}", member="X", side="buy", price="4.10", size=2))
    for event in (HALT, order(id="waits", queue=True, size=1)):
        engine.apply(event)
    return engine, [*engine.apply(at("09:00:00", "cancel_all", id="all", member="X"))]


def test_the_answer_is_whole_and_a_halt_does_not_wait_for_the_removal():
    engine, (answer, *_) = withdrawing()
    assert (answer["orders"], answer["quotes"], answer["cancelled"]) == (MANY, 0, 2 * MANY)
    assert engine.apply(at("09:00:00", "halt", subject="CBOE"))[0].state == "halted"
    assert engine._exchange.withdrawal


@pytest.mark.parametrize("restarts", [False, True])
@pytest.mark.parametrize(
    "events",
    [
        [RESUME],
        [RESUME, order(size=1)],
        [request("replace", order=f"x{MANY - 1}", price="4.30", queue=True), RESUME],
        [at("23:00:00", "clock")],
    ],
)
def test_nothing_withdrawn_trades_or_lapses_and_each_is_reported_once_in_order(events, restarts):
    engine, outputs = withdrawing()
    engine = Engine.restore(engine.snapshot()) if restarts else engine
    outputs += [*(output for event in events for output in engine.apply(event)), *drain(engine)]
    assert [each["order"] for each in of_kind(outputs, "withdrawn")] == [f"x{number}" for number in range(MANY)]
    assert {fill["buyer"] for fill in of_kind(outputs, "fill")} <= {"M", "D"}
    assert "X" not in {each["member"] for each in of_kind(outputs, "lapsed")}


def test_the_totals_equal_the_reports_after_fills_cuts_and_auctions():
    rng, engine, reported = random.Random(1), opened(), 0
    for number in range(1500):
        member, size, limit = rng.choice("MN"), rng.randint(1, 60), rng.choice(["4", "4.10", "4.30"])
        terms = {"class": rng.choice(["XYZ", "ABC"]), "queue": True}
        events = [
            order(id=f"o{number}", member=member, side=rng.choice(["buy", "sell"]), size=size, price=limit, **terms),
            quote(member, bid_size=size, **terms),
            request("replace", order=f"o{number - rng.randint(1, 5)}", size=size),
            rng.choice([HALT, RESUME]),
        ]
        engine.apply(rng.choices(events, [4, 2, 3, 1])[0])
        if number % 30 == 29:
            scope = rng.choice([{}, {"class": "XYZ"}])
            answer, *rest = engine.apply(at("09:00:00", "cancel_all", id=f"c{number}", member=member, **scope))
            gone = of_kind([*rest, *drain(engine)], "withdrawn")
            assert (answer["orders"], answer["quotes"], answer["cancelled"]) == (
                sum(each["order"] is not None for each in gone),
                sum(each["order"] is None for each in gone),
                sum(each["size"] for each in gone),
            )
            left = {entry[5] for entry in books(engine)["resting"] if member in (entry[0], *entry[12:13])}
            assert left <= ({"ABC"} if scope else set())
            reported += len(gone)
    assert reported > 100


def test_a_ladder_stays_sorted_as_its_runs_split_and_empty(monkeypatch):
    monkeypatch.setattr(series, "LONGEST_RUN", 4)
    rng, ladder, prices = random.Random(1), series.Ladder("buy"), set()
    for number in range(3000):
        price = rng.choice([max(prices), *prices]) if prices and number % 200 > 80 else rng.randint(1, 60)
        (ladder.close if price in prices else ladder.open)(price)
        prices ^= {price}
        assert [level.price for level in ladder] == sorted(prices, reverse=True)
        assert ladder.best_price() == max(prices, default=None)


def test_a_past_dates_books_are_freed_in_slices_and_each_order_lapses_once():
    engine = opened()
    for number in range(MANY):
        engine.apply(order(id=f"x{number}", member="X", side="buy", price="4.10", size=2))
    outputs = [*engine.apply(at("23:00:00", "clock"))]
    assert engine._exchange.past_books
    outputs += drain(engine)
    lapsed = [each["order"] for each in of_kind(outputs, "lapsed") if each["member"] == "X"]
    assert lapsed == [f"x{number}" for number in range(MANY)]
    assert not engine._exchange.past_books
