"""Records as Databento status messages. Each subject is an instrument, with the subject as its symbol."""

from collections.abc import Iterable, Iterator
from datetime import timedelta
from types import SimpleNamespace
from typing import Any

import databento_dbn as dbn
from databento_dbn import StatusAction, StatusReason, SType, TriState

from halts.output.codes import ascii_text, kind_of
from state_machines.status import Status

DATASET = "HALTS"
MAX_SYMBOL_BYTES = 70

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


def dbn_file(records: Iterable[Status]) -> Iterator[bytes]:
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


def dbn_stream(records: Iterable[Status]) -> Iterator[bytes]:
    """A live DBN stream, with each symbol announced before its first record. Mixed messages must name no schema."""
    yield _metadata(0, None)
    yield from _messages(records, {})


def _metadata(start_ns: int, schema: Any, **symbology: Any) -> bytes:
    return bytes(dbn.Metadata(DATASET, int(start_ns), SType.RAW_SYMBOL, SType.INSTRUMENT_ID, schema, **symbology))


def _symbol(subject: str) -> str:
    return ascii_text(subject)[:MAX_SYMBOL_BYTES]


def _messages(records: Iterable[Status], ids: dict[str, int]) -> Iterator[bytes]:
    latest: dict[str, Status] = {}
    for record in records:
        time_ns, symbol, raw = int(record.time), _symbol(record.subject), SType.RAW_SYMBOL
        if record.subject not in ids:
            ids[record.subject] = len(ids) + 1
            yield bytes(
                dbn.SymbolMappingMsg(0, len(ids), time_ns, raw, symbol, raw, symbol, time_ns, dbn.UNDEF_TIMESTAMP)
            )
        action, reason = _codes(record, latest.get(record.subject))
        trading = {"open": TriState.YES, "unknown": TriState.NOT_AVAILABLE}.get(record.state, TriState.NO)
        latest[record.subject] = record
        yield bytes(dbn.StatusMsg(0, ids[record.subject], time_ns, time_ns, action, reason, is_trading=trading))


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
