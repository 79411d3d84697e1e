"""Events that follow a snapshot of release 1 get release 1's answers, until a later release takes over."""

import json

import pytest

from halts import Engine, Rejected
from halts.engine.control import EngineControl, restore_as_it_ran
from halts.rulebooks.rulebook import Rulebook
from tests.made_up import REFERENCES, at

RULES = Rulebook()
SERIES = {"class": "XYZ", "series": "A"}


@pytest.fixture
def snapshot():
    """A stale halt list, in a snapshot without the field that release 1 never wrote."""
    engine = Engine(RULES)
    for event in [*REFERENCES, at("09:00:00", "feed", name="list", ok=False)]:
        engine.apply(event)
    state = json.loads(engine.snapshot())
    del state["lists_bind"]
    return json.dumps(state).encode()


def answer(engine, kind, request_id, **fields):
    outputs = engine.apply(at("09:00:00", kind, id=request_id, **SERIES, **fields))
    return next(each for each in outputs if isinstance(each, dict) and each["type"] == "answer")


def may_trade(engine, request_id="order"):
    return answer(engine, "order", request_id, side="buy", size=1, price=1)["outcome"] != "halted"


def test_a_stale_list_is_ignored_only_while_the_old_events_are_applied(snapshot):
    engine = restore_as_it_ran(snapshot, RULES)
    assert may_trade(restore_as_it_ran(engine.snapshot(), RULES))
    assert not may_trade(Engine.restore(snapshot, RULES))
    EngineControl(engine).refresh()
    assert not may_trade(engine)


def test_only_an_accepted_watch_ends_the_old_behaviour(snapshot):
    engine = restore_as_it_ran(snapshot, RULES)
    with pytest.raises(Rejected):
        engine.apply(at("09:00:00", "watch", symbol="NONE", stale_after_s=90))
    assert may_trade(engine, "before")
    engine.apply(at("09:00:00", "watch", symbol="DJIA", stale_after_s=90))
    assert not may_trade(engine, "after")


@pytest.mark.parametrize("taken_over", [False, True])
def test_a_refused_quote_withdraws_the_old_quote_only_after_release_1(snapshot, taken_over):
    engine = restore_as_it_ran(snapshot, RULES)
    answer(engine, "option_quote", "old", member="M", bid=1, bid_size=10)
    engine.apply(at("09:00:00", "halt", subject="CBOE:XYZ"))
    if taken_over:
        EngineControl(engine).refresh()
    refusal = answer(engine, "option_quote", "new", member="M", bid=2, bid_size=10)
    assert (refusal["outcome"], "withdrawn" in refusal) == ("halted", taken_over)
