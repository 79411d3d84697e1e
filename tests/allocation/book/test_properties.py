"""Checks the allocator and the book against the reference implementations, on seeded random requests."""

import json
import random

import pytest

from halts import Engine
from halts.cli.allocate import answer_line
from halts.rulebooks.rulebook import Rulebook
from tests.allocation import reference

MEMBERS = {"D": "dpm", "E1": "edpm", "E2": "edpm", "M1": "mm", "M2": "mm", "M3": "mm", "M4": "mm"}


@pytest.mark.parametrize("day", reference.DATES)
def test_one_price_equals_the_reference_and_keeps_the_invariants(day):
    rng, rulebook = random.Random(day), Rulebook()
    everyone = [*MEMBERS.items(), ("C1", "customer"), ("C2", "customer"), ("B", "broker")]
    for _ in range(1200):
        interest = [
            {"id": name, "role": role, "size": rng.randint(1, rng.choice([5, 200])), "established": rng.random() < 0.7}
            for name, role in rng.sample(everyone, rng.randint(0, 10))
        ]
        order = {"type": "allocate", "id": 1, "date": day, "size": rng.randint(1, 300), "interest": interest}
        order |= {flag: rng.random() < 0.3 for flag in ("dpm_agent", "resting", "against_book")}
        order |= {"at_nbbo": rng.random() < 0.8, "preferred": rng.choice([*MEMBERS]), "rate": rng.choice([20, 45, 100])}
        answer = answer_line(json.dumps(order), rulebook)
        fills, owed = answer["fills"], answer["entitlements"]
        assert (fills, owed) == reference.allocate(order), order
        filled = min(order["size"], sum(each["size"] for each in interest))
        assert sum(fills.values()) == filled == order["size"] - answer["unfilled"]
        assert all(owed.get(e["id"], 0) <= fills.get(e["id"], 0) <= e["size"] for e in interest)
        if any(e["role"] == "customer" and fills.get(e["id"], 0) < e["size"] for e in interest):
            assert set(fills) <= {"C1", "C2"}


def random_request(rng, name, model, *, halted):
    """Return a random request, and the fills that the reference book gives it."""
    series, roll = {"class": "XYZ", "series": "A"}, rng.random()
    side, size, price = rng.choice(["buy", "sell"]), rng.randint(1, 60), rng.randint(5, 9)
    orders = [e for e in model.resting if e["id"] not in MEMBERS]
    if roll < 0.1 and orders:
        model.withdraw(target := rng.choice(orders)["id"])
        return {"type": "cancel", "order": target}, []
    if roll < 0.2 and orders and not halted:
        old = rng.choice(orders)
        new = model.change(old | {"size": size, "price": price})
        return {"type": "replace", "order": old["id"], "size": size, "price": price}, model.enter(new) if new else []
    if roll < 0.6 and not halted:
        member, bid, ask = rng.choice([*MEMBERS]), rng.choice([6, 6, 7]), rng.choice([8, 8, 9])
        who = {"id": member, "role": MEMBERS[member], "size": size}
        sides = [model.change(who | {"side": "buy", "price": bid}), model.change(who | {"side": "sell", "price": ask})]
        quote = {"member": member, "role": MEMBERS[member], "bid": bid, "ask": ask, "bid_size": size, "ask_size": size}
        return {"type": "option_quote", **series, **quote}, [f for new in sides if new for f in model.enter(new)]
    order = {"id": name, "side": side, "size": size, "price": price if rng.random() < 0.9 else None}
    order |= {"role": rng.choice(["customer", "broker"]), "preferred": rng.choice([None, "D", "E1"])}
    order |= {"time_in_force": rng.choice(["day", "day", "ioc"])}
    return {"type": "order", **series, **order}, [] if halted else model.enter(order)


@pytest.mark.parametrize("day", reference.DATES)
def test_a_book_equals_the_reference_through_halts_and_restarts(day):
    rng, model, time = random.Random(day), reference.Book(day), f"{day}T10:00:00-05:00"
    engine, restarted, halted = Engine(), Engine(), False

    def apply(event):
        outputs = engine.apply(event | {"time": time})
        assert restarted.apply(event | {"time": time}) == outputs
        return outputs

    apply({"type": "reference", "symbol": "DJIA", "price": 9800})
    for number in range(1500):
        if number % 100 in (80, 90):
            halted = not halted
            apply({"type": "halt" if halted else "resume", "subject": "CBOE:XYZ" if number < 700 else "CBOE"})
        if number % 97 == 0:
            restarted = Engine.restore(restarted.snapshot())
        request, expected = random_request(rng, f"r{number}", model, halted=halted)
        answer, *fills = apply(request | {"id": f"r{number}"})
        assert answer["outcome"] != "rejected"
        got = [(float(f["price"]), f["seller" if f["side"] == "buy" else "buyer"], f["size"]) for f in fills]
        assert sorted(got) == sorted(expected)
    assert restarted.snapshot() == engine.snapshot()
