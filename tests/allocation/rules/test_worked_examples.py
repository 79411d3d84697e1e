"""Cases worked by hand from the text of CBOE's circulars, independently of the reference allocator."""

import json

import pytest

from halts.cli.allocate import answer_line
from halts.rulebooks.rulebook import Rulebook

RULEBOOK = Rulebook()
ROLES = {"C": "customer", "D": "dpm", "E": "edpm", "M": "mm", "B": "broker"}


def answer_to(kind, day, /, **fields):
    return answer_line(json.dumps({"type": kind, "id": 1, "date": day, "size": 120} | fields), RULEBOOK)


@pytest.mark.parametrize(
    ("day", "crowd", "terms", "owed"),
    [
        ("2000-04-19", "M D", {}, {}),
        ("2000-04-20", "M D", {}, {"D": 36}),
        ("2005-06-01", "M D E", {"preferred": "E"}, {"D": 36}),
        # Clauses (i) to (v) of Rule 8.87(b)(4) before its amendment, one case each.
        ("2005-06-02", "M D E E2", {"preferred": "E"}, {"E": 40, "D": 20}),
        ("2005-06-02", "M E E2 E3", {"preferred": "E"}, {"E": 40, "E2": 10, "E3": 10}),
        ("2005-06-05", "M M2 D E E2", {"preferred": "D"}, {"D": 32, "E": 8, "E2": 8}),
        ("2005-06-05", "M D E", {"preferred": "E2"}, {"D": 30, "E": 30}),
        ("2005-06-05", "D E E2", {"preferred": "E"}, {"E": 48}),
        ("2005-06-06", "D E E2", {"preferred": "E"}, {}),
        ("2005-06-06", "M D E", {"preferred": "E", "rate": 20}, {"E": 60}),
        ("2005-06-06", "M D E", {"preferred": "E", "rate": 20, "at_nbbo": False}, {"D": 12, "E": 12}),
        ("2006-06-02", "M M2 M3 D E", {"preferred": "E"}, {"E": 36}),
        ("2006-06-03", "M M2 M3 D E", {"preferred": "E"}, {"D": 18, "E": 18}),
        ("2006-06-03", "M B D E E2", {"size": 7, "rate": 90}, {"D": 1}),
        ("2006-06-03", "M D E", {"size": 1000}, {"D": 200, "E": 200}),
    ],
)
def test_entitlements(day, crowd, terms, owed):
    interest = [{"id": name, "role": ROLES[name[0]], "size": 200} for name in crowd.split()]
    assert answer_to("allocate", day, interest=interest, **{"at_nbbo": True} | terms)["entitlements"] == owed


@pytest.mark.parametrize(
    ("side", "market", "away", "outcome", "price"),
    [
        ("sell", {"bid": "2 15/16"}, {"bid": 3}, "executed", "3.00"),
        ("sell", {"bid": "2 15/16"}, {"bid": "3 1/8"}, "manual", None),
        ("sell", {"bid": 3}, {"bid": "3 1/8"}, "executed", "3.125"),
        ("buy", {"ask": 3}, {"ask": "2 7/8"}, "manual", None),
        ("buy", {"ask": "3 1/8"}, {"ask": 3}, "executed", "3.00"),
        ("buy", {"ask": "1/16"}, {"ask": None}, "executed", "0.0625"),
        ("sell", {"ask": "1/16"}, {"bid": "1/16"}, "manual", None),
        ("sell", {"ask": "1/8", "book_bid": "1/16"}, {}, "par", None),
    ],
)
def test_raes_at_three_dollars_and_with_one_side_unquoted(side, market, away, outcome, price):
    fields = {"bid": None, "ask": None} | market
    answer = answer_to("raes", "1998-06-22", side=side, away=[{"exchange": "A"} | away], **fields)
    assert (answer["outcome"], answer["price"]) == (outcome, price)


@pytest.mark.parametrize(
    ("side", "price", "reason"),
    [
        ("buy", "1/16", None),
        ("buy", "3/16", "trades_through"),
        ("sell", "1/16", None),
        ("sell", "1/8", "no_improvement"),
    ],
)
def test_a_cross_with_no_bid(side, price, reason):
    terms = {"side": side, "price": price, "bid": None, "ask": "1/8", "market_requested": True}
    assert answer_to("cross", "1997-10-01", kind="regular", **terms)["reason"] == reason


@pytest.mark.parametrize(("side", "firm_size"), [("buy", 10), ("sell", 0)])
def test_only_a_quoted_side_is_firm(side, firm_size):
    assert (
        answer_to("floor_order", "1997-10-01", side=side, bid=None, ask="1/8", tried="1/16")["firm_size"] == firm_size
    )
