"""The same events give the same output as in release 2. Later releases may add fields, but may change none."""

from collections import Counter
from random import Random

import pytest

from tests.crash_days import ERAS, SEEDED_DAYS, crash_day
from tests.made_up import write_events
from tests.servers import json_lines, run
from tests.stored.program import play

pytestmark = pytest.mark.parametrize("old", [2], indirect=True, ids="release {}".format)


def without_new_fields(today, before):
    """Today's output, less the fields at any depth that the earlier output lacks."""
    if isinstance(today, dict) and isinstance(before, dict):
        return {name: without_new_fields(value, before[name]) for name, value in today.items() if name in before}
    if isinstance(today, list) and isinstance(before, list):
        return [*map(without_new_fields, today, before), *today[len(before) :]]
    return today


def check_same_output(today, before):
    assert before
    assert without_new_fields(today, before) == before


def day_with_orders(seed):
    """A made-up crash day, with a few random order book events at the time of each of its events."""
    random, events, orders = Random(seed), [], ["none"]

    def price():
        return random.choice(("3.50", "4.00", "4.50", "5.00"))

    def book_event(name):
        series = {"class": random.choice(("IBM", "OEX")), "series": "DEC 50 C"}
        size, member = random.choice((1, 5, 10, 40, 150)), random.choice(("DPM", "MM1", "MM2"))
        queue = {"queue": random.random() < 0.5}
        order = {"side": random.choice(("buy", "sell")), "size": size, "role": random.choice(("customer", "broker"))}
        quote = {"bid": "3.50", "bid_size": size, "ask": random.choice(("4.00", "4.50")), "ask_size": size}
        quoter = {"member": member, "role": "dpm" if member == "DPM" else "mm"}
        kinds = [
            (8, {"type": "order", **series, **order, **queue, "price": price()}),
            (1, {"type": "order", **series, **order, "price": price(), "time_in_force": "ioc"}),
            (1, {"type": "order", **series, **order}),
            (1, {"type": "order", **series, **order, "route": "raes"}),
            (4, {"type": "option_quote", **series, **quoter, **quote, **queue}),
            (1, {"type": "away_quote", **series, "exchange": "AWAY", "bid": "3.50", "ask": "5.00"}),
            (1, {"type": "depth", **series}),
            (2, {"type": "cancel", "order": random.choice(orders)}),
            (2, {"type": "replace", "order": random.choice(orders), "size": size, "price": price()}),
            (0.3, {"type": "cancel_all", "member": member}),
        ]
        weights, choices = zip(*kinds, strict=True)
        event = random.choices(choices, weights)[0]
        if event["type"] == "order":
            orders.append(name)
        return {"id": name, **event}

    for event in crash_day(seed):
        events.append(event)
        for _ in range(random.randrange(4)):
            events.append({"time": event["time"], **book_event(f"book-{len(events)}")})
    return events


def replay_both(old, source):
    command = "replay", source, "--format", "jsonl"
    return json_lines(run(*command, check=True).stdout), json_lines(old.run(*command))


def test_the_bundled_days(old):
    for day in old("import_module('halts.readers.days').names()"):
        check_same_output(*replay_both(old, day))


@pytest.mark.soak
def test_seeded_days_with_orders(old):
    kinds = Counter()
    for seed in range(max(2 * len(ERAS), SEEDED_DAYS // 10)):
        events = day_with_orders(seed)
        before, _ = old(f"play({events})")
        check_same_output(play(events)[0], before)
        kinds.update("auction" if "imbalance" in output else output.get("type", "status") for output in before)
    assert kinds.keys() >= {"status", "answer", "fill", "auction"}


def test_a_file_of_events_with_orders(old, tmp_path):
    check_same_output(*replay_both(old, write_events(tmp_path / "day.jsonl", day_with_orders(2))))
