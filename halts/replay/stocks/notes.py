"""Tells the user what a replay cannot estimate from its stock files, and why."""

from collections.abc import Callable, Iterable
from datetime import date

from halts.engine.stock_trades import StockTrades
from halts.readers.prices.stock_rows import StockRows
from halts.replay.stocks.no_breaker import WithoutBreakers
from state_machines.subjects import STOCK_PREFIX

MAX_NAMED = 3
MAX_DAYS_NAMED = 5


def listed(subjects: Iterable[str]) -> str:
    names = sorted(subject.removeprefix(STOCK_PREFIX) for subject in subjects)
    return ", ".join(names[:MAX_NAMED]) + (f" and {len(names) - MAX_NAMED:,} more" if len(names) > MAX_NAMED else "")


def whose(subjects: list[str]) -> str:
    return subjects[0] if len(subjects) == 1 else f"{len(subjects):,} stocks ({listed(subjects)})"


class StockNotes:
    def __init__(self, rows: StockRows, engine: StockTrades, note: Callable[[str], None]) -> None:
        self._rows, self._engine, self._note = rows, engine, note
        self._date: date | None = None
        self._without_tier: set[str] = set()
        self._without_close: set[str] = set()
        self._days_named = 0
        self.market: WithoutBreakers | None = None
        for file, codes in zip(rows.files, rows.stocks_by_file, strict=True):
            note(f"{file.name}: {whose([rows.stocks[code] for code in codes])}; {file.assumed}")
            for warning in file.warnings:
                note(f"Warning: {warning}")

    def on_row(self, subject: str, day: date) -> None:
        """Call after a row in regular hours has been applied. The stock's latest row decides what it lacks."""
        if self.market and day != self._date:
            self._note(self.market.explanation(day))
        self._date = day
        has_tier, has_close = self._engine.has_tier_and_prior_close(subject)
        (self._without_tier.discard if has_tier else self._without_tier.add)(subject)
        (self._without_close.discard if has_close else self._without_close.add)(subject)

    def end_day(self) -> None:
        if self._without_close and self._days_named < MAX_DAYS_NAMED:
            self._days_named += 1
            self._note(
                f"Warning: {self._date} has no prior close for {listed(self._without_close)}, so no band and no new "
                "short-sale restriction is estimated on that day; give --prior-close, or the day before's prices"
                + (" (any further days are not named)" if self._days_named == MAX_DAYS_NAMED else "")
            )
        self._without_close = set()

    def finish(self) -> None:
        files = self._rows.files
        if self._date is None:
            self._note("Warning: no stock has a price in regular hours, so nothing is estimated; check --tz")
        elif all(file.kind == "daily" for file in files):
            self._note("A daily bar cannot show a band or a pause. Its short-sale restriction is placed at the open.")
        elif not any(file.kind == "ticks" or 0 < (file.bar_ns or 0) <= self._engine.longest_bar_ns for file in files):
            self._note("Warning: no file has trades or bars of a minute or less, so no band or pause is estimated")
        elif self._without_tier:
            self._note(
                f"Warning: no tier is known for {listed(self._without_tier)}, so no band or pause is estimated; give "
                "--tier 1 or 2, or a CSV of symbol, tier and leverage"
            )
        elif not any(file.has_quotes for file in files):
            self._note("No stock file has quotes, and only quotes show a limit state or start an estimated pause.")
