"""The rule and the sentence for each change of status.

Sentences give durations, never times of day: readers sit in different zones, and `until` has the instant.
"""

from decimal import Decimal

from msgspec.structs import replace

from state_machines.rules.base import HolidaySession, Rule
from state_machines.rules.cboe import CboeRules
from state_machines.status import Cause, Status
from state_machines.subjects import CLASS_PREFIX
from state_machines.units import Duration, price_text
from state_machines.venues.cboe import Cboe
from state_machines.venues.feed_guard import STALE_WORDS
from state_machines.venues.futures.machine import Futures
from state_machines.venues.machine import Venue
from state_machines.venues.nyse import Nyse

DECLARED = ("discretionary", "regulatory")
NAMED_CLASSES = 8
WATCH_RULE = "A watched feed is stale"
DECLARED_RULE = "Halt declared by the market or its regulator"


def change(before: Status, after: Status, venue: Venue, halts_changed: bool) -> Cause:
    """Why a venue's status changed. `halts_changed` means that a declared halt began, was revised or ended."""
    if _is_declared(before, after, halts_changed):
        return declared(before, after, venue.day.rules.cboe)
    if after.stale_feed and after.stale_cause:
        text = f"The {after.stale_feed} feed {STALE_WORDS[after.stale_cause]}, so the state is unknown."
        cause = Cause(WATCH_RULE, text)
    elif isinstance(venue, Nyse):
        cause = _nyse(before, after, venue)
    elif isinstance(venue, Futures):
        cause = _futures(before, after, venue)
    else:
        assert isinstance(venue, Cboe)
        cause = _cboe(before, after, venue)
    derived = after.reference_derived and not before.reference_derived
    note = derived and "The reference is derived from the feed's own close."
    return replace(cause, text=_join(cause.text, note, after.advice))


def _halt_changed(before: Status, after: Status) -> bool:
    def halt(status: Status) -> object:
        return status.state, status.reason, status.level, status.until, status.rest_of_day

    return after.state == "halted" and halt(before) != halt(after)


def _join(*sentences: str | bool | None) -> str:
    return " ".join([sentence for sentence in sentences if sentence and sentence is not True])


def _opening(before: Status, after: Status) -> str:
    if before.state == "halted" and before.session == after.session:
        return "Trading resumes."
    if before.session == after.session:
        return "Trading is open." if before.state != "open" else ""
    if after.session == "after_close":
        return "The curb session opens." if after.classes else "The stocks have closed."
    return "The overnight session opens." if after.session == "overnight" else "Trading opens."


def _closed(before: Status) -> str:
    return "Closed." if before.state == "closed" else "The session ends."


def _level(before: Status, after: Status, venue: Nyse) -> Cause | None:
    """The cause, if a circuit-breaker level was breached, declared, marked suspect or voided."""
    rules, breaches, breaker, spent = venue.rules, venue.triggers.breaches, venue.breaker, before.levels_reached or 0
    if len(breaches) < spent <= len(rules.levels) and before.time >= venue.day.start_ns:
        outcome = "The halt goes on." if after.state == "halted" else before.state == "halted" and "The halt ends."
        return Cause(
            rules.levels[len(breaches)].citation, _join(f"Level {len(breaches) + 1} is void, and armed again.", outcome)
        )
    halt_changed = after.reason == "circuit_breaker" and (before.until, before.suspect) != (after.until, after.suspect)
    if len(breaches) <= spent and not (halt_changed and breaker):
        return None
    level = breaker.level if breaker and len(breaches) <= spent else len(breaches)
    breach, citation, value = breaches[level - 1], rules.levels[level - 1].citation, venue.triggers.value()
    if after.suspect:
        return Cause(citation, f"The value that reached level {level} looks like a bad print. The halt goes on.")
    if breaker is None or breaker.level != level:
        outcome = "its halt is over" if breach.until_ns > breach.began_ns else "it is too late in the day for a halt"
    elif breaker.until_ns is None:
        outcome = "trading halts for the rest of the day"
    else:
        outcome = f"trading halts for {Duration(breaker.until_ns - breaker.began_ns)}"
    if breach.official:
        return Cause(citation, f"The exchanges declare level {level}: {outcome}.")
    if breach.earliest_ns:
        return Cause(citation, f"The {rules.index} reached level {level} while its feed was away: {outcome}.")
    if breach.began_ns < venue.now_ns or not venue.triggers.prices:
        return None
    trigger = price_text(venue.triggers.prices[level - 1])
    text = f"The {rules.index} at {price_text(value or 0)} reaches level {level} ({trigger}): {outcome}."
    return Cause(citation, text, value)


