"""The days, in a file of daily bars, on which a stock's fall triggered the short-sale restriction."""

import datetime
from collections import Counter
from collections.abc import Callable, Iterator
from decimal import Decimal

from msgspec import Struct

from halts.errors import InputError
from halts.readers.prices import PriceFile
from halts.readers.prices.stock_rows import StockRows
from halts.replay.stocks.notes import whose
from halts.rulebooks.entries import LAST_DATE
from halts.rulebooks.rulebook import Rulebook
from state_machines.rules.sessions import add_trading_days
from state_machines.rules.stocks import Restriction
from state_machines.units import chicago_date, price_text


class Triggered(Struct, frozen=True):
    date: datetime.date
    symbol: str
    prior_close: Decimal
    trigger: Decimal
    low: Decimal | None  # None if the file has no lows. The day is then judged by its close.
    fall_percent: float
    restricted_through: datetime.date
    rule: str
    close: Decimal


def scan_stocks(file: PriceFile, rulebook: Rulebook, note: Callable[[str], None]) -> Iterator[Triggered]:
    rows, calendar, counts = StockRows([file]), rulebook.calendar, Counter[str]()
    note(f"{file.name}: {whose(rows.stocks)}; {file.assumed}. A split or a dividend can look like a fall.")
    closes: dict[int, tuple[datetime.date, int]] = {}
    for frame in rows:
        for (time_ns,), bars in frame.group_by("time_ns", maintain_order=True):
            if not calendar.is_trading_day(day := chicago_date(time_ns)):
                continue
            covered = day <= LAST_DATE and (rulebook.as_of or day) >= rulebook.first_date
            rule: Restriction | None = rulebook.section("stocks", day).restriction if covered else None
            day_before = add_trading_days(calendar, day, -1)
            for stock, low, close in bars["stock", "low", "close"].iter_rows():
                (closed_on, prior_close), closes[stock] = closes.get(stock, (None, 0)), (day, close)
                outcome = "no rule" if rule is None else "judged" if closed_on == day_before else "no close"
                counts[outcome] += 1
                if rule and outcome == "judged" and low <= (trigger := rule.trigger(prior_close)):
                    yield Triggered(
                        date=day,
                        symbol=rows.stocks[stock],
                        prior_close=Decimal(price_text(prior_close)),
                        trigger=Decimal(price_text(trigger)),
                        low=Decimal(price_text(low)) if file.has_lows else None,
                        fall_percent=round(100 - 100 * low / prior_close, 2),
                        restricted_through=add_trading_days(calendar, day, rule.further_days),
                        rule=rule.citation,
                        close=Decimal(price_text(close)),
                    )
    for warning in file.warnings:
        note(f"Warning: {warning}")
    left_out = f"{counts['no close']:,} with no prior close, and {counts['no rule']:,} from before the rule"
    hint = "; --rules today applies the rule to those" if counts["no rule"] else ""
    if not counts["judged"]:
        raise InputError(f"{file.name}: no bar can be judged. It has {left_out}{hint}")
    note(f"Judged {counts['judged']:,} bars. Left out {left_out}{hint}.")
