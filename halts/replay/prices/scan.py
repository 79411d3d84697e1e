"""The days, in a file of daily bars, on which an index reached one of NYSE's triggers."""

import datetime
from collections.abc import Callable, Iterator
from decimal import Decimal
from pathlib import Path

from msgspec import Struct
from msgspec.structs import replace

from halts.errors import InputError
from halts.readers.prices import PriceFile, open_prices
from halts.readers.read_options import ReadOptions
from halts.rulebooks.entries import LAST_DATE
from halts.rulebooks.rulebook import Rulebook
from state_machines.facts.levels import share, triggers
from state_machines.facts.references import Close
from state_machines.rules.nyse import NyseRules
from state_machines.rules.sessions import add_trading_days
from state_machines.units import chicago_date, price_text


class Reached(Struct, frozen=True):
    date: datetime.date
    level: int
    symbol: str
    prior_close: Decimal
    trigger: Decimal
    low: Decimal | None  # None if the file has no lows. The day is then judged by its close.
    fall_percent: float
    rule: str
    close: Decimal


def open_daily_bars(path: Path, options: ReadOptions, rulebook: Rulebook) -> PriceFile:
    file = open_prices(path, options, rulebook)
    if file.kind != "daily":
        raise InputError(f"{file.name}: it holds {file.kind} within the day, not daily bars; use `halts replay`")
    return file


def scan(file: PriceFile, rulebook: Rulebook, note: Callable[[str], None]) -> Iterator[Reached]:
    indexes = [symbol for symbol in rulebook.symbols.usual if symbol in rulebook.symbols.indexes]
    if file.symbol not in indexes:
        raise InputError(f"{file.name}: NYSE's triggers follow {' or '.join(indexes)}, not {file.symbol}")
    note(f"{file.name}: {file.symbol}; {file.assumed}. A daily bar cannot show the time of day, or a halt.")
    judged = other_rules = no_close = 0
    previous: tuple[datetime.date, int] | None = None
    for frame in file.batches():
        for line, time_ns, low, close in frame["line", "time_ns", "low", "close"].iter_rows():
            day = chicago_date(time_ns)
            if not rulebook.calendar.is_trading_day(day):
                continue
            covered = day <= LAST_DATE and (rulebook.as_of or day) >= rulebook.first_date
            rules: NyseRules | None = rulebook.section("nyse", day) if covered else None
            if rules is None or rules.index != file.symbol or not rules.levels:
                other_rules += 1
            elif previous is None or previous[0] != add_trading_days(rulebook.calendar, day, -1):
                no_close += 1
            elif abs(low - previous[1]) > share(previous[1], rules.max_move_percent):
                raise InputError(
                    f"{file.name}:{line}: the {'low' if file.has_lows else 'close'} of {price_text(low)} is more than "
                    f"{rules.max_move_percent}% from the prior close of {price_text(previous[1])}"
                )
            else:
                judged += 1
                if reached := _judge(day, file.symbol, previous[1], low, close, rules):
                    yield reached if file.has_lows else replace(reached, low=None)
            previous = day, close
    for warning in file.warnings:
        note(f"Warning: {warning}")
    left_out = f"{no_close:,} with no prior close, and {other_rules:,} on which no trigger followed the {file.symbol}"
    hint = "; --rules DATE applies an era whose triggers do" if other_rules else ""
    if not judged:
        raise InputError(f"{file.name}: no day can be judged. It has {left_out}{hint}")
    note(f"Judged {judged:,} days. Left out {left_out}{hint}.")


def _judge(day: datetime.date, symbol: str, prior_close: int, low: int, close: int, rules: NyseRules) -> Reached | None:
    prices = triggers(rules, Close(prior_close))
    level = sum(low <= trigger for trigger in prices)
    if not level:
        return None
    prior, trigger, lowest, last = (Decimal(price_text(each)) for each in (prior_close, prices[level - 1], low, close))
    fall_percent = round(100 - 100 * low / prior_close, 2)
    return Reached(day, level, symbol, prior, trigger, lowest, fall_percent, rules.levels[level - 1].citation, last)