def _nyse(before: Status, after: Status, venue: Nyse) -> Cause:
    rules, value, reference = venue.rules, venue.triggers.value(), venue.triggers.reference
    if cause := _level(before, after, venue):
        return cause
    if after.state == "unknown":
        return Cause(rules.levels[0].citation, f"The {rules.index} has no prior close, so its triggers are unknown.")
    if before.state == "halted" and before.level and after.state == "open":
        return Cause(
            rules.levels[before.level - 1].citation, f"The level {before.level} halt is over: trading resumes."
        )
    if before.collar != after.collar and after.state != "closed" and rules.collar and reference and value:
        move = f"The {rules.index} is {price_text(abs(value - reference))} points"
        side = "down" if value < reference else "up"
        effect = f"index arbitrage must be {after.collar.replace('_', '-')}" if after.collar else "the collar ends"
        return Cause(rules.collar.citation, f"{move} {side}: {effect}.", value)
    triggers = after.triggers and f"{rules.index} triggers: {', '.join(map(str, after.triggers))}."
    if before.state == after.state and triggers and before.triggers != after.triggers:
        return Cause((rules.points or rules.levels[0]).citation, _join(after.state == "closed" and "Closed.", triggers))
    if after.state == "closed":
        extended = (before.extended, before.extended_reason) != (after.extended, after.extended_reason)
        session = venue.extended_session()
        rule = (extended and before.state == "closed" and (session.rule if session else rules.extended)) or rules.hours
        return Cause(rule.citation, _join(_closed(before), extended and _extended_sentence(after)))
    if after.level:
        return Cause(rules.levels[after.level - 1].citation, f"The level {after.level} halt goes on.")
    return Cause(rules.hours.citation, _join(_opening(before, after), triggers or "No circuit breaker is in force."))


def _extended_sentence(after: Status) -> str:
    match after.extended:
        case None:
            return "The stocks' extended hours are over."
        case "open":
            return "Stocks trade in their extended hours."
        case "unknown":
            return "A halt for the day could have gone unseen, so the stocks' extended hours are in doubt."
    cause = "A declared halt" if after.extended_reason in DECLARED else "The halt for the day"
    return f"{cause} holds through the stocks' extended hours."


def _hours_rule(venue: Venue, usual: Rule) -> Rule:
    """A holiday's session opens and closes under a rule of its own."""
    edges = (part.rule for part in venue.sessions if venue.now_ns in (part.start_ns, part.end_ns))
    return next((rule for rule in edges if isinstance(rule, HolidaySession)), usual)


