"""Random sequences of vendor failures against a made-up market that really halts.

The bounds are those of docs/feeds.md. Each is counted from the start of the halt or of the failure.
"""

from random import Random

import pytest

from state_machines.subjects import VENUES
from state_machines.units import MINUTE_NS, SECOND_NS
from tests.crash_days import SEEDED_DAYS
from tests.feeds.stand_ins.ibkr import FARMS

FUTURES = {"ES": "CME", "YM": "CBOT"}
WATCH_S = {"ibkr": {"SPX": 20, "ES": 20, "YM": 20}, "databento": {"SPX": 10, "ES": 15, "YM": 15}}
QUIET_S = {"ibkr": 0, "databento": 120}  # How long heartbeats may stand in for a future's own messages.
STEP_S, FAILING_S, RECOVERY_S = 1, 240, 120


class Simulation:
    def __init__(self, rig, name, seed):
        self.rig, self.name, self.random = rig, name, Random(seed)
        self.market, self.vendor = rig.market, rig.feed(name)
        self.repairs = {}  # For each failure in progress, when it ends and how.
        self.dead_since_ns, self.resumed_ns, self.checks = {}, {}, 0

    def failures(self):
        """Each failure's name, with the symbols that it silences and a function that starts or ends it."""
        rig, vendor = self.rig, self.vendor

        def outage(on):
            rig.is_reachable = not on
            if on:
                rig.disconnect()

        def subscription(symbol):
            return lambda on: vendor.lose_subscription(symbol) if on else vendor.refused_symbols.remove(symbol)

        def exchange_feed(symbol):
            lost = vendor.lost_since_ns
            return lambda on: lost.update({symbol: rig.now_ns()}) if on else lost.pop(symbol)

        yield "outage", ("SPX", *FUTURES), outage
        yield "reset", (), lambda on: on and rig.disconnect()
        if self.name == "ibkr":
            for farm in ("usfarm", "usfuture"):
                symbols = [symbol for symbol in ("SPX", *FUTURES) if FARMS[symbol] == farm]
                yield farm, symbols, lambda on, farm=farm: vendor.set_farm(farm, on)
            yield from ((symbol, [symbol], subscription(symbol)) for symbol in ("SPX", *FUTURES))
            yield "history", (), lambda on: setattr(vendor, "history_times_out", on)
        else:
            yield from ((symbol, [symbol], exchange_feed(symbol)) for symbol in ("SPX", *FUTURES))
            yield "status lag", (), lambda on: setattr(vendor, "status_lag_s", 45 * on) or (on and rig.disconnect())
            yield "skip", (), lambda on: on and vendor.fall_behind(self.random.randrange(2, 9), skip_regardless=True)

    def play(self):
        rig, random, failures = self.rig, self.random, [*self.failures()]
        if random.random() < 0.5:
            # A fall that is over within one watch may fit into a gap too short to need the history.
            self.market.fall_length_ns = 25 * SECOND_NS
            self.market.fall_ns = rig.now_ns() + random.randrange(FAILING_S) * SECOND_NS
        for symbol in FUTURES:
            start_ns = rig.now_ns() + random.randrange(-30, FAILING_S - 60) * SECOND_NS
            self.market.future_halts.append((symbol, start_ns, start_ns + random.randrange(30, 90) * SECOND_NS))
        for second in range(FAILING_S + RECOVERY_S):
            name, symbols, switch = random.choice(failures)
            if second < FAILING_S and name not in self.repairs and random.random() < 0.03:
                length_s = random.choice((3, 15, 40, 200))
                self.repairs[name] = min(second + length_s, FAILING_S), symbols, switch
                switch(True)
            for name in [name for name, (end_s, *_) in self.repairs.items() if second >= end_s]:
                self.repairs.pop(name)[2](False)
            dead = [(name, symbol) for name, (_, symbols, _) in self.repairs.items() for symbol in symbols]
            self.dead_since_ns = {each: self.dead_since_ns.get(each, rig.now_ns()) for each in dead}
            rig.run(STEP_S, self.check)

    def check(self):
        market, watches_s, now_ns = self.market, WATCH_S[self.name], self.rig.now_ns()
        self.resumed_ns |= {venue: now_ns for venue in FUTURES.values() if self.rig.status(venue).state == "halted"}
        if now_ns < market.fall_ns + 15 * MINUTE_NS:
            self.expect_not_open(VENUES, market.fall_ns, watches_s["SPX"], "a market-wide halt")
        for symbol, start_ns, end_ns in market.future_halts:
            if now_ns < end_ns:
                self.expect_not_open([FUTURES[symbol]], start_ns, watches_s[symbol], "its own halt")
        for (failure, symbol), since_ns in self.dead_since_ns.items():
            venues = [FUTURES[symbol]] if symbol in FUTURES else VENUES
            quiet_s = QUIET_S[self.name] if symbol in FUTURES and failure != "outage" else 0
            # The engine expects no prices during a future's halt, so the watch starts afresh at each resumption.
            resumed_ns = self.resumed_ns.get(FUTURES.get(symbol), 0)
            self.expect_not_open(
                venues, max(since_ns + quiet_s * SECOND_NS, resumed_ns), watches_s[symbol], f"the loss of {symbol}"
            )

    def expect_not_open(self, venues, since_ns, bound_s, cause):
        if (age_s := (self.rig.now_ns() - since_ns) // SECOND_NS) > bound_s + STEP_S:
            self.checks += 1
            wrong = self.rig.open_venues() & set(venues)
            assert not wrong, f"{wrong} open {age_s} s into {cause}, with these failures: {[*self.repairs]}"


@pytest.mark.soak
@pytest.mark.parametrize("name", ["ibkr", "databento"])
@pytest.mark.parametrize("seed", range(SEEDED_DAYS // 10))
def test_nothing_is_open_in_a_true_halt_or_on_a_dead_source_and_all_recovers(simulated, name, seed):
    simulation = Simulation(rig := simulated(), name, seed)
    simulation.play()
    has_fallen = rig.market.fall_ns < rig.now_ns()
    assert {rig.status(venue).state for venue in VENUES} == {"halted" if has_fallen else "open"}
    assert simulation.checks
