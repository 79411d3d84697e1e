"""Crash days through the service's ingress, journal and snapshots, with crashes, repeats and late events."""

import json
import math
import random

import pytest

from halts import Engine, Rejected, Status
from halts.engine import codec
from halts.rulebooks.rulebook import Rulebook
from halts.service.error_log import ErrorLog
from halts.service.instance import Instance
from halts.service.leader.ingress import Ingress
from halts.service.leader.input_reader import Entry
from halts.service.watches import Watches
from halts.store.archive import CommitPosition
from halts.store.journal import Batch
from tests.crash_days import IS_SOAK, SEEDED_DAYS, crash_day
from tests.state_machines.stocks.made_up_days import stock_events

RULES = Rulebook()
MARK = CommitPosition(origin_ns=0, epoch="", clock="events", rules="")
DAYS, DAYS_A_TEST = SEEDED_DAYS, 20


def deliveries(chance, events):
    lines = [json.dumps({"id": f"event {n}"} | event).encode() for n, event in enumerate(events)]
    for _ in range(chance.randrange(6)):
        late = chance.randrange(len(lines))
        lines.insert(late + chance.randint(1, 5), lines.pop(late))
    return lines


def uninterrupted(lines):
    """The records, and which lines were applied."""
    engine, records, applied = Engine(RULES), [], []
    for line in lines:
        try:
            records += engine.apply(line)
            applied.append(True)
        except Rejected:
            applied.append(False)
    return records, applied


def with_repeats(chance, lines, applied):
    """Repeat only the applied events. A rejected event is not deduplicated, and may be valid the second time."""
    stream = []
    for number, line in enumerate(lines):
        stream.append(line)
        if chance.random() < 0.1 and applied[earlier := chance.randint(0, number)]:
            stream.append(lines[earlier])
    return stream


def with_crashes(chance, stream):
    snapshot, journal, position, published = Engine(RULES).snapshot(), [], 0, []
    while position < len(stream):
        engine = Engine.restore(snapshot, RULES)
        for line in journal:
            engine.apply(line)
        ingress = Ingress(engine, Instance("", None, Watches((), RULES.symbols, by_default=False), ErrorLog(1)))
        while position < len(stream):
            batch, lines = Batch(MARK), stream[position:][: chance.randint(1, 12)]
            # With no time left, the ingress stops after one line of the entry.
            entry, until_s = Entry("events", "1-0", b"\n".join(lines)), 0 if chance.random() < 0.2 else math.inf
            part = ingress.take(entry, 0, until_s, batch, orders_only=False)
            if chance.random() < 0.06:
                break  # Killed with the batch applied but not committed.
            position, journal = position + (part.lines if part else len(lines)), journal + batch.lines
            published += batch.outputs
            if chance.random() < 0.2:
                snapshot, journal = engine.snapshot(), []
            if chance.random() < 0.06:
                break
    return published


def as_published(outputs):
    return [codec.encode_output(output) for output in outputs if isinstance(output, Status)]


@pytest.mark.soak
@pytest.mark.parametrize("first_seed", range(0, DAYS, DAYS_A_TEST))
def test_failures_change_no_record(first_seed):
    for seed in range(first_seed, first_seed + DAYS_A_TEST):
        chance = random.Random(seed)
        try:
            lines = deliveries(chance, crash_day(seed))
            expected, applied = uninterrupted(lines)
            assert as_published(with_crashes(chance, with_repeats(chance, lines, applied))) == as_published(expected)
        except Exception as error:
            error.add_note(f"seed {seed}")
            raise


@pytest.mark.soak
def test_failures_change_no_stock_record():
    for seed in range(30 if IS_SOAK else 10):
        chance = random.Random(seed)
        lines = deliveries(chance, stock_events(chance))
        expected, applied = uninterrupted(lines)
        published = with_crashes(chance, with_repeats(chance, lines, applied))
        assert list(map(codec.encode_output, published)) == list(map(codec.encode_output, expected)), f"seed {seed}"
