"""Events and records as lines of JSON."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from decimal import Decimal
from functools import cache, lru_cache
from typing import Any, Union, get_args

import msgspec

from halts.allocation.events import AnyRequest, Malformed
from halts.engine.coercion import coerced
from halts.parsing import from_text, place_and_cause, printable, to_text
from state_machines.decisions.decision import Decision
from state_machines.events import Check, Event, Exercise, Id, MarketEvent, Rejected, Tick, check_name
from state_machines.status import Status
from state_machines.stock_record import StockRecord
from state_machines.units import Instant, Price, nanoseconds_of, price_text, time_text

RECORD_VERSION = 1
STOCK_RECORD_VERSION = 1
ARCHIVE_START = b'{"type":"archive",'  # The first bytes of a service's archive.
MAX_LINE_BYTES = 64 * 1024
NOT_UNICODE = "the event holds text that is not valid Unicode"

AnyEvent = MarketEvent | AnyRequest
REQUESTS = (Exercise, Check, *get_args(AnyRequest))
EVENT_TYPES: dict[str, type[Event]] = {
    kind.__struct_config__.tag: kind for kind in get_args(AnyEvent) if kind is not Malformed
}
_ALWAYS_ANSWERED = {kind.__struct_config__.tag for kind in get_args(AnyRequest)}

# An answer to a request, or a fill, ready to be written as JSON.
Answer = dict[str, Any]
Output = Status | StockRecord | Answer

_COMMON = ("seq", "time", "subject", "state", "reason", "level", "until", "rest_of_day", "rule", "text")
_FUTURES = ("session", "limit_percent", "limit_down", "limit_up", "at_limit", "watch_until")
_FIELDS = {
    "NYSE": (*_COMMON, "session", "index", "triggers", "levels_reached", "collar"),
    "CME": (*_COMMON, *_FUTURES, "second_day", "settlement_floor"),
    "CBOT": (*_COMMON, *_FUTURES),
    "CBOE": (*_COMMON, "session", "index_exercise", "classes"),
    "CBOE:": (*_COMMON, "index_exercise", "equity_exercise"),
    "STOCK:": _COMMON,
}
_WHEN_SET = (
    *("detail", "price", "window", "uncertainty_s", "by", "override", "extended", "extended_reason"),
    *("stale_feed", "stale_cause", "suspect", "reference_derived", "advice", "kind", "began", "estimated"),
)


class _Heading(msgspec.Struct):
    """The fields of a malformed request that are needed to answer it."""

    type: str
    id: Id
    time: Instant
    received: Instant | None = None
    option_class: Any = msgspec.field(name="class", default=None)


class _PlainTick(msgspec.Struct, tag_field="type", tag="price", forbid_unknown_fields=True, gc=False):
    """A `price` event with its fields still unparsed. Most ticks change no status, and so never need a full `Tick`."""

    time: str
    symbol: str
    price: str | float


def _as_text(value: Any) -> str:
    """`to_text`, with a short path for times and prices, of which a band's event and record have seven."""
    kind = type(value)
    return price_text(value) if kind is Price else time_text(value) if kind is Instant else to_text(value)


encode = msgspec.json.Encoder(enc_hook=_as_text).encode
_decimal = lru_cache(maxsize=8192)(Decimal)
_decode_event = msgspec.json.Decoder(AnyEvent, dec_hook=from_text, float_hook=_decimal).decode
_PlainOrOther: Any = Union[_PlainTick, *(kind for kind in get_args(AnyEvent) if kind is not Tick)]
# The fast decoder raises for any line that needs coercion or an error message. `decode_event` handles those.
_decode_quickly = msgspec.json.Decoder(_PlainOrOther, dec_hook=from_text, float_hook=_decimal).decode
_decode_any = msgspec.json.Decoder(float_hook=Decimal).decode
decode_stock = msgspec.json.Decoder(StockRecord, dec_hook=from_text).decode
_STOCK_START = b'{"type":"stock","v":%d,' % STOCK_RECORD_VERSION
_decode_status = msgspec.json.Decoder(Status, dec_hook=from_text).decode


@lru_cache(maxsize=8192)
def _plain_price(written: str | float) -> int:
    """Raises ValueError if the price has so many digits that a float may have rounded it."""
    if len(str(written)) > 14:
        raise ValueError("too many digits")
    return int(Price.parse(written))


def is_filler(line: bytes) -> bool:
    """Whether the line is blank or a comment."""
    return (start := line.lstrip()[:2]) in (b"", b"//") or start[0] == ord("#")


def check_length(line: bytes | str) -> None:
    if len(line) > MAX_LINE_BYTES:
        raise Rejected(f"the event is longer than the limit of {MAX_LINE_BYTES:,} bytes")


