"""Compares the engine with a plain reading of the rules, which looks at every second and keeps every trade."""

import random
from fractions import Fraction
from math import floor

import pytest

from halts import Engine
from halts.engine import codec
from tests.crash_days import IS_SOAK
from tests.state_machines.stocks.made_up_days import SECONDS, STOCK, event_at, morning, stock_day, stock_events
from tests.state_machines.table import rulebook


class PlainReading:
    def __init__(self, day, tier, prior_close):
        self.is_old, self.tier, self.prior_close = day.year < 2020, tier, Fraction(prior_close)
        self.halts, self.paused_at, self.restricted, self.was_halted = set(), None, False, False
        self.forget()

    def forget(self):
        self.trades, self.reference, self.set_at, self.quote, self.limit = [], None, 0, None, None

    def band(self, second):
        if self.reference is None:
            return None, None
        if self.prior_close > 3:
            width = self.reference * 5 * self.tier / 100
        elif self.prior_close >= Fraction(3, 4):
            width = self.reference / 5
        else:
            width = min(Fraction(15, 100), self.reference * 3 / 4)
        is_late = second >= SECONDS - 1500 and (self.is_old or self.tier == 1 or self.prior_close <= 3)
        width *= 2 if is_late or (self.is_old and second < 900) else 1
        lower, upper = (Fraction(floor((self.reference + w) * 100 + Fraction(1, 2)), 100) for w in (-width, width))
        return lower if lower > 0 else None, upper

    def side(self, second):
        if not (self.quote and self.reference) or self.quote[0] > self.quote[1]:
            return None
        lower, upper = self.band(second)
        return "offered" if lower and self.quote[1] <= lower else "bid" if self.quote[0] >= upper else None

    def mean(self, second):
        prices = [price for at, price in self.trades if second - at < 300]
        return sum(prices) / len(prices) if prices else None

    def review(self, second, width_second):
        for _ in range(2):
            if (side := self.side(width_second)) != (self.limit and self.limit[0]):
                self.limit = side and (side, second)
            mean = self.reference and not self.limit and second - self.set_at >= 30 and self.mean(second)
            if mean and abs(mean - self.reference) >= self.reference / 100:
                self.reference, self.set_at = mean, second

    def begin_second(self, second):
        if second == 300 and self.reference is None and (mean := self.mean(second)):
            self.reference, self.set_at = mean, second
            self.review(second, second)
        self.review(second, second - 1)
        if second in (900, SECONDS - 1500):
            self.review(second, second)
        if self.limit and second - self.limit[1] >= 15:
            self.paused_at, self.was_halted = second, True
            self.forget()

    def apply(self, second, event):
        if event["type"] == "halt":
            self.halts.add(event["subject"])
            self.was_halted = True
            self.forget()
        elif event["type"] == "resume":
            self.halts.discard(event["subject"])
            self.paused_at = None if event["subject"] == STOCK else self.paused_at
        elif event["type"] == "quote":
            if not self.halts and self.paused_at is None:
                self.quote = Fraction(event["bid"]), Fraction(event["ask"])
        elif "I" not in event.get("conditions", ""):
            self.trade(second, Fraction(event["price"]), "O" in event.get("conditions", "O"))
        self.review(second, second)

    def trade(self, second, price, may_open):
        self.restricted |= price <= self.prior_close * 9 / 10
        if self.halts or (self.paused_at is not None and not self.paused_at + 300 <= second < SECONDS - 600):
            return
        self.paused_at = None
        if self.reference is None and (may_open or self.was_halted or second >= 300):
            self.trades, self.reference, self.set_at = [], price, second
        self.trades.append((second, price))

    def facts(self, second):
        is_halted = bool(self.halts) or self.paused_at is not None
        return is_halted, *self.band(second), self.limit and self.limit[0], self.restricted


@pytest.mark.soak
@pytest.mark.parametrize("first_seed", range(0, 60 if IS_SOAK else 15, 15))
def test_the_engine_agrees_with_a_plain_reading(first_seed):
    seen = set()
    for seed in range(first_seed, first_seed + 15):
        day, tier, prior_close, events = stock_day(random.Random(seed))
        engine, plain = Engine(rulebook(None)), PlainReading(day, tier, prior_close)
        for event in morning(day, tier, prior_close):
            engine.apply(event)
        for second in range(events[0][0], min(events[-1][0] + 330, SECONDS)):
            before = plain.facts(second - 1)
            plain.begin_second(second)
            for fields in (now := [fields for at, fields in events if at == second]):
                plain.apply(second, fields)
                engine.apply(event_at(day, second, fields))
            if now or second % 20 == 0 or plain.facts(second) != before:
                engine.apply(event_at(day, second, {"type": "clock"}))
                got = engine.check(STOCK)
                facts = got.verdict.value == "halted", got.lower, got.upper, got.at_limit, got.short_restricted
                assert facts == plain.facts(second), f"seed {seed}, second {second}"
                seen |= {got.kind, got.at_limit, got.short_restricted}
    assert {"luld", "offered", "bid", True} <= seen


@pytest.mark.soak
def test_a_restored_engine_writes_the_same_records():
    for seed in range(25 if IS_SOAK else 8):
        chance = random.Random(seed)
        steady, restored = Engine(rulebook(None)), Engine(rulebook(None))
        for event in stock_events(chance):
            if chance.random() < 0.15:
                restored = Engine.restore(restored.snapshot(), rulebook(None))
            first, second = (list(map(codec.encode_output, each.apply(event))) for each in (steady, restored))
            assert first == second, f"seed {seed}"
            assert steady.deadline_ns == restored.deadline_ns
        assert steady.snapshot() == restored.snapshot()
