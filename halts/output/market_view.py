"""What the dashboard shows beyond the records: prices, ladders and timers. It is no public format."""

from typing import Any, TypeVar

from state_machines.market import Market
from state_machines.units import Instant, price_decimal

Point = TypeVar("Point", bound=tuple[float, ...])


def market_view(market: Market) -> dict[str, Any]:
    if not market.now_ns:
        return {"date": None, "prices": {}, "ladders": {}, "timers": [], "symbols": market.symbols.all}
    nyse = market.venues.nyse
    ladders: dict[str, Any] = {
        "NYSE": {
            "symbol": nyse.rules.index,
            "reference": price_decimal(nyse.triggers.reference),
            "step": len(nyse.triggers.hits),
            "steps": [
                {"name": f"Level {level.name}", "percent": level.percent, "price": price_decimal(price)}
                for level, price in zip(nyse.rules.levels, nyse.triggers.prices, strict=False)
            ],
        }
    }
    for symbol, futures in market.venues.futures.items():
        ladders[futures.name] = {
            "symbol": symbol,
            "title": futures.contract.title,
            "reference": price_decimal(futures.levels.reference),
            "step": futures.memory.step,
            "steps": [
                {"name": f"{limit.name}% limit", "percent": limit.percent, "price": price_decimal(price)}
                for limit, price in zip(futures.ladder, futures.levels.ladder, strict=False)
            ],
        }
    prices = {
        symbol: {"price": price_decimal(price), "time": Instant(tape.time_ns)}
        for symbol, tape in market.tapes.items()
        if (price := tape.best_offer or tape.last)
    }
    timers = [
        {"time": Instant(due_ns), "subject": name, "what": what}
        for due_ns, name, what in sorted(market.venues.timers(market.now_ns))
    ]
    return {
        "date": market.day.date,
        "prices": prices,
        "ladders": ladders,
        "timers": timers,
        "symbols": market.symbols.all,
    }


def thinned(points: list[Point], count: int) -> list[Point]:
    """About `count` of a chart's points, as (time, price, ...). Each stretch keeps its lowest and its highest."""
    if len(points) <= count:
        return points
    size = -(-2 * len(points) // count)
    stretches = (points[start : start + size] for start in range(0, len(points), size))
    kept = {pick(stretch, key=lambda point: pick(point[1:])) for stretch in stretches for pick in (min, max)}
    return sorted(kept | {points[0], points[-1]})
