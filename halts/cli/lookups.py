"""`halts rules`, `halts levels` and `halts days`: look up rules, a day's levels and the bundled days."""

from datetime import date
from decimal import Decimal
from typing import Annotated, Literal

import typer
from msgspec import Struct
from typer import Argument, Option

from halts.cli import options
from halts.cli.printing import note
from halts.cli.tables import print_structs, print_table
from halts.engine import codec
from halts.errors import InputError
from halts.output import rule_table, stock_rules
from halts.output.day_levels import DayLevel, day_levels
from halts.parsing import option
from halts.readers import days as bundled
from halts.rulebooks.rulebook import Rulebook, parse_date
from state_machines.events import Reference
from state_machines.facts.references import Close, References
from state_machines.rules.schedule import Schedule
from state_machines.subjects import STOCK_PREFIX
from state_machines.symbols.names import resolve
from state_machines.symbols.spellings import readings
from state_machines.units import Price, quoted


def _date(text: str) -> date:
    if (day := parse_date(text)) is None:
        raise InputError(f"expected a date like 2003-10-15, or 'today', got {quoted(text)}")
    return day


def rules(
    when: Annotated[str, Argument(metavar="[DATE|FILE]", help="A date, or a rulebook to check.")] = "today",
    rules: options.Rules = None,
    form: Annotated[Literal["table", "json"], Option("--format")] = "table",
) -> None:
    """Print the rules in force on a date, and say which are unverified. Given a rulebook, check it first."""
    if rules is None and parse_date(when) is None and not when[:4].isdigit():
        when, rules = "today", when
    rulebook = Rulebook(rules)
    if rulebook.path:
        note(f"{rulebook.path}: valid on every date that it covers.")
    day = _date(when)
    in_force = rulebook.rules(day)
    if form == "json":
        typer.echo(codec.encode(in_force))
        return
    typer.secho(f"The rules of {rulebook.as_of or day}. Each venue's times are in its own zone.", bold=True)
    print_table(*rule_table.venues(in_force, rulebook.symbols), ruled=True)
    typer.echo()
    print_table(*rule_table.contracts(in_force, rulebook.symbols), ruled=True)
    typer.echo()
    print_table(*stock_rules.table(in_force.stocks), ruled=True)
    if unverified_notes := {rule.rule: rule.note or "All of it." for rule in rule_table.unverified(in_force)}:
        typer.echo()
        print_table(("Unverified rule", "What no source has confirmed"), unverified_notes.items())


def levels(
    words: Annotated[list[str], Argument(metavar="[DATE] [SYMBOL=PRICE]...", help="A bundled day needs no prices.")],
    rules: options.Rules = None,
    form: options.TableFormat = "table",
    tier: Annotated[int | None, Option(min=0, max=2, help="A stock's tier, or 0 for no bands. Default: each.")] = None,
    leverage: Annotated[float, Option(help="A fund's leverage, which multiplies the width of its bands.")] = 1,
    around: Annotated[
        str | None, Option(metavar="PRICE", help="The reference price of a stock's bands. Default: its prior close.")
    ] = None,
) -> None:
    """Print a day's triggers and limits from its references.

    \b
    halts levels 2020-03-09
    halts levels SPX=5074.08 ES=5110.25
    halts levels NDX=17397.70 MNQ=17539
    halts levels STOCK:XYZ=50 --tier 1
    """
    if not 0 < leverage <= 100:
        raise InputError(f"--leverage: expected a number above 0 and up to 100, got {leverage}")
    when = "today" if "=" in words[0] or ":" in words[0] else words[0]
    schedule, references = Schedule(Rulebook(rules)), References()
    day, symbols = schedule.day(_date(when)), schedule.symbols
    if not schedule.calendar.is_trading_day(day.date):
        note(f"{day.date} is not a trading day, so these are for {day.next_date}.")
        day = schedule.day(day.next_date)
    given = {event.symbol: event.price for event in _bundled_references(when)}
    typed: dict[str, int] = {}
    closes: dict[str, int] = {}  # Stocks' prior closes.
    for word in words[when == words[0] :]:
        if word.upper().startswith(STOCK_PREFIX):
            name, _, price = word[len(STOCK_PREFIX) :].rpartition("=")  # A unit's symbol may end in "=".
            if not name:
                raise InputError(f"expected a stock and its prior close, such as STOCK:XYZ=50, got {quoted(word)}")
            stock = readings(option(word, lambda each: resolve(each, {}).subject, STOCK_PREFIX + name))[0]
            if closes.setdefault(stock, close := option(word, Price.parse, price)) != close:
                raise InputError(f"{quoted(word)}: {stock} has been given another price already")
            continue
        symbol, _, price = word.partition("=")
        subject = (
            option(word, lambda name: resolve(name, symbols.by_subject).subject, symbol.upper())
            if ":" in symbol
            else ""
        )
        contract = symbols.by_subject.get(subject)
        symbol = contract.symbol if contract else option(word, symbols.known, symbol.upper())
        given[symbol] = option(word, Price.parse, price)
        if typed.setdefault(symbol, given[symbol]) != given[symbol]:
            raise InputError(f"{quoted(word)}: {symbol} has been given another price already")
    for symbol, reference in given.items():
        references.put(day.date, symbol, Close(reference))
    found = list(day_levels(day, references, symbols))
    for symbol in sorted(given.keys() & symbols.contracts.keys() - {level.symbol for level in found}):
        if offsets := day.rules.contracts[symbol].offsets:
            note(f"The limits of {symbol} also need {offsets.index}=PRICE, the index's prior close.")
        else:
            note(f"No limit of {symbol} is on record for {day.date}.")
    if not closes and (tier is not None or leverage != 1 or around):
        raise InputError("--tier, --leverage and --around need a stock's prior close, such as STOCK:XYZ=50")
    for stock, prior_close in closes.items():
        middle = option("--around", Price.parse, around) if around else prior_close
        times = Decimal(str(leverage))
        rows = list(stock_rules.stock_levels(day, stock, prior_close, reference=middle, tier=tier, leverage=times))
        if not any(row.up for row in rows):
            note(f"{stock} has no price bands on {day.date}.")
        elif not around:
            note(f"The bands of {stock} are drawn around its prior close. In the market they follow its trades.")
        found += rows
    if closes and not found:
        raise InputError(f"no band or short-sale restriction applies to these stocks on {day.date}")
    if not found:
        raise InputError(
            f"no level on {day.date} follows from these; NYSE's need {day.rules.nyse.index}=PRICE and a rule"
        )
    print_structs(found, DayLevel, form)


def _bundled_references(name: str) -> list[Reference]:
    timeline = bundled.load(name).timeline(name) if name in bundled.names() else []
    return [event for _, event in timeline if isinstance(event, Reference)]


class DayRow(Struct):
    day: str
    prices: Literal["published", "made up"]
    history: str


def days(
    name: Annotated[str | None, Argument(metavar="[DAY]", help="Print this day's events, to copy or to send.")] = None,
    form: options.TableFormat = "table",
) -> None:
    """List the crash days and drills that `halts replay` knows by name."""
    if name is None:
        loaded = {name: bundled.load(name) for name in bundled.names()}
        print_structs(
            (DayRow(n, "made up" if d.made_up else "published", d.history) for n, d in loaded.items()), DayRow, form
        )
        return
    day = bundled.load(name)
    note(f"{name}: {day.history} {day.label}")
    for _, event in day.timeline(name):
        typer.echo(codec.encode(event))
