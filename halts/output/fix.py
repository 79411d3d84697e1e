"""Records as FIX 4.4: TradingSessionStatus for a venue, and SecurityStatus for a contract, stock or class."""

from collections.abc import Iterable, Iterator
from enum import IntEnum

from simplefix import FixMessage

from halts.output.codes import ascii_text, kind_of
from halts.output.stock_changes import BandStatus, RestrictionStatus, StockChange
from state_machines.status import Status
from state_machines.subjects import CLASS_PREFIX, STOCK_PREFIX, VENUES, is_security
from state_machines.units import Instant


class Tag(IntEnum):
    BEGIN_STRING = 8
    MSG_SEQ_NUM = 34
    MSG_TYPE = 35
    SENDER_COMP_ID = 49
    SENDING_TIME = 52
    SYMBOL = 55
    TARGET_COMP_ID = 56
    TEXT = 58
    TRANSACT_TIME = 60
    SECURITY_TYPE = 167
    SECURITY_EXCHANGE = 207
    UNSOLICITED_INDICATOR = 325
    SECURITY_TRADING_STATUS = 326
    HALT_REASON = 327
    HIGH_PX = 332
    LOW_PX = 333
    TRADING_SESSION_ID = 336
    TRAD_SES_STATUS = 340
    TRAD_SES_OPEN_TIME = 342
    TRADING_SESSION_SUB_ID = 625
    SHORT_SALE_RESTRICTION = 1687  # From an extension of FIX 5.0, because FIX 4.4 has no such field.


SESSION_STATUS = {"unknown": 0, "halted": 1, "open": 2, "closed": 3}
SECURITY_STATUS = {"halted": 2, "resumed": 3, "open": 17, "closed": 18, "unknown": 20}
MARKET_IDENTIFIER_CODES = {"CME": "XCME", "CBOT": "XCBT"}  # From ISO 10383, as tag 207 requires.
TRADING_RANGE_INDICATION = 6
SHORT_SALE_RESTRICTIONS = {False: 0, True: 2, None: None}  # 2 is "not shortable at or below the best bid".
HALT_REASONS = {"news_pending": "P", "news_out": "D", "information_requested": "M", "order_imbalance": "I"}


def fix_messages(records: Iterable[Status | StockChange]) -> Iterator[bytes]:
    halted: set[str] = set()
    for number, record in enumerate(records, 1):
        fields: dict[Tag, object] = {
            Tag.BEGIN_STRING: "FIX.4.4",
            Tag.MSG_TYPE: "h" if record.subject in VENUES else "f",
            Tag.SENDER_COMP_ID: "HALTS",
            Tag.TARGET_COMP_ID: "SUBSCRIBER",
            Tag.MSG_SEQ_NUM: number,
            Tag.SENDING_TIME: _timestamp(record.time),
        }
        if isinstance(record, StockChange):
            fields |= _stock_change(record)
        else:
            fields |= _session(record) if record.subject in VENUES else _security(record, record.subject in halted)
            (halted.add if record.state == "halted" else halted.discard)(record.subject)
        fields[Tag.TEXT] = f"{record.text} [{record.rule}]" if record.rule else record.text
        message = FixMessage()
        for tag, value in fields.items():
            if value not in (None, ""):
                message.append_pair(int(tag), ascii_text(str(value)))
        yield message.encode()


def _session(record: Status) -> dict[Tag, object]:
    return {
        Tag.TRADING_SESSION_ID: record.subject,
        Tag.TRADING_SESSION_SUB_ID: None if record.classes is None else " ".join(["ONLY", *record.classes]),
        Tag.UNSOLICITED_INDICATOR: "Y",
        Tag.TRAD_SES_STATUS: SESSION_STATUS[record.state],
        Tag.TRAD_SES_OPEN_TIME: record.until and _timestamp(record.until),
    }


def _security(record: Status, was_halted: bool) -> dict[Tag, object]:
    exchange, _, symbol = record.subject.partition(":")
    is_future = not is_security(record.subject)
    return {
        Tag.SYMBOL: symbol,
        Tag.SECURITY_TYPE: "FUT" if is_future else "OPT" if record.subject.startswith(CLASS_PREFIX) else None,
        Tag.SECURITY_EXCHANGE: MARKET_IDENTIFIER_CODES[exchange] if is_future else None,
        Tag.TRADING_SESSION_ID: record.subject if is_future else None,
        Tag.UNSOLICITED_INDICATOR: "Y",
        Tag.SECURITY_TRADING_STATUS: SECURITY_STATUS[
            "resumed" if was_halted and record.state == "open" else record.state
        ],
        Tag.HALT_REASON: HALT_REASONS.get(kind_of(record) or ""),
        Tag.TRANSACT_TIME: _timestamp(record.time),
    }


def _stock_change(change: StockChange) -> dict[Tag, object]:
    fields: dict[Tag, object] = {Tag.SYMBOL: change.subject.removeprefix(STOCK_PREFIX)}
    if isinstance(change, RestrictionStatus):
        fields[Tag.SHORT_SALE_RESTRICTION] = SHORT_SALE_RESTRICTIONS[change.short_restricted]
    fields[Tag.UNSOLICITED_INDICATOR] = "Y"
    if isinstance(change, BandStatus):
        fields[Tag.SECURITY_TRADING_STATUS] = TRADING_RANGE_INDICATION
        fields |= {Tag.HIGH_PX: change.upper, Tag.LOW_PX: change.lower}
    return fields | {Tag.TRANSACT_TIME: _timestamp(change.time)}


def _timestamp(time: Instant) -> str:
    return f"{time.to_datetime():%Y%m%d-%H:%M:%S.%f}"[:-3]
