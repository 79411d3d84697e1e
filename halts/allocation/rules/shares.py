"""Divides contracts among orders and quotes by age or by size, once any entitlement is set aside."""

from collections.abc import Iterable

from halts.allocation.events import Interest

Shares = dict[Interest, int]  # A share may be zero.


def by_time(pool: int, queue: Iterable[Interest]) -> Shares:
    """Each takes all that it wants. It reads no further than it must, so a long queue costs nothing."""
    shares = {}
    for each in queue:
        if each.size >= pool:
            shares[each] = pool
            break
        shares[each] = each.size
        pool -= each.size
    return shares


def by_weight(pool: int, crowd: list[Interest], equal_weight: int, size_weight: int) -> Shares:
    """A weighted mean of an equal split and a split by size. Odd contracts go by largest remainder, then by age."""
    sizes = [each.size for each in crowd]
    count, total = len(sizes), sum(sizes)
    if pool >= total:
        return dict(zip(crowd, sizes, strict=True))
    # An exact share is (base + slope * size) / scale.
    base, slope = pool * equal_weight * total, pool * size_weight * count
    scale = (equal_weight + size_weight) * count * total
    if base > (scale - slope) * min(sizes):
        return _capped(pool, crowd, equal_weight, size_weight)
    shares, remainders = {}, {}
    for each in crowd:
        exact = base + slope * each.size
        shares[each] = exact // scale
        remainders[each] = exact % scale
    if odd := pool - sum(shares.values()):
        # The sort is stable, so equal remainders stay oldest first.
        for each in sorted(crowd, key=remainders.__getitem__, reverse=True)[:odd]:
            shares[each] += 1
    return shares


def _capped(pool: int, crowd: list[Interest], equal_weight: int, size_weight: int) -> Shares:
    """Whoever's share is over its size is filled and leaves, and the rest is divided afresh, until nobody's is."""
    shares, rest = dict.fromkeys(crowd, 0), crowd
    while True:
        count, total = len(rest), sum([each.size for each in rest])
        room = ((equal_weight + size_weight) * total - pool * size_weight) * count
        base = pool * equal_weight * total
        filled = {each: each.size for each in rest if base > room * each.size}
        if not filled:
            return shares | by_weight(pool, rest, equal_weight, size_weight)
        shares |= filled
        pool -= sum(filled.values())
        rest = [each for each in rest if each not in filled]
