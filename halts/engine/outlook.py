"""What may stop trading next: how far each price is from its next level, and which references are still missing."""

from datetime import date
from typing import NamedTuple

from state_machines.market import Market
from state_machines.units import Price


class Distance(NamedTuple):
    subject: str
    symbol: str
    target: str  # Such as "level 1".
    target_price: int
    price: int
    share: float  # The distance as a fraction of the reference. Zero or less once the target is reached.


def distances(market: Market) -> list[Distance]:
    """For open venues, how far NYSE's index is from its next trigger, and each future from its nearer limit."""
    found, latest = [], market.ledger.latest
    if not market.now_ns:
        return []
    triggers, index = market.venues.nyse.triggers, market.venues.nyse.rules.index
    value, spent = triggers.value(), len(triggers.breaches)
    if latest["NYSE"].state == "open" and value and triggers.reference and spent < len(triggers.prices):
        trigger = triggers.prices[spent]
        share = (value - trigger) / triggers.reference
        found.append(Distance("NYSE", index, f"level {spent + 1}", trigger, value, share))
    for symbol, futures in market.venues.futures.items():
        record, tape, reference = latest.get(futures.name), market.tapes[symbol], futures.levels.reference
        price = tape.best_offer or tape.best_bid or tape.last
        if record and record.state == "open" and price and reference:
            limits = (("its lower limit", record.limit_down, 1), ("its upper limit", record.limit_up, -1))
            both = [
                Distance(
                    futures.name, symbol, name, Price.parse(at), price, sign * (price - Price.parse(at)) / reference
                )
                for name, at, sign in limits
                if at
            ]
            found += sorted(both, key=lambda each: each.share)[:1]
    return found


def missing_references(market: Market) -> dict[str, date]:
    """Each symbol that lacks a reference, with the trade date concerned. After NYSE's close, that is the next date."""
    if not market.now_ns:
        return {}
    day = market.schedule.reference_day(market.now_ns).date
    return {symbol: day for symbol in market.venues.symbols_needed() if not market.facts.references.get(day, symbol)}
