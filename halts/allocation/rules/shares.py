"""Divides contracts among orders and quotes by age or by size, once any entitlement is set aside."""

from collections.abc import Iterable

from halts.allocation.events import Interest

Shares = dict[Interest, int]  # A share may be zero.


def by_time(pool: int, queue: Iterable[Interest]) -> Shares:
    """Fill the queue in order until the `pool` of contracts runs out. The rest of the queue is never read."""
    shares = {}
    for each in queue:
        if each.size >= pool:
            shares[each] = pool
            break
        shares[each] = each.size
        pool -= each.size
    return shares


def by_weight(pool: int, crowd: list[Interest], equal_weight: int, size_weight: int) -> Shares:
    """Divide the `pool` of contracts by a weighted mean of an equal split and a split by size.

    Contracts left by rounding go to the largest remainders, and among equal remainders to the oldest.
    """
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
    """Fill each participant whose share exceeds its size, and divide the rest again, until no share is too large."""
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
