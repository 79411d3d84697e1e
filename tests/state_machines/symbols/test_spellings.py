"""One security under several spellings. The symbols are made up."""

from itertools import product

import pytest

from halts import Engine
from state_machines.symbols.spellings import readings

SECURITIES = [
    ["QQA B", "QQA.B", "QQA-B", "QQA/B", "qqa b"],
    ["QQB PRF", "QQB-F", "QQB.PRF", "QQB.PR.F", "QQB-PF", "QQBpF", "QQB$F"],
    ["QQC WS", "QQC.W", "QQC.WS", "QQC+", "QQC-WT"],
    ["QQC WSA", "QQC.WS.A", "QQC+A"],
    ["QQD U", "QQD.U", "QQD=", "QQD-UN"],
    ["QQA"],
    ["QQAB"],
    ["QQA.A"],
]
TIME = "2025-06-11T10:00:00-04:00"


def engine_after(*events, engine=None):
    """Apply the events and return the engine. Each event is a type, a subject and any (field, value) pairs."""
    if engine is None:
        engine = Engine()
        engine.apply({"time": TIME, "type": "reference", "symbol": "SPX", "price": 5000})
    for kind, subject, *more in events:
        engine.apply(
            {"time": TIME, "type": kind, "underlying" if "exercise" in kind else "subject": subject, **dict(more)}
        )
    return engine


def halted(engine, *subjects):
    return [subject for subject in subjects if (status := engine.status(subject)) and status.state == "halted"]


@pytest.mark.parametrize("names", SECURITIES, ids=lambda names: names[0])
def test_any_spelling_halts_and_resumes_every_other_and_no_other_stock(names):
    everything = [f"STOCK:{name}" for each in SECURITIES for name in each]
    for first, second in product(names, repeat=2):
        engine = engine_after(("halt", f"STOCK:{first}"))
        assert halted(engine, *everything) == [f"STOCK:{name}" for name in names]
        engine_after(("resume", f"STOCK:{second}"), engine=engine)
        assert (halted(engine, *everything), engine.status(f"STOCK:{second}").subject) == ([], f"STOCK:{first}")


def test_a_spelling_with_two_readings_is_held_by_either_and_ends_only_one():
    both = "STOCK:QQA.B", "STOCK:QQA PRB"
    assert halted(engine_after(("halt", "STOCK:QQA-B")), *both) == [*both]
    for one in both:
        assert halted(engine_after(("halt", one)), "STOCK:QQA-B", *both) == ["STOCK:QQA-B", one]
    assert halted(engine_after(*(("halt", one) for one in both), ("resume", "STOCK:QQA-B")), *both) == [*both]
    assert halted(engine_after(("halt", both[0]), ("halt", "STOCK:QQA-B"), ("resume", both[0])), both[1]) == [both[1]]


def test_each_name_that_was_halted_keeps_a_true_record():
    engine = engine_after(("halt", "STOCK:QQA B", ("key", "nyse")), ("halt", "STOCK:QQA.B", ("key", "nasdaq")))
    engine = Engine.restore(engine.snapshot())
    assert engine.apply({"time": TIME, "type": "resume", "subject": "STOCK:QQA/B", "key": "nyse"}) == []
    records = engine.apply({"time": TIME, "type": "resume", "subject": "STOCK:QQA/B"})
    names = {f"{prefix}:{name}" for prefix in ("STOCK", "CBOE") for name in ("QQA B", "QQA.B")}
    assert {(record.subject, record.state) for record in records} == {(name, "open") for name in names}


def test_a_halt_is_revised_under_another_spelling():
    engine = engine_after(("halt", "STOCK:QQA B"), ("halt", "STOCK:QQA.B", ("until", "2025-06-11T15:00:00Z")))
    assert str(engine.status("STOCK:QQA B").until) == "2025-06-11T15:00:00Z"


@pytest.mark.parametrize(
    ("subject", "classes"),
    [
        ("STOCK:QQA B", ["QQAB", "qqab", "QQA.B", "QQAB1"]),
        ("STOCK:QQAB", ["QQAB", "qqab", "QQA.B", "QQAB1"]),
        ("STOCK:qqa", ["QQA"]),
        ("STOCK:QQD U", []),
        ("CBOE:^spx", ["SPX", "SPXW", "$SPX"]),
    ],
)
@pytest.mark.parametrize("named_before", [False, True])
def test_the_order_gate(subject, classes, named_before):
    every = ["QQAB", "qqab", "QQA.B", "QQAB1", "QQA", "QQD", "QQDU", "SPX", "SPXW", "$SPX"]
    earlier = [(kind, f"CBOE:{name}") for name in every * named_before for kind in ("halt", "resume")]
    engine = engine_after(*earlier, ("halt", subject))
    order = {"time": TIME, "type": "order", "series": "S", "side": "buy", "size": 1, "price": 1}
    outcomes = {name: engine.apply(order | {"id": name, "class": name})[-1]["outcome"] for name in every}
    assert outcomes == {name: "halted" if name in classes else "resting" for name in every}


def test_a_restriction_of_exercise_has_the_same_spellings():
    engine = engine_after(("restrict_exercise", "QQA.B"))
    assert engine.status("CBOE:QQAB").equity_exercise == "restricted"
    assert engine_after(("allow_exercise", "QQAB"), engine=engine).status("CBOE:QQA B").equity_exercise == "allowed"


def test_a_name_of_no_known_form_is_only_itself():
    assert readings("STOCK:<b>é") == ("STOCK:<B>É",)
