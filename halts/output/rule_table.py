"""A day's rules in words, laid out like CBOE's circular RG03-94: a column for each venue, a row for each decline."""

from collections.abc import Iterator
from datetime import time
from decimal import Decimal

from msgspec import Struct
from msgspec.structs import astuple

from halts.output.timeline import zone_name
from state_machines.rules.base import HolidaySession, Rule
from state_machines.rules.cboe import CboeRules
from state_machines.rules.day import Rules
from state_machines.rules.futures import FuturesRules, Limit
from state_machines.rules.nyse import Band, Level, NyseRules
from state_machines.symbols.contracts import Symbols

Row = tuple[str, ...]

_WITH_NYSE = {
    "never": "",
    "if_limit_offered": "Halts with NYSE if limit offered.",
    "always": "Halts with NYSE at any price.",
    "for_the_day_once_offered": "Once limit offered, ends its day if NYSE does.",
}


def venues(rules: Rules, symbols: Symbols) -> tuple[Row, Iterator[Row]]:
    """The headings and rows of the table of the four venues."""
    left, right = (contract for contract in symbols.contracts.values() if contract.lead)
    headings = "", f"{left.exchange} ({left.title})", "NYSE", f"{right.exchange} ({right.title})", "CBOE"
    return headings, _rows(rules.contracts[left.symbol], rules.nyse, rules.contracts[right.symbol], rules.cboe)


def contracts(rules: Rules, symbols: Symbols) -> tuple[Row, Iterator[Row]]:
    """The headings and rows of a table of the contracts that the venues' table leaves out."""
    others = [contract for contract in symbols.contracts.values() if not contract.lead]
    columns = [rules.contracts[contract.symbol] for contract in others]

    def rows() -> Iterator[Row]:
        yield "Also named", *(", ".join(contract.names[1:]) for contract in others)
        yield "Hours", *map(_futures_hours, columns)
        yield "Overnight", *(_overnight(each) if each.limits[0].percent else "" for each in columns)
        for percent in sorted({limit.percent or Decimal(0) for each in columns for limit in each.limits}):
            yield f"Down {percent}%" if percent else "Any time", *(_ladder(each, percent or None) for each in columns)

    return ("", *(f"{each.subject} ({each.title})" if each.title else each.subject for each in others)), rows()


def _rows(cme: FuturesRules, nyse: NyseRules, cbot: FuturesRules, cboe: CboeRules) -> Iterator[Row]:
    yield "Hours", _futures_hours(cme), _stocks_hours(nyse), _futures_hours(cbot), _options_hours(cboe)
    if cme.overnight or cbot.overnight or cboe.overnight:
        yield "Overnight", _overnight(cme), "", _overnight(cbot), _options_overnight(cboe)
    if cme.holiday_sessions or cbot.holiday_sessions or cboe.holiday_sessions:
        yield "Holidays", _holidays(cme), "", _holidays(cbot), _holidays(cboe)
    yield "Any time", _ladder(cme, None), _collar(nyse), _ladder(cbot, None), _discretion(cboe)
    follows = _cell(cboe.halts_with_nyse, "Halts whenever NYSE does.")
    for level in nyse.levels:
        if level.percent is None:
            yield f"Level {level.name}", "", _level(level, nyse), "", follows
    depths = {step.percent for steps in (cme.limits, nyse.levels, cbot.limits) for step in steps}
    for percent in sorted(filter(None, depths)):
        stocks = "\n\n".join(_level(level, nyse) for level in nyse.levels if level.percent == percent)
        yield f"Down {percent}%", _ladder(cme, percent), stocks, _ladder(cbot, percent), follows if stocks else ""
    if nyse.levels:
        yield "Reopening", _reopening(cme), "", _reopening(cbot), "With NYSE."


def unverified(part: object) -> Iterator[Rule]:
    if isinstance(part, Rule) and part.basis == "unverified":
        yield part
    part = tuple(part.values()) if isinstance(part, dict) else part
    for inner in astuple(part) if isinstance(part, Struct) else part if isinstance(part, tuple) else ():
        yield from unverified(inner)


