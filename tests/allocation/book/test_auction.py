"""Tests the opening auction, chiefly against a brute-force search of every price."""

import json
import random
import signal
from collections import Counter
from decimal import Decimal

import pytest

from halts import Engine, Replay
from halts.engine.view import EngineView
from tests.allocation.book.test_book import books, opened, order, quote, request
from tests.crash_days import IS_SOAK
from tests.made_up import REFERENCES, at
from tests.servers import eventually

HALT, RESUME = (at("09:00:00", kind, subject="CBOE:XYZ") for kind in ("halt", "resume"))
GRID = [*range(5, 300, 5), *range(300, 800, 10)]  # In cents.
ROUNDS = 200 if IS_SOAK else 40
MEMBERS = {"D": "dpm", "E": "edpm", "M1": "mm", "M2": "mm"}


def halted(rules=None):
    engine = opened(rules)
    engine.apply(HALT)
    return engine


def of_kind(outputs, kind):
    return [each for each in outputs if isinstance(each, dict) and kind in (each["type"], each.get("outcome"))]


def cents(text):
    return text and int(Decimal(str(text)) * 100)


def interest(engine):
    """Return every resting or queued entry as (name, side, limit in cents, size)."""
    return [(e[0], e[7], e[8] // 10**7, e[2]) for e in (books(engine) or {"resting": []})["resting"]]


def brute_force_clearing(entries, away):
    """Return the auction's price, matched contracts and imbalance, found by trying every price.

    The only candidate outside the range of the limits is the other exchanges' midpoint.
    """
    limits, midpoint = [limit for _, _, limit, _ in entries if limit], away and sum(away) / 2

    def nearest(prices, target):
        return min(prices, key=lambda price: (abs(price - target), price))

    found = {}
    for price in GRID:
        buys = sum(size for _, side, limit, size in entries if side == "buy" and (not limit or limit >= price))
        sells = sum(size for _, side, limit, size in entries if side == "sell" and limit <= price)
        is_away = away and price == nearest(GRID, midpoint) and (buys == sells or not limits)
        if is_away or (limits and min(limits) <= price <= max(limits)):
            found[price] = min(buys, sells), buys - sells
    most = max((matched for matched, _ in found.values()), default=0)
    if not most:
        return None
    least = min(abs(left) for matched, left in found.values() if matched == most)
    tied = [price for price, (matched, left) in found.items() if (matched, abs(left)) == (most, least)]
    if least:
        tied = [p for p in tied if found[p][1] > 0][-1:] + [p for p in tied if found[p][1] < 0][:1]
    price = nearest(tied, midpoint or (tied[0] + tied[-1]) / 2)
    return price, *found[price]


def random_event(rng, centre):
    limit, size = GRID[centre + rng.randint(-6, 6)] / 100, rng.choice([10, 10, 20, rng.randint(1, 50)])
    if rng.random() < 0.25:
        member = rng.choice([*MEMBERS])
        sides = {"bid": limit, "ask": GRID[GRID.index(cents(limit)) + rng.randint(1, 5)] / 100}
        return quote(member, role=MEMBERS[member], bid_size=size, ask_size=size, queue=rng.random() < 0.8, **sides)
    terms = {"role": rng.choice(["customer", "broker"]), "time_in_force": rng.choice(["day"] * 5 + ["ioc"])}
    limit = limit if rng.random() < 0.85 else None
    return order(side=rng.choice(["buy", "sell"]), size=size, price=limit, queue=rng.random() < 0.9, **terms)


@pytest.mark.soak
@pytest.mark.parametrize("regime", ["RG00-56", "Rule 8.87", "pro-rata"])
def test_the_auction_equals_a_search_and_keeps_the_invariants(tmp_path, regime):
    rules, rng, auctions = tmp_path / "rules.toml", random.Random(regime), 0
    rules.write_text(f'format = 1\n[[allocation]]\nfrom = 2003-01-01\nregime = "{regime}"')
    start = Engine(rules)
    for event in REFERENCES:
        start.apply(event)
    snapshot = start.snapshot()
    for _ in range(ROUNDS):
        engine, centre = Engine.restore(snapshot, start._rulebook), rng.choice([20, 58, 80])
        for _ in range(rng.randint(0, 8)):
            engine.apply(random_event(rng, centre))
        engine.apply(rng.choice([HALT, HALT | {"subject": "CBOE"}]))
        for _ in range(rng.randint(1, 9)):
            assert not of_kind(engine.apply(random_event(rng, centre)), "fill")
        away = rng.random() < 0.5 and sorted(GRID[centre] + rng.randint(-40, 40) for _ in "ab")
        if away:
            engine.apply(request("away_quote", exchange="A", bid=away[0] / 100, ask=away[1] / 100))
        before, [depth] = interest(engine), engine.apply(request("depth"))
        engine = Engine.restore(engine.snapshot(), start._rulebook)
        outputs = [*engine.apply(RESUME), *engine.apply(RESUME | {"subject": "CBOE"})]
        fills, expected = of_kind(outputs, "fill"), brute_force_clearing(before, away)
        reported = [(cents(a["price"]), a["size"], a["imbalance"]) for a in of_kind(outputs, "auction")]
        assert reported == ([expected] if expected else [])
        if expected:
            auctions += 1
            assert (cents(depth["expected_price"]), depth["expected_size"], depth["imbalance"]) == expected
            assert {(cents(fill["price"]), fill["step"], fill["entitlement"]) for fill in fills} == {
                (expected[0], "auction", 0)
            }
        assert sum(fill["size"] for fill in fills) == (expected[1] if expected else 0)

        traded, after = Counter(), interest(engine)
        for fill in fills:
            traded.update({(fill["buyer"], "buy"): fill["size"], (fill["seller"], "sell"): fill["size"]})
        left = Counter({(name, side): size for name, side, _, size in after})
        cancelled = Counter({(each["order"], each["side"]): each["size"] for each in of_kind(outputs, "cancelled")})
        assert traded + left + cancelled == {(name, side): size for name, side, _, size in before}
        for side, sign in (("buy", 1), ("sell", -1)):
            ranks = {name: sign * limit if limit else 10**6 for name, each, limit, _ in before if each == side}
            worst = min((rank for name, rank in ranks.items() if traded[name, side]), default=10**6)
            assert not fills or worst >= sign * expected[0]
            assert not any((left + cancelled)[name, side] for name, rank in ranks.items() if rank > worst)
        [depth] = engine.apply(request("depth"))
        assert "queued" not in depth
        assert not (depth["bids"] and depth["asks"]) or cents(depth["bids"][0]["price"]) < cents(
            depth["asks"][0]["price"]
        )
    assert auctions > ROUNDS / 2


def test_customers_come_first_the_dpm_has_no_entitlement_and_what_is_left_keeps_its_time():
    engine = halted()
    for event in (order(id="C", side="buy", price="4", queue=True), order(size=40, queue=True)):
        assert engine.apply(event)[0]["outcome"] == "queued"
    engine.apply(order(id="B", side="buy", price="4", role="broker", queue=True))
    fills = of_kind(engine.apply(RESUME), "fill")
    assert [(fill["buyer"], fill["size"]) for fill in fills] == [("C", 10), ("M", 30)]
    assert "C gets 10: customers fill first" in fills[0]["text"]
    later = of_kind(engine.apply(order(size=75)), "fill")
    assert [(fill["buyer"], fill["size"]) for fill in later] == [("M", 20), ("D", 50), ("B", 5)]


def test_a_waiting_order_can_be_changed_or_cancelled():
    engine = halted()
    for name in "AB":
        engine.apply(order(id=name, price="4.10", queue=True))
    changes = [
        request("replace", order="A", price="4"),
        request("replace", order="A", size=7),
        request("cancel", order="B"),
    ]
    assert [engine.apply(change)[0]["outcome"] for change in changes] == ["queued", "queued", "cancelled"]
    assert [(fill["seller"], fill["size"]) for fill in of_kind(engine.apply(RESUME), "fill")] == [("A", 7)]


def crossing(count, clock="09:00:00"):
    """Return a queued buy and a matching sell in each of `count` series."""
    terms = {"clock": clock, "price": "4", "queue": True}
    return [order(series=f"S{number}", side=side, **terms) for number in range(count) for side in ("buy", "sell")]


def drain(engine, clock="09:00:00"):
    """Send clock events until the books' backlog is empty, and return the outputs."""
    outputs = []
    while engine.deadline_ns == EngineView(engine).now_ns:
        outputs += engine.apply(at(clock, "clock"))
    return outputs


def test_the_days_open_has_an_auction_at_its_own_time():
    engine = Engine()
    for event in (*REFERENCES, *crossing(1, "08:00:00")):
        engine.apply(event)
    outputs = engine.apply(HALT)
    assert [fill["time"] for fill in of_kind(outputs, "fill")] == ["2003-10-15T13:30:00Z"]
    assert outputs[-1].state == "halted"


def test_a_second_halt_leaves_the_rest_queued_and_a_later_order_comes_after_its_auction():
    engine = halted()
    for event in crossing(500):
        engine.apply(event)
    first = of_kind(engine.apply(RESUME), "fill")
    assert 0 < len(first) < 100
    late = engine.apply(order(series="S499", price="4"))
    assert [each.get("outcome", "fill") for each in late] == ["auction", "fill", "resting"]
    assert of_kind([*engine.apply(HALT), *drain(engine)], "fill") == []
    assert engine.apply(request("depth", series="S400"))[0]["queued"] == 20
    rest = of_kind([*engine.apply(RESUME), *drain(engine := Engine.restore(engine.snapshot()))], "fill")
    assert sorted(fill["series"] for fill in first + rest) == sorted(f"S{number}" for number in range(499))


def test_a_replay_that_ends_at_the_reopening_holds_every_auction(tmp_path):
    (tmp_path / "day.jsonl").write_text("\n".join(map(json.dumps, [*REFERENCES, HALT, *crossing(200), RESUME])))
    assert len(of_kind(Replay(tmp_path / "day.jsonl").outputs(), "fill")) == 200


def test_a_halt_and_a_kill_during_the_auctions_neither_lose_nor_repeat_a_fill(server, store, start_service):
    flags, count = ("--redis", server.url, "--clock", "events"), 6000
    leader, _ = start_service(*flags), start_service(*flags, until="standing by")
    store.apply(*REFERENCES, HALT)
    orders = crossing(count)
    for start in range(0, len(orders), 2000):
        store.wait_for(store.send(*orders[start : start + 2000], stream="orders"), "orders")

    def fills():
        return server.redis.xlen("{halts}:fills")

    store.apply(RESUME, *[at("09:00:00", "clock")] * 3, HALT)
    paused = fills()
    store.apply(at("09:00:00", "clock"))
    assert 0 < paused == fills() < count
    store.send(RESUME)
    server.redis.xread({"{halts}:fills": server.redis.xrevrange("{halts}:fills", count=1)[0][0]}, block=4000)
    leader.stop(signal.SIGKILL)
    eventually(lambda: fills() >= count, timeout=60)
    store.apply(at("09:00:00", "clock"))
    done = [(fill["number"], fill["series"]) for fill in store.stream("fills")]
    assert done == [(number + 1, f"S{number}") for number in range(count)]


def test_the_drill_shows_the_queue_the_auction_and_an_entitlement():
    outputs = [each for each in Replay("drill-reopening").outputs() if isinstance(each, dict)]
    kinds = [each.get("outcome") or each["step"] for each in outputs]
    assert kinds.index("halted") < kinds.index("queued") < kinds.index("auction") < kinds.index("dpm_complex")
    assert "rejected" not in kinds
