"""Computes one series' opening auction: the clearing price, and who trades at it. `reopening.py` applies the result.

A limit of zero means a market order. docs/order-book.md gives the rule, which is unverified.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from itertools import accumulate
from typing import NamedTuple

from halts.allocation.book.resting import Entry
from halts.allocation.events import SIGN, Side
from halts.allocation.explain import Award, awards
from halts.allocation.rules.entitlements import Terms
from halts.allocation.rules.parameters import AllocationRules, Ticks
from halts.allocation.rules.steps import allocate
from state_machines.units import PRICE_CEILING, price_text

# One side's orders and quotes by limit price, oldest first at each price.
ByLimit = Mapping[int, list[Entry]]

IN_AUCTION = Terms(in_auction=True)


class Clearing(NamedTuple):
    price: int
    matched: int
    imbalance: int  # The contracts that buyers want at the price, less those that sellers offer.


def clearing(buys: ByLimit, sells: ByLimit, ticks: Ticks, away_midpoint: int | None) -> Clearing | None:
    """Return the price that matches the most contracts, or None if nothing can trade.

    Ties go to the smallest imbalance, then towards the side with unfilled contracts, then to the price nearest the
    midpoint: the other exchanges' if known, and otherwise that of the tied prices.
    """
    limits = sorted({*buys, *sells} - {0})
    # Supply and demand are constant between two limits, so only the limits and their adjacent ticks need testing.
    inner = {near for limit in limits for near in _adjacent_ticks(limit, ticks) if limits[0] < near < limits[-1]}
    found = _outcomes(sorted({*limits, *inner}), buys, sells)
    # Outside the range of the limits, the only candidate price is the other exchanges' midpoint.
    if away_midpoint:
        outer = _outcomes(sorted({_nearest_tick(away_midpoint, ticks)}), buys, sells)
        found += [each for each in outer if not (limits and each.imbalance)]
    best = max(((each.matched, -abs(each.imbalance)) for each in found), default=(0, 0))
    if not best[0]:
        return None
    tied = sorted(each for each in found if (each.matched, -abs(each.imbalance)) == best)
    if best[1]:
        buyers_left, sellers_left = [e for e in tied if e.imbalance > 0], [e for e in tied if e.imbalance < 0]
        tied = buyers_left[-1:] + sellers_left[:1]
    low, high = tied[0], tied[-1]
    target = away_midpoint or (low.price + high.price) // 2
    price = min(max(_nearest_tick(target, ticks), low.price), high.price)
    return high if price == high.price else low._replace(price=price)


def _outcomes(prices: list[int], buys: ByLimit, sells: ByLimit) -> list[Clearing]:
    wanted, offered = _cumulative_sizes(prices[::-1], buys, "buy")[::-1], _cumulative_sizes(prices, sells, "sell")
    return [
        Clearing(price, min(buy, sell), buy - sell) for price, buy, sell in zip(prices, wanted, offered, strict=True)
    ]


def _cumulative_sizes(prices: list[int], side: ByLimit, name: Side) -> list[int]:
    """Return the contracts that one side would trade at each price. `prices` runs from that side's worst to best."""
    limits, sign, gained = _best_first(side, name)[::-1], SIGN[name], []
    for price in prices:
        gained.append(0)
        while limits and (not limits[-1] or sign * limits[-1] >= sign * price):
            gained[-1] += sum(each.size for each in side[limits.pop()])
    return list(accumulate(gained))


def _best_first(side: ByLimit, name: Side) -> list[int]:
    return sorted(side, key=lambda limit: -SIGN[name] * limit if limit else -PRICE_CEILING)


def _adjacent_ticks(price: int, ticks: Ticks) -> tuple[int, int]:
    """Return the valid prices just below and just above `price`."""
    return price - 1 - (price - 1) % ticks.at(price - 1), price + ticks.at(price) - price % ticks.at(price)


def _nearest_tick(price: int, ticks: Ticks) -> int:
    """Round `price` to the nearest valid price. A tie rounds down."""
    below, above = _adjacent_ticks(price, ticks)
    if price % ticks.at(price) == 0:
        return price
    return below if below and price - below <= above - price else above


def on_tick(limit: int, side: Side, ticks: Ticks) -> int:
    """Round a limit to a valid price: down for a buy, and up for a sell."""
    if limit % ticks.at(limit) == 0:
        return limit
    below, above = _adjacent_ticks(limit, ticks)
    return below or limit if side == "buy" else above


def shares(side: ByLimit, name: Side, contracts: int, rules: AllocationRules) -> Iterator[Award]:
    """Allocate `contracts` to one side, best limit first.

    The last limit reached may fill only in part. The class's regime divides that part, with no entitlements.
    """
    for limit in _best_first(side, name):
        if not contracts:
            return
        entries, size = side[limit], sum(each.size for each in side[limit])
        if size <= contracts:
            why = f"all interest at {price_text(limit)} fills in full" if limit else "a market order fills first"
            yield from (Award(each, each.size, "auction", "", why) for each in entries)
        else:
            queues: dict[bool, list[Entry]] = defaultdict(list)
            for each in entries:
                queues[each.role == "customer"].append(each)
            yield from awards(allocate(contracts, queues[True], queues[False], rules, IN_AUCTION))
        contracts -= min(size, contracts)


def pairs(buyers: list[Award], sellers: list[Award]) -> Iterator[tuple[Award, Award, int]]:
    """Yield each trade's buyer, seller and size. The two lists must total the same number of contracts."""
    rest, unsold = iter(sellers), 0
    for buyer in buyers:
        wanted = buyer.contracts
        while wanted:
            if not unsold:
                unsold = (seller := next(rest)).contracts
            size = min(wanted, unsold)
            wanted, unsold = wanted - size, unsold - size
            yield buyer, seller, size
