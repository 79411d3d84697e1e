"""The fast paths for decoding JSON give the same results as the general decoder."""

import json
import random

from hypothesis import given, settings
from hypothesis import strategies as st

from halts import Engine, Rejected
from state_machines.units import Instant, nanoseconds_of, time_text
from tests.made_up import REFERENCES, at


def outcome(read, value):
    try:
        return read(value)
    except (Rejected, ValueError) as error:
        return str(error)


@settings(max_examples=500)
@given(st.text("0019.,Zz+-: _²٣", max_size=13), st.sampled_from(["", "Z", "-05:00"]))
def test_a_time_in_a_second_that_was_just_read(fraction, zone):
    nanoseconds_of("2025-06-11T14:00:00.5Z")
    text = f"2025-06-11T14:00:00.{fraction}{zone}"
    assert outcome(nanoseconds_of, text) == outcome(Instant.parse, text)


def test_ticks_as_json_and_as_dictionaries_leave_the_same_engine():
    rng, quick, plain = random.Random(1), Engine(), Engine()
    for event in (*REFERENCES, at("08:00:00", "watch", symbol="DJIA", stale_after_s=20)):
        assert quick.apply(event) == plain.apply(event)
    time_ns, states = Instant.parse("2003-10-15T14:00:00Z"), set()
    for number in range(4000):
        time_ns += rng.choice([0, 1, 1000, 10**6, 10**9, -(10**6), 30 * 10**9 * (rng.random() < 0.1)])
        level = 9800 - number // 10 * 3
        price = rng.choice([level, level, f"{level}.25", level + 0.1, "0", "x", True, f"{level}.1234567891"])
        tick = {"time": time_text(time_ns), "type": "price", "symbol": rng.choice(["DJIA"] * 9 + ["X"]), "price": price}
        records = outcome(quick.apply, json.dumps(tick))
        assert list(records) == list(outcome(plain.apply, tick))
        states |= {record.state for record in records if not isinstance(records, str)}
    assert quick.snapshot() == plain.snapshot()
    assert states >= {"open", "unknown", "halted"}
