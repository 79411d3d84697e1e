"""Converts Databento status records to halts, resumptions and short-sale restrictions, but not opens and closes."""

import re
from collections.abc import Callable, Iterator
from datetime import UTC, date
from pathlib import Path
from typing import Any

import databento_dbn as dbn

from halts.errors import InputError
from halts.readers.compressed import open_binary
from halts.readers.dbn import BLOCK_BYTES, damaged_as_error
from halts.readers.pauses import is_volatility_pause, latest_end_of_pause
from halts.rulebooks.rulebook import Rulebook
from state_machines.events import Clock, Event, Halt, OfficialBreaker, Resume, ShortRestriction
from state_machines.rules.sessions import add_trading_days
from state_machines.subjects import STOCK_PREFIX, VENUES, is_security
from state_machines.symbols.contracts import Symbols
from state_machines.units import NEW_YORK, Instant

MAX_RECORDS = 7_000_000
STOPS = (dbn.StatusAction.HALT, dbn.StatusAction.PAUSE, dbn.StatusAction.SUSPEND)
MARKET_WIDE_LEVELS = {120: 1, 121: 2, 122: 3}  # The circuit breaker level for each status reason code.
# Databento's US stock datasets. Symbols from other datasets may look like tickers, but are not stocks.
STOCKS = re.compile(r"X(NAS|NYS|BOS|PSX|CIS|ASE|CHI)|BAT[SY]|EDG[AX]|FIN[NCY]|ARCX|DBEQ|EPRL|EQUS|IEXG|MEMX|OCEA")

_FUTURE = re.compile(r"(\w+?)(?:[FGHJKMNQUVXZ]\d{1,2}|\.[cnv]\.0)")


def status_events(path: Path, symbols: Symbols, note: Callable[[str], None]) -> list[tuple[str, Event]]:
    metadata = next(records := _decode(path))
    mapped: dict[str, list[tuple[Any, Any, str]]] = {}
    for symbol, intervals in metadata.mappings.items():
        for interval in intervals:
            mapped.setdefault(interval["symbol"], []).append((interval["start_date"], interval["end_date"], symbol))
    announced: dict[int, str] = {}
    declared: dict[date, set[int]] = {}  # Levels seen each day. Every instrument repeats a market-wide halt.
    breakers: list[tuple[str, Event]] = []
    restrictions, flags = list[tuple[str, Event]](), _ShortSaleFlags()
    events, unfollowed = [], 0
    for number, record in enumerate(records, 1):
        if isinstance(record, dbn.SymbolMappingMsg):
            announced[record.instrument_id] = record.stype_out_symbol
        elif isinstance(record, dbn.StatusMsg):
            place = f"{path}: record {number}"
            try:
                time, day = (
                    Instant.parse(str(Instant(record.ts_event))),
                    Instant(record.ts_recv).to_datetime(UTC).date(),
                )
                listed = (name for start, end, name in mapped.get(str(record.instrument_id), ()) if start <= day < end)
                subject = _subject(announced.get(record.instrument_id) or next(listed, ""), metadata.dataset, symbols)
                unfollowed += subject is None
                if (level := market_wide_level(record)) and level not in declared.setdefault(day, set()):
                    declared[day].add(level)
                    breakers.append((place, OfficialBreaker(time=time, level=level)))
                events.append((place, _event(record, time, subject, metadata.dataset) if subject else Clock(time=time)))
                if subject and (restriction := flags.event(record.is_short_sell_restricted, time, subject)):
                    restrictions.append((place, restriction))
            except (ValueError, OverflowError) as error:
                raise InputError(f"{place}: {error}") from None
    halts = sum(isinstance(event, Halt) for _, event in events)
    others = f" {unfollowed:,} are of instruments that Halts does not follow." if unfollowed else ""
    note(f"{path}: {len(events):,} Databento status records, {halts:,} of them unscheduled halts.{others}")
    events.sort(key=lambda placed: placed[1].time)
    latest = {(event.subject, event.key): (at, event) for at, event in events if isinstance(event, Halt | Resume)}
    # A clock event makes the replay run on to the end of each pause that no record ends.
    ends = [(at, Clock(time=event.until)) for at, event in latest.values() if isinstance(event, Halt) and event.until]
    if ends:
        note(f"Warning: {path}: {len(ends):,} volatility pauses have no resumption, so each ends with its day")
    return sorted(breakers + restrictions + events + ends, key=lambda placed: placed[1].time)