def _futures(before: Status, after: Status, venue: Futures) -> Cause:
    rules, symbol = venue.rules, venue.symbol
    in_band = after.session != "day" and not after.rest_of_day
    limit: Rule = (in_band and (rules.overnight if after.session == "overnight" else rules.after_close)) or venue.limit
    price = {"offered": venue.tape.best_offer, "bid": venue.tape.best_bid}.get(after.at_limit or "")
    if after.state == "closed":
        if before.state != "closed" and venue.memory.for_tomorrow.second_day:
            text = f"{symbol} closes limit offered at {rules.limits[-1].name}%: second-day limits apply next."
            return Cause(rules.second_day[0].citation, text, venue.tape.best_offer)
        second_day = after.second_day and not venue.day_is_over() and "Second-day limits apply today."
        if rules.settlement_floor and after.settlement_floor and after.settlement_floor != before.settlement_floor:
            floor = f"{symbol} cannot settle below {after.settlement_floor}."
            return Cause(rules.settlement_floor.citation, _join("Closed.", floor, second_day))
        return Cause(_hours_rule(venue, rules.hours).citation, _join(_closed(before), second_day))
    if after.state == "unknown":
        lack = "No limit is on record for this date" if after.reason == "no_rule" else "A reference price is missing"
        lack = "NYSE's index has no reference" if after.limit_down else lack
        return Cause(limit.citation, f"{lack}, so the state of {symbol} is unknown.")
    if _halt_changed(before, after):
        return _futures_halt(after, venue, price)
    resumed = (
        before.state == "halted" and after.state == "open" and before.reason in ("circuit_breaker", "awaiting_reopen")
    )
    new_limits = _limits(before) != _limits(after)
    new_watch = after.watch_until not in (None, before.watch_until)
    text = _join(
        _opening(before, after) if after.state == "open" else "The halt goes on.",
        before.watch_until is not None and not after.watch_until and "The watch ends with no halt.",
        new_limits and _limit_sentence(after, symbol),
        (new_limits or new_watch or after.at_limit != before.at_limit) and _at_limit_sentence(before, after, symbol),
        new_watch and f"A watch of {Duration((after.watch_until or 0) - venue.now_ns)} starts.",
    )
    rule = rules.reopening if resumed else _hours_rule(venue, limit)
    return Cause(rule.citation, text or _limit_sentence(after, symbol), price)


def _limits(status: Status) -> tuple[Decimal | None, Decimal | None]:
    return status.limit_down, status.limit_up


def _limit_sentence(status: Status, symbol: str) -> str:
    if status.limit_down is None:
        return f"The limit of {symbol} is unknown."
    if status.limit_up is None:
        return f"{symbol} has a {status.limit_percent}% limit at {status.limit_down}."
    return f"{symbol} has {status.limit_percent}% limits at {status.limit_down} and {status.limit_up}."


def _at_limit_sentence(before: Status, after: Status, symbol: str) -> str:
    if after.at_limit:
        return (
            f"{symbol} is limit {after.at_limit} at {after.limit_up if after.at_limit == 'bid' else after.limit_down}."
        )
    return f"{symbol} is off its limit." if _limits(before) == _limits(after) else ""


def _futures_halt(after: Status, venue: Futures, price: int | None) -> Cause:
    rules, symbol = venue.rules, venue.symbol
    lasts = Duration((venue.memory.halt_until_ns or venue.now_ns) - venue.now_ns)
    if venue.state == "limit_halt":
        text = f"{symbol} is still limit offered at {after.limit_down}: trading halts for {lasts}."
        return Cause(venue.limit.citation, text, price)
    if venue.state == "pre_open_halt" and rules.pre_open:
        return Cause(rules.pre_open.citation, f"{symbol} is still at its limit: trading halts until the open.", price)
    if venue.state == "dynamic_halt" and (dynamic := rules.dynamic_breaker):
        text = f"{symbol} has moved {dynamic.percent}% within {dynamic.within}: trading pauses for {lasts}."
        return Cause(venue.pause_rule().citation, text, venue.tape.best_offer)
    stocks = f"{(rules.reopening.stock_weight or 0):.0%} of the stocks"
    if venue.state == "awaiting_reopen":
        return Cause(rules.reopening.citation, f"NYSE's halt is over: futures wait for {stocks} to trade again.")
    if after.rest_of_day:
        length = "for the rest of the day"
    elif rules.reopening.stock_weight:
        length = f"until it ends and {stocks} trade again"
    else:
        length = f"for {rules.reopening.after}" if rules.reopening.after else "until the stocks reopen"
    why = "" if venue.limit.halts_with_nyse == "always" else f"{symbol} has been limit offered at {after.limit_down}. "
    return Cause(venue.limit.citation, f"{why}Futures halt with NYSE's level {after.level} halt, {length}.", price)


