"""Opens a replay's stock files, and turns the flags about their stocks into events."""

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING

from halts.engine.engine import Engine
from halts.engine.stock_trades import StockTrades
from halts.engine.view import EngineView
from halts.errors import InputError
from halts.replay.prices.prior_closes import FLAG, UNNAMED
from state_machines.events import Event, Listing, Reference
from state_machines.rules.schedule import Schedule
from state_machines.units import NEVER_NS, Instant, Price

if TYPE_CHECKING:
    from halts.readers.prices import PriceFile
    from halts.readers.prices.stock_rows import StockRows
    from halts.replay.stocks.cursor import StockCursor


def open_stocks(
    files: "Sequence[PriceFile]", engine: Engine, note: Callable[[str], None], *, skips: bool
) -> "list[StockCursor]":
    """One cursor for all the files, or none if there are no files."""
    if not files:
        return []
    from halts.readers.prices.stock_rows import StockRows  # polars is slow to import.
    from halts.replay.stocks.cursor import StockCursor

    return [StockCursor(StockRows(files), StockTrades(engine), EngineView(engine), note, skips=skips)]


def given_facts(
    rows: "StockRows | None", closes: Mapping[str, Price], first_ns: int, schedule: Schedule
) -> list[tuple[str, Event]]:
    """The events for `--tier`, and for `--prior-close`, which serves the first day on which its stock has a price."""
    if first_ns == NEVER_NS:
        return []
    start, firsts = Instant(first_ns), rows.first_ns if rows else {}
    events: list[tuple[str, Event]] = (
        [
            ("--tier", Listing(time=start, subject=rows.stocks[code], tier=file.tier))
            for file, codes in zip(rows.files, rows.stocks_by_file, strict=True)
            if file.tier is not None
            for code in sorted(codes)
        ]
        if rows
        else []
    )
    for name, price in closes.items():
        if name == UNNAMED and len(firsts) != 1:
            raise InputError(f"{FLAG}: say which stock it is for, as in {FLAG} {next(iter(firsts))}=12.34")
        subject = name or next(iter(firsts))
        if rows and subject not in firsts:
            raise InputError(f"{FLAG}: no price file holds {subject}")
        day = schedule.reference_day(firsts.get(subject, first_ns))
        time = Instant(max(first_ns, min(day.start_ns, firsts.get(subject, first_ns))))
        events.append((FLAG, Reference(time=time, symbol=subject, price=price, date=day.date)))
    return sorted(events, key=lambda each: each[1].time)
