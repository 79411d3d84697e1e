"""What the dashboard shows besides the records: prices, limits, timers, feeds and references. The format is private."""

from datetime import date
from typing import Any

from state_machines.facts.references import References
from state_machines.market import Market
from state_machines.units import SECOND_NS, Instant, price_decimal


def market_view(market: Market) -> dict[str, Any]:
    if not market.now_ns:
        return {"date": None, "prices": {}, "ladders": {}, "timers": [], "symbols": market.symbols.all}
    nyse = market.venues.nyse
    ladders: dict[str, Any] = {
        "NYSE": {
            "symbol": nyse.rules.index,
            "reference": price_decimal(nyse.triggers.reference),
            "step": len(nyse.triggers.breaches),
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
    needed, dates = market.venues.symbols_needed(), (market.day.date, market.day.next_date)
    feeds = {
        symbol: {
            "stale": health.stale,
            "stale_after_s": health.stale_after_ns / SECOND_NS,
            "sources": list(health.sources.by_name),
        }
        for symbol in (*needed, *prices)
        if (health := market.facts.health.get(symbol))
    }
    return {
        "date": market.day.date,
        "next_date": market.day.next_date,
        "feeds": feeds,
        "sources": {name: health.covers for name, health in market.facts.lists.by_name.items()},
        "references": {
            symbol: [_reference(market.facts.references, day, symbol) for day in dates] for symbol in needed
        },
        "prices": prices,
        "ladders": ladders,
        "timers": timers,
        "symbols": market.symbols.all,
    }


def _reference(references: References, day: date, symbol: str) -> dict[str, Any]:
    if close := references.get(day, symbol):
        origin = "derived" if close.derived else "forced" if close.forced else "sent"
        return {"price": price_decimal(close.price), "origin": origin}
    derived = references.derived.get(day, {}).get(symbol)
    return {"price": None, "origin": "disputed" if derived and derived.disputed else None}