def _cell(rule: Rule | None, *sentences: object) -> str:
    text = " ".join(sentence for sentence in sentences if sentence and isinstance(sentence, str))
    return f"{text} [{rule.citation}]" if rule else text


def _paragraphs(*cells: object) -> str:
    return "\n\n".join(cell for cell in cells if cell and isinstance(cell, str))


def _at(clock: time, on_early_close: time | None = None) -> str:
    text = clock.isoformat().removesuffix(":00")
    return f"{text} ({_at(on_early_close)} on an early close)" if on_early_close else text


def _points(price: int) -> str:
    return f"{Decimal(str(price)).normalize():f} points"


def _hours(rules: NyseRules | FuturesRules | CboeRules) -> str:
    return _cell(rules.hours, f"{_at(rules.hours.open)}-{_at(rules.hours.close)}, {zone_name(rules.zone)} time.")


def _stocks_hours(rules: NyseRules) -> str:
    extended, nights = rules.extended, rules.nights
    return _paragraphs(
        _hours(rules),
        extended and _cell(extended, f"Extended: {_at(extended.open)}-{_at(extended.close, extended.on_early_close)}."),
        nights and _cell(nights, f"Nights: {_at(nights.open)}-{_at(nights.close)}."),
    )


def _options_hours(rules: CboeRules) -> str:
    late, roots = rules.after_stocks, rules.roots
    return _paragraphs(
        _hours(rules),
        late and _cell(late, f"From NYSE's close: {', '.join(late.classes)} only."),
        *(_cell(s, f"Also {_at(s.open)}-{_at(s.close)}: {', '.join(s.classes)}.") for s in rules.sessions.values()),
        roots and _cell(roots, *(f"{name} includes {', '.join(others)}." for name, others in roots.of.items())),
    )


def _holidays(rules: FuturesRules | CboeRules) -> str:
    def days(session: HolidaySession) -> str:
        return ", ".join([*(name.replace("_", " ").title() for name in session.on), *map(str, session.dates)])

    sessions = rules.holiday_sessions.values()
    return _paragraphs(*(_cell(each, f"Overnight to {_at(each.close)}: {days(each)}.") for each in sessions))


def _futures_hours(rules: FuturesRules) -> str:
    pause, offsets = rules.pause, rules.offsets
    return _paragraphs(
        _hours(rules),
        pause and _cell(pause, f"Pauses {_at(pause.open)}-{_at(pause.close)}."),
        offsets
        and _cell(
            offsets, f"Limits are shares of the {offsets.index}'s close, rounded down to {offsets.round_down_to}."
        ),
    )


def _overnight(rules: FuturesRules) -> str:
    night, after, check, fast = rules.overnight, rules.after_close, rules.pre_open, rules.dynamic_breaker
    points = f" ({_points(rules.points.down[str(night.percent)])})" if night and rules.points else ""
    return _paragraphs(
        night and _cell(night, f"{_at(night.open)}-{_at(night.close)}: {night.percent}%{points} either way."),
        after and _cell(after, f"From NYSE's close: {after.percent}% around the new reference."),
        check
        and _cell(
            check, f"At a limit at {_at(check.first_check)} and {_at(check.second_check)}: halts until the open."
        ),
        fast and _cell(fast, f"A {fast.percent}% move within {fast.within}: pauses for {fast.halt}."),
        fast and (near := fast.near_close) and _cell(near, f"In the last {near.within}: for {near.halt}."),
    )


def _options_overnight(rules: CboeRules) -> str:
    if (night := rules.overnight) is None:
        return ""
    return _cell(
        night,
        f"{_at(night.open)}-{_at(night.close)}: {', '.join(night.classes)} only.",
        f"Halts for {night.on_dynamic_breaker} on CME's dynamic breaker, and for {night.on_limit_state} at its limit.",
        night.off_limit and f"That ends only once it has been off its limit for {night.off_limit}.",
    )