class _ShortSaleFlags:
    """Turns the short-sale flag, which every status record repeats, into one event for each change and each day."""

    def __init__(self) -> None:
        self._calendar = Rulebook().calendar
        self._latest: dict[str, tuple[date, bool]] = {}

    def event(self, is_restricted: bool | None, time: Instant, subject: str) -> ShortRestriction | None:
        local = time.to_datetime(NEW_YORK)
        day, before = local.date(), self._latest.get(subject)
        if is_restricted is None or not subject.startswith(STOCK_PREFIX) or before == (day, is_restricted):
            return None
        self._latest[subject] = day, is_restricted
        if not is_restricted:
            return ShortRestriction(time=time, subject=subject, on=False)
        # The flag has no date. Nothing triggers before the open, so a flag that is set by then is the previous day's.
        is_carried_over = (local.hour, local.minute) < (9, 30)
        triggered = add_trading_days(self._calendar, day, -1) if is_carried_over else day
        return ShortRestriction(time=time, subject=subject, on=True, triggered=triggered)


def _decode(path: Path) -> Iterator[Any]:
    """Yield the file's metadata, then each record."""
    decoder, count = dbn.DBNDecoder(), 0
    with open_binary(path) as stream:
        while block := stream.read(BLOCK_BYTES):
            with damaged_as_error(path):
                records = decoder.write_and_decode(block)
            count += sum(isinstance(record, dbn.StatusMsg | dbn.Metadata) for record in records)
            if count > MAX_RECORDS:
                raise InputError(f"{path}: more than the limit of {MAX_RECORDS:,} status records")
            yield from records
    if decoder.buffer() or not count:
        raise InputError(f"{path}: the DBN data is cut short")


def _subject(symbol: str, dataset: str, symbols: Symbols) -> str | None:
    """The subject (venue, contract or stock) for a Databento symbol, or None if Halts does not follow it."""
    if is_security(symbol) or (dataset == "HALTS" and (symbol in VENUES or symbol in symbols.by_subject)):
        return symbol
    if dataset.startswith("GLBX"):
        future = _FUTURE.fullmatch(symbol)
        contract = symbols.contracts.get(symbols.by_name.get(future[1], "")) if future else None
        return contract.own_subject if contract else None
    is_named = symbol and not symbol.isdigit()  # Data requested by instrument id has a number in place of a ticker.
    return STOCK_PREFIX + symbol if is_named and STOCKS.match(dataset) else None


def market_wide_level(record: Any) -> int | None:
    return None if record.is_trading else MARKET_WIDE_LEVELS.get(int(record.reason))


def halt_reason(record: Any) -> str | None:
    """The reason for an unscheduled halt, or None if the record is not such a halt.

    CME reports a short pause as a pre-open caused by a market event, so the record's action alone is not enough.
    """
    stopped = record.action in STOPS or (record.is_trading is False and record.reason == dbn.StatusReason.MARKET_EVENT)
    if not stopped or record.reason == dbn.StatusReason.SCHEDULED:
        return None
    reason: str = getattr(record.reason, "name", "none").lower().replace("_", " ")
    return "regulatory" if reason == "none" else reason


def _event(record: Any, time: Instant, subject: str, dataset: str) -> Event:
    key = f"databento {record.instrument_id}"
    if reason := halt_reason(record):
        is_pause = is_volatility_pause(reason) or (record.action == dbn.StatusAction.PAUSE and not int(record.reason))
        # Only a stock's pause ends with its day. A file that Halts wrote is read back exactly as it was written.
        until = latest_end_of_pause(time) if is_pause and STOCKS.match(dataset) else None
        return Halt(time=time, subject=subject, key=key, reason=reason, until=until)
    if record.is_trading or (record.action == dbn.StatusAction.TRADING and record.is_trading is None):
        return Resume(time=time, subject=subject, key=key)
    return Clock(time=time)
