"""Records as Databento status messages. Each subject is an instrument, with the subject as its symbol."""

from collections.abc import Iterable, Iterator
from datetime import timedelta
from types import SimpleNamespace
from typing import Any

import databento_dbn as dbn
from databento_dbn import StatusAction, StatusReason, SType, TriState

from halts.output.codes import ascii_text, kind_of
from halts.output.stock_changes import RestrictionStatus, StockChange
from state_machines.status import Status
from state_machines.symbols.spellings import readings

DATASET = "HALTS"
MAX_SYMBOL_BYTES = 70

_FLAGS = {True: TriState.YES, False: TriState.NO, None: TriState.NOT_AVAILABLE}
_LEVELS = {
    1: StatusReason.MARKET_WIDE_HALT_LEVEL1,
    2: StatusReason.MARKET_WIDE_HALT_LEVEL2,
    3: StatusReason.MARKET_WIDE_HALT_LEVEL3,
}
_REASONS = {
    "volatility_pause": StatusReason.LULD_PAUSE,
    "news_pending": StatusReason.NEWS_PENDING,
    "news_out": StatusReason.NEWS_RELEASED,
    "information_requested": StatusReason.ADDITIONAL_INFORMATION_REQUESTED,
    "order_imbalance": StatusReason.ORDER_IMBALANCE,
    "regulatory": StatusReason.REGULATORY,
}


def dbn_file(records: Iterable[Status | StockChange]) -> Iterator[bytes]:
    """A historical DBN file. Its header lists every symbol, so nothing is yielded until the records end."""
    held = list(records)
    ids = {subject: number for number, subject in enumerate(dict.fromkeys(record.subject for record in held), 1)}
    span = (
        {"start_date": held[0].time.to_datetime().date(), "end_date": held[-1].time.to_datetime().date() + timedelta(1)}
        if held
        else {}
    )
    mappings: list[Any] = [
        SimpleNamespace(raw_symbol=_symbol(subject), intervals=[SimpleNamespace(symbol=str(number), **span)])
        for subject, number in ids.items()
    ]
    yield _metadata(held[0].time if held else 0, dbn.Schema.STATUS, symbols=list(map(_symbol, ids)), mappings=mappings)
    yield from _messages(held, ids)


def dbn_stream(records: Iterable[Status | StockChange]) -> Iterator[bytes]:
    """A live DBN stream, with each symbol announced before its first record. Mixed messages must name no schema."""
    yield _metadata(0, None)
    yield from _messages(records, {})


def _metadata(start_ns: int, schema: Any, **symbology: Any) -> bytes:
    return bytes(dbn.Metadata(DATASET, int(start_ns), SType.RAW_SYMBOL, SType.INSTRUMENT_ID, schema, **symbology))


def _symbol(subject: str) -> str:
    return ascii_text(subject)[:MAX_SYMBOL_BYTES]


def _messages(records: Iterable[Status | StockChange], ids: dict[str, int]) -> Iterator[bytes]:
    latest: dict[str, Status] = {}
    restricted: dict[tuple[str, ...], bool | None] = {}  # By readings, since a halt may spell its stock in any way.
    for record in records:
        if not isinstance(record, Status | RestrictionStatus):
            continue
        time_ns, symbol, raw = int(record.time), _symbol(record.subject), SType.RAW_SYMBOL
        if record.subject not in ids:
            ids[record.subject] = len(ids) + 1
            yield bytes(
                dbn.SymbolMappingMsg(0, len(ids), time_ns, raw, symbol, raw, symbol, time_ns, dbn.UNDEF_TIMESTAMP)
            )
        before = latest.get(record.subject)
        if isinstance(record, RestrictionStatus):
            restricted[readings(record.subject)] = record.short_restricted
            action, reason = StatusAction.SSR_CHANGE, StatusReason.NONE
            # A stock's own record shows only its own halt, so a stock with none is not thereby trading.
            trading = TriState.NO if before and before.state == "halted" else TriState.NOT_AVAILABLE
        else:
            action, reason = _codes(record, before)
            trading = {"open": TriState.YES, "unknown": TriState.NOT_AVAILABLE}.get(record.state, TriState.NO)
            latest[record.subject] = record
        flag = _FLAGS[restricted.get(readings(record.subject))]
        yield bytes(
            dbn.StatusMsg(
                0,
                ids[record.subject],
                time_ns,
                time_ns,
                action,
                reason,
                is_trading=trading,
                is_short_sell_restricted=flag,
            )
        )


def _codes(record: Status, before: Status | None) -> tuple[StatusAction, StatusReason]:
    if record.state == "closed":
        return StatusAction.CLOSE, StatusReason.SCHEDULED
    if record.state == "unknown":  # A reader would ignore the action "none", and keep trading.
        return StatusAction.NOT_AVAILABLE_FOR_TRADING, StatusReason.NONE
    if record.state == "open":
        if before and before.reason in ("circuit_breaker", "awaiting_reopen"):
            return StatusAction.TRADING, StatusReason.MARKET_WIDE_HALT_RESUMPTION
        opens = before is None or before.session != record.session
        return StatusAction.TRADING, StatusReason.SCHEDULED if opens else StatusReason.NONE
    if record.level:
        return StatusAction.HALT, _LEVELS.get(record.level, StatusReason.MARKET_EVENT)
    kind = kind_of(record) or record.reason or ""
    action = StatusAction.PAUSE if kind in ("volatility_pause", "limit") else StatusAction.HALT
    return action, _REASONS.get(kind, StatusReason.MARKET_EVENT)