def _cboe(before: Status, after: Status, venue: Cboe) -> Cause:
    rules = venue.rules
    exercise = _exercise_sentence(before, after)
    following = rules.overnight if rules.overnight and venue.is_overnight else rules.halts_with_nyse
    if after.state == "unknown":
        return Cause(following.citation, "The market that CBOE follows has no reference, so its state is unknown.")
    if after.state == "halted":
        return Cause(following.citation, _join(_cboe_halt(before, after, venue), exercise))
    if after.state == "closed":
        rule: Rule = rules.index_exercise if exercise and before.state == "closed" else _hours_rule(venue, rules.hours)
        return Cause(rule.citation, _join(_closed(before), exercise))
    rule = following if before.state == "halted" else venue.running()[-1].rule
    return Cause(rule.citation, _join(_opening(before, after), _classes_sentence(before, after), exercise))


def _classes_sentence(before: Status, after: Status) -> str:
    if after.classes is None:
        return "All classes trade." if before.classes is not None and before.session == after.session else ""
    named, others = after.classes[:NAMED_CLASSES], len(after.classes) - NAMED_CLASSES
    return f"Only {', '.join(named)}{f' and {others} more' * (others > 0)} trade." if named else "No class trades."


def _cboe_halt(before: Status, after: Status, venue: Cboe) -> str:
    if after.reason in DECLARED or not _halt_changed(before, after):
        return "The halt goes on."
    if after.level:
        return f"All options halt with NYSE's level {after.level} halt{' for the rest of the day' * after.rest_of_day}."
    symbol = venue.futures.symbol
    if (ends_ns := venue.halt_ends_ns()) is None:
        return f"{symbol} is still at its limit: options stay halted until it leaves it."
    if venue.futures_are_at_limit():
        cause = f"{symbol} is at its limit"
    elif venue.memory.followed_limit:
        cause = f"{symbol} has left its limit"
    else:
        cause = f"{venue.futures.name}'s dynamic breaker has paused {symbol}"
    lasts = Duration(ends_ns - venue.now_ns)
    return f"{cause}: options {'stay halted' if before.state == 'halted' else 'halt'} for {lasts}."


def _exercise_sentence(before: Status, after: Status) -> str:
    if (after.index_exercise == "restricted") == (before.index_exercise == "restricted"):
        return ""
    if after.subject.startswith(CLASS_PREFIX):  # The market does not know which classes are index options.
        return f"If they are American-style index options, exercise is {after.index_exercise}."
    return f"Exercise of American-style index options is {after.index_exercise}."


def _is_declared(before: Status, after: Status, halts_changed: bool) -> bool:
    """Is this change of a venue's status the start, revision or end of a declared halt?"""
    if after.reason in DECLARED:
        return _halt_changed(before, after) or before.detail != after.detail
    if after.state == "halted":  # Under a halt by rule, a declared halt shows only in `until` and `detail`.
        same_halt = (before.reason, before.level, before.rest_of_day) == (after.reason, after.level, after.rest_of_day)
        return halts_changed and same_halt and (before.until, before.detail) != (after.until, after.detail)
    return before.reason in DECLARED and after.state == "open"


def declared(before: Status, after: Status, rules: CboeRules, by_stock: bool = False) -> Cause:
    at_cboe = after.subject.startswith("CBOE")
    rule = rules.discretion.citation if at_cboe else DECLARED_RULE
    if by_stock and rules.halts_with_stock:
        rule = rules.halts_with_stock.citation
    name = after.subject.split(":", 1)[-1]
    what = f"{name} options" if after.subject.startswith(CLASS_PREFIX) else name
    trading = f"Trading in {what}" if ":" in after.subject else f"Trading on {what}"
    begins = after.reason in DECLARED and before.state != "halted"
    if not begins and (after.equity_exercise == "restricted") != (before.equity_exercise == "restricted"):
        return Cause(rules.equity_exercise.citation, f"Exercise of {what} is {after.equity_exercise}.")
    exercise = "" if by_stock else _exercise_sentence(before, after)
    if after.state != "halted":
        return Cause(rule, _join(f"{trading} resumes.", exercise))
    if after.reason not in DECLARED:
        detail = f" ({after.detail})" if after.detail else ""
        return Cause(rule, f"{trading} stays halted by rule, and its declared halts change{detail}.")
    verb = "stays halted" if before.state == "halted" else "halts with the stock" if by_stock else "halts"
    return Cause(rule, _join(f"{trading} {verb} ({after.detail or after.reason}).", exercise))
