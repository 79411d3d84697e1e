"""Applies a reference price that was sent. For a watched symbol, one that looks mistyped must be forced."""

from datetime import date

from state_machines.events import Reference, Rejected
from state_machines.facts import levels
from state_machines.facts.facts import Facts
from state_machines.facts.references import AGREEMENT_PERCENT, Close, agrees, within
from state_machines.units import price_text
from state_machines.venues.venues import Venues

FROM_PRICE_PERCENT = 25


def check_plausible(event: Reference, day: date, facts: Facts, venues: Venues) -> None:
    if (health := facts.health.get(event.symbol)) and health.sources.has_other_instrument(event.source):
        raise Rejected(f"the reference is not for {health.sources.instrument}, which is the month in use")
    if facts.is_watched(event.symbol) and not event.force and (doubt := _why_implausible(event, day, facts, venues)):
        raise needs_force(event, doubt)


def needs_force(event: Reference, doubt: str) -> Rejected:
    return Rejected(f"the {event.symbol} reference of {event.price} {doubt}; if it is right, send it with force=true")


def _why_implausible(event: Reference, day: date, facts: Facts, venues: Venues) -> str | None:
    symbol, references = event.symbol, facts.references
    current, latest = references.get(day, symbol), facts.latest_price(symbol)
    if current and (current.price, current.levels) == (event.price, event.levels):
        return None
    if latest and not within(event.price, latest, FROM_PRICE_PERCENT):
        return f"is more than {FROM_PRICE_PERCENT}% from its latest price, {price_text(latest)}"
    if current and latest and day == venues.day.date and (what := _immediate_effect(event, current, venues)):
        return f"in place of {price_text(current.price)} would {what} at once, with {symbol} at {price_text(latest)}"
    derived = references.derived_price(day, symbol)
    if references.sent(day, symbol) and derived and not agrees(event.price, derived):
        return f"is more than {AGREEMENT_PERCENT}% from the close that its feed showed, {price_text(derived)}"
    return None


def _immediate_effect(event: Reference, current: Close, venues: Venues) -> str | None:
    nyse, tape = venues.nyse, venues.nyse.triggers.tape
    if futures := venues.futures.get(event.symbol):
        reached = futures.at_limit(shift=event.price - current.price) and not futures.at_limit()
        return "reach a limit" if reached else None
    if event.symbol != nyse.rules.index or not (tape.last and nyse.day.nyse.covers(tape.time_ns)):
        return None
    depth = sum(tape.last <= trigger for trigger in levels.triggers(nyse.rules, Close(event.price, event.levels)))
    return f"trigger level {depth}" if depth > len(nyse.triggers.breaches) else None


def apply(event: Reference, day: date, facts: Facts, venues: Venues, now_ns: int) -> None:
    symbol, references = event.symbol, facts.references
    derived, sent = references.derived_price(day, symbol), references.sent(day, symbol)
    if event.derived:
        if not (derived or sent):
            references.derive(day, symbol, event.price)
            venues.read_references()
        return
    if event.source and _resolve_source_conflict(event, event.source, day, facts, now_ns):
        venues.read_references()
        return
    if event.source and sent:
        if not agrees(event.price, sent.price):
            figures = f"{event.source} gives {event.price} for {day}, and {price_text(sent.price)} was sent before"
            outcome = "The earlier one was forced, and stays." if sent.forced else "The later one is used."
            facts.alert(now_ns, "reference", symbol, f"The {symbol} references disagree: {figures}. {outcome}")
        if sent.forced:
            return
    is_far = derived and not agrees(event.price, derived) and not (sent and sent.price == event.price)
    disputed = is_far and facts.is_watched(symbol) and not event.force
    if disputed:
        references.dispute(day, symbol)
    else:
        references.put(
            day, symbol, Close(event.price, event.levels, event.second_day, forced=event.force and not event.source)
        )
        if symbol in facts.health:
            facts.health[symbol].last_reference = event.price
    if is_far and derived:
        outcome = "Neither is used until one comes that agrees, or has force=true." if disputed else "It is used."
        figures = f"of {event.price} for {day} is far from the close that its feed showed, {price_text(derived)}"
        facts.alert(now_ns, "reference", symbol, f"The {symbol} reference {figures}. {outcome}")
    venues.read_references()
    if day == venues.day.date and symbol == venues.nyse.rules.index:
        _alert_if_halt_missed(symbol, facts, venues, now_ns)


def _resolve_source_conflict(event: Reference, source: str, day: date, facts: Facts, now_ns: int) -> bool:
    """Settle a disagreement between vendors' references, and return whether there was one.

    The reference that matches the close seen on the feed wins. If none matches, no reference is used.
    """
    symbol, references = event.symbol, facts.references
    closes = facts.health[symbol].sources.record_close(source, day, event.price) if symbol in facts.health else {}
    sent, derived = references.sent(day, symbol), references.derived_price(day, symbol)
    if all(agrees(event.price, other) for other in closes.values()) or (sent and sent.forced):
        return False
    figures = ", ".join(f"{name} gives {price_text(price)}" for name, price in closes.items())
    if backed := [price for price in closes.values() if derived and agrees(price, derived)]:
        references.put(day, symbol, Close(backed[0]))
        outcome = f"{price_text(backed[0])} is used, since the feed showed that close."
    else:
        references.by_date.get(day, {}).pop(symbol, None)
        outcome = "Neither is used until you send the right one with force=true."
    facts.alert(now_ns, "reference", symbol, f"The {symbol} references for {day} disagree: {figures}. {outcome}")
    return True


def drop_if_far_below(symbol: str, value: int, facts: Facts, venues: Venues, now_ns: int) -> bool:
    """Drop a reference far below the day's first value, since no price was there to check it when it arrived."""
    close = facts.references.get(venues.day.date, symbol)
    if close is None or close.forced or close.price > value or within(close.price, value, FROM_PRICE_PERCENT):
        return False
    del facts.references.by_date[venues.day.date][symbol]
    venues.read_references()
    figures = f"of {price_text(close.price)} is far below its first value today, {price_text(value)}"
    facts.alert(now_ns, "reference", symbol, f"The {symbol} reference {figures}, so it is not used. Send it again.")
    return True


def _alert_if_halt_missed(symbol: str, facts: Facts, venues: Venues, now_ns: int) -> None:
    low, triggers = facts.health[symbol].low, venues.nyse.triggers
    for level, trigger in enumerate(triggers.prices, 1):
        # Skip a level that the current value reaches: that halt is about to start, so it was not missed.
        if level > len(triggers.breaches) and low and low <= trigger < (triggers.value() or trigger + 1):
            figures = f"Level {level} is now {price_text(trigger)}, and today's low was {price_text(low)}"
            facts.alert(
                now_ns, "missed_halt", "NYSE", f"{figures}. A halt may have been missed; if so, send a breaker."
            )
