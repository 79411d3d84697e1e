import random

from halts.feeds.conflation import Conflator
from state_machines.units import SECOND_NS

CLOSE_NS, DOWN, UP = 100 * SECOND_NS, 960, 1040


def test_nothing_that_matters_is_dropped_and_most_of_the_rest_is():
    for seed in range(20):
        chance, conflator, sent, needed = random.Random(seed), Conflator(CLOSE_NS), [], set()
        conflator.limit_down, conflator.limit_up = DOWN, UP
        bid, low, high, touched = 1000, 10**6, 0, False
        for number in range(1, 5001):
            time_ns, bid = number * 15 * 10**6, min(max(bid + chance.choice((-1, 1)), DOWN), UP - 1)
            if is_trade := chance.random() < 0.2:
                ask, matters = bid, time_ns >= CLOSE_NS - 30 * SECOND_NS
                sent += conflator.trade(time_ns, bid, 1)
            else:
                ask, matters, touched = bid + 1, touched, bid in (DOWN, UP - 1)
                sent += conflator.quote(time_ns, bid, ask)
            if matters or (touched and not is_trade) or ask < low or bid > high:
                needed.add(number)
                assert sent[-1].number == number, "an update that matters must pass at once"
            low, high = min(low, ask), max(high, bid)
            sent += conflator.release() if number % 100 == 0 else []
        assert [each.number for each in sent] == sorted({each.number for each in sent})
        assert sent[-1].number == 5000
        assert len(sent) < 2 * len(needed) + 4 * 50 + 500 < 2500