def decode_event(line: bytes | str) -> Event:
    check_length(line)
    try:
        event: Event = _decode_event(line)
    except msgspec.ValidationError as error:
        return _retry_coerced(error, lambda: _decode_any(line))
    except (msgspec.DecodeError, UnicodeError, RecursionError, ArithmeticError) as error:
        cause = {msgspec.DecodeError: str(error), RecursionError: "it is nested too deeply"}.get(type(error))
        cause = cause or ("it is not UTF-8" if isinstance(error, UnicodeError) else "a number is out of range")
        raise Rejected(f"not a JSON event: {printable(cause.removeprefix('JSON is malformed: '))}") from None
    return event


def decode_unless_quiet(line: bytes | str, apply_if_quiet: Callable[[str, int, int], bool]) -> Event | None:
    """Decode the line, or return None if it is a plain tick that `apply_if_quiet(symbol, time_ns, price)` applied."""
    try:
        read = _decode_quickly(line) if len(line) <= MAX_LINE_BYTES else None
        if type(read) is _PlainTick:
            if apply_if_quiet(read.symbol, nanoseconds_of(read.time), _plain_price(read.price)):
                return None
            read = None
    except (ValueError, RecursionError, ArithmeticError):
        read = None
    return read or decode_event(line)


def convert_event(fields: Mapping[str, Any], *, strict: bool = True) -> Event:
    """Make an event from a mapping. Unless `strict`, numbers and booleans may be given as text."""
    try:
        event: Event = msgspec.convert(fields, AnyEvent, strict=strict, dec_hook=from_text)
    except msgspec.ValidationError as error:
        if not strict:  # A person typed these fields, and can correct them at once.
            raise _invalid(error) from None
        return _retry_coerced(error, lambda: dict(fields))
    except UnicodeError:
        raise Rejected(NOT_UNICODE) from None
    except RecursionError:
        raise Rejected("the event is nested too deeply") from None
    except (ValueError, ArithmeticError) as error:  # Such as a Decimal that no float can hold.
        raise Rejected(printable(str(error))) from None
    return event


def _retry_coerced(error: msgspec.ValidationError, read_fields: Callable[[], Any]) -> Event:
    """Retry a refused event with its values coerced. Coercion is slow, so it runs only after strict decoding fails."""
    fields = None
    try:
        fields = read_fields()
        if isinstance(fields, dict) and (tag := str(fields.get("type")).lower()) in EVENT_TYPES:
            fields = coerced(fields | {"type": tag}, _shape_of(tag))
            event: Event = msgspec.convert(fields, AnyEvent, dec_hook=from_text)
            return event
    except msgspec.ValidationError as remaining:
        error = remaining
    except (ValueError, RecursionError, ArithmeticError):
        pass
    return _malformed(error, fields)


@cache
def _shape_of(tag: str) -> msgspec.inspect.Type:
    return msgspec.inspect.type_info(EVENT_TYPES[tag])


def _malformed(error: msgspec.ValidationError, fields: Any) -> Malformed:
    """Wrap an invalid request that has a usable id and time, so that it gets an answer. Raises Rejected otherwise."""
    heading, rejection = None, _invalid(error)
    with suppress(ValueError, RecursionError, ArithmeticError):
        heading = msgspec.convert(fields, _Heading, dec_hook=from_text)
    if heading is None or heading.type not in _ALWAYS_ANSWERED:
        raise rejection from None
    request = Malformed(time=heading.time, id=heading.id, received=heading.received, cause=str(rejection))
    if isinstance(heading.option_class, str):
        with suppress(Rejected):
            check_name(heading.option_class, "a class")
            request.option_class = heading.option_class
    return request


def _invalid(error: msgspec.ValidationError) -> Rejected:
    place, cause = place_and_cause(error)
    if place == "type":
        cause += f"; the types are {', '.join(EVENT_TYPES)}"
    return Rejected(f"{place}: {cause}" if place else cause)


def fields_of(output: Output) -> dict[str, Any]:
    """The output's JSON fields. A record has every field defined for its kind of subject, even those that are null."""
    if isinstance(output, dict):
        return output
    if isinstance(output, StockRecord):
        fields: dict[str, Any] = msgspec.json.decode(encode_stock(output))
        return fields
    prefix, colon, _ = output.subject.partition(":")
    names = _FIELDS.get(prefix + colon) or _FIELDS[prefix]  # A contract has the same fields as its exchange.
    fields = {"type": "status", "v": RECORD_VERSION} | {name: getattr(output, name) for name in names}
    return fields | {name: value for name in _WHEN_SET if (value := getattr(output, name)) is not None}


def encode_output(output: Output) -> bytes:
    return encode_stock(output) if isinstance(output, StockRecord) else encode(fields_of(output))


@lru_cache(maxsize=512)  # The service encodes each record for its history, and again for its subscribers.
def encode_stock(record: StockRecord) -> bytes:
    """A stock record leaves out every field that has its default, since thousands may be written at once."""
    return _STOCK_START + encode(record)[1:]


def decision_fields(decision: Decision) -> dict[str, Any]:
    """A decision as plain JSON values."""
    fields: dict[str, Any] = msgspec.json.decode(encode(decision))
    return fields


def decode_status(line: bytes | str) -> Status:
    return _decode_status(line)
