"""Reduces a price series to as many points as a chart can show."""

from typing import TypeVar

Point = TypeVar("Point", bound=tuple[float, ...])


def thinned(points: list[Point], count: int) -> list[Point]:
    """Keep about `count` of the points, each (time, price, ...). Every stretch of time keeps its low and its high."""
    if len(points) <= count:
        return points
    size = -(-2 * len(points) // count)
    stretches = (points[start : start + size] for start in range(0, len(points), size))
    kept = {pick(stretch, key=lambda point: pick(point[1:])) for stretch in stretches for pick in (min, max)}
    return sorted(kept | {points[0], points[-1]})