def _collar(rules: NyseRules) -> str:
    if (collar := rules.collar) is None:
        return "" if rules.levels else "No circuit breaker."
    effect = "index arbitrage must be sell-plus or buy-minus"
    return _cell(collar, f"{_points(collar.on)} down or up: {effect}, until within {_points(collar.off)}.")


def _discretion(rules: CboeRules) -> str:
    index, equity = rules.index_exercise, rules.equity_exercise
    last_day = "expiration day" if index.exempt_from == "expiration_day" else "the business day before expiration"
    return _paragraphs(
        _cell(rules.discretion, "May halt at its discretion."),
        rules.halts_with_stock and _cell(rules.halts_with_stock, "A class halts with its stock."),
        _cell(
            index,
            f"A halt before {_at(index.halts_before)} restricts exercise of American cash-settled index options,",
            f"except on {last_day}.",
        ),
        _cell(equity, f"May restrict equity exercise, except in the last {equity.exempt_business_days} business days."),
    )


def _band(band: Band, is_only: bool) -> str:
    halt = f"halts for {band.lasts}" if band.lasts else "halts for the rest of the day"
    if cutoff := band.before or band.through:
        return f"{'Before' if band.before else 'Through'} {_at(cutoff, band.on_early_close)}: {halt}."
    return f"{'At any time' if is_only else 'Later'}: {halt}."


def _level(level: Level, rules: NyseRules) -> str:
    fall = f"{_points(rules.points.down[level.name])} ({rules.points.basis})" if rules.points else f"{level.percent}%"
    ends = not level.halts or level.halts[-1].before or level.halts[-1].through
    bands = (_band(band, len(level.halts) == 1) for band in level.halts)
    return _cell(level, f"{rules.index} down {fall}.", *bands, ends and "Later: no halt.")


def _ladder(rules: FuturesRules, percent: Decimal | None) -> str:
    normal, second = (
        [limit for limit in ladder if limit.percent == percent] for ladder in (rules.limits, rules.second_day)
    )
    if not normal:
        return ""
    size = "No limit is on record." if percent is None else f"{percent}% limit."
    if rules.points and percent:
        size = f"{_points(rules.points.down[normal[0].name])} ({rules.points.basis})."
    floor = rules.settlement_floor if normal[0] is rules.limits[-1] else None
    return _paragraphs(
        _cell(normal[0], size, *_limit(normal[0], rules)),
        second and _cell(second[0], "Second day:", *_limit(second[0], rules)),
        floor and _cell(floor, "It cannot settle lower."),
    )


def _limit(limit: Limit, rules: FuturesRules) -> Iterator[str]:
    if watch := limit.watch:
        start = f"From {_at(watch.not_before)}, if" if watch.not_before else "If"
        cut = f" or at {_at(limit.lapses_at)}" if watch.ends_at_lapse and limit.lapses_at else ""
        yield f"{start} limit offered, and again {watch.lasts} later{cut}: halts for {watch.halt}, then the next limit."
        yield "With no halt, the next limit too." if watch.lifts_limit else "With no halt, it stays."
    if limit.lapses_at:
        yield f"Lapses at {_at(limit.lapses_at, limit.on_early_close)}."
    yield _WITH_NYSE[limit.halts_with_nyse]
    if limit.reopens_at:
        yield f"Reopens at the {' or '.join(f'{name}%' for name in limit.reopenings)} limit."
    if limit.percent and limit.name == rules.limits[-1].name:
        yield "Stays all day."


def _reopening(rules: FuturesRules) -> str:
    rule = rules.reopening
    if rule.stock_weight:
        return _cell(
            rule, f"Once NYSE's halt is over and {rule.stock_weight:.0%} of the stocks, by weight, trade again."
        )
    return _cell(rule, f"{rule.after} after NYSE's halt began." if rule.after else "With the stocks.")
