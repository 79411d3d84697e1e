"""`halts send`: sends events to a running service, from the command line or from a file."""

import datetime
import getpass
import re
import sys
import uuid
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

from typer import Argument

from halts.cli import options
from halts.cli.printing import note, print_outputs
from halts.cli.sources import as_file
from halts.engine import codec
from halts.errors import InputError
from halts.store.keys import DEFAULT_NAMESPACE, Keys
from state_machines.events import Event, OperatorEvent, Reference, Watch
from state_machines.units import NEW_YORK, SECOND_NS, Duration, Instant, local_ns, quoted

# For each event type, the fields whose values may be given in order, without `FIELD=`.
POSITIONAL = {
    "reference": ("symbol", "price"),
    "price": ("symbol", "price"),
    "quote": ("symbol", "bid", "ask"),
    "reopened": ("weight",),
    "halt": ("subject",),
    "resume": ("subject",),
    "restrict_exercise": ("underlying",),
    "allow_exercise": ("underlying",),
    "breaker": ("level",),
    "void": ("level",),
    "watch": ("symbol", "stale_after_s"),
    "feed": ("name",),
    "band": ("subject", "lower", "upper"),
    "short_restriction": ("subject", "on"),
    "listing": ("subject", "tier", "leverage"),
    "check": ("subject", "side", "price"),
    "clock": (),
}
NULLABLE_PRICES = ("lower", "upper", "bid", "ask")
_FIELD = re.compile(r"[a-z_]*=")  # A name such as ES=F or STOCK:XYZ= is a value, and names no field.


def send(
    words: Annotated[
        list[str],
        Argument(metavar="TYPE [VALUE]... [FIELD=VALUE]...", help="Or a file of event lines, or - for standard input."),
    ],
    redis: options.RedisUrl = None,
    namespace: options.Namespace = DEFAULT_NAMESPACE,
) -> None:
    """Send an event, and wait until the service has applied it.

    \b
    halts send reference SPX PRICE
    halts send halt CBOE:CLASS reason="order imbalance" until=20m
    halts send breaker LEVEL began=HH:MM:SS
    halts send void LEVEL reason="bad print"
    halts send watch SPX LENGTH
    halts send reopened SHARE
    halts send band STOCK:SYMBOL LOWER|none UPPER|none
    halts send short_restriction STOCK:SYMBOL on|off
    halts send listing STOCK:SYMBOL TIER
    halts send price STOCK:SYMBOL PRICE conditions=LETTERS
    halts send check SUBJECT SIDE PRICE bid=PRICE
    """
    from halts.readers.event_files import EventFile
    from halts.store.connection import redis_client
    from halts.store.discovery import find_redis
    from halts.store.sending import Delivery, refusals, with_login

    with redis_client(find_redis(with_login(redis), patient=True)) as connection:
        delivery = Delivery(connection, Keys(namespace))
        delivery.heartbeat()  # Fail now if no service is running.
        if words[0] in codec.EVENT_TYPES:
            events = [_event(words[0], words[1:], delivery.now())]
        elif len(words) == 1 and (words[0] == "-" or Path(words[0]).exists()):
            with as_file(words[0]) as path:
                events = [event for _, event in EventFile(Path(path), note)]
        else:
            raise InputError(f"expected a file, or a type out of {', '.join(POSITIONAL)}, got {quoted(words[0])}")
        delivery.send([codec.encode(event) for event in events])
        causes, answers = delivery.confirm(), delivery.answers(events)
        effects = delivery.effects()
    print_outputs(answers, "table" if sys.stdout.isatty() else "jsonl")
    if causes := causes + refusals(answers):
        raise InputError(f"the service rejected {len(causes)} of {len(events)}: {causes[0]}")
    note(f"Applied {len(events)} event{'s' * (len(events) != 1)}.")
    for effect in effects:
        note(effect)


def _event(kind: str, words: list[str], now: Instant | None) -> Event:
    names, plain = POSITIONAL.get(kind, ()), [word for word in words if not _FIELD.match(word)]
    if len(plain) > len(names):
        raise InputError(
            f"{kind} takes {' '.join(names).upper() or 'no values'}, then FIELD=VALUE; got {quoted(plain[-1])}"
        )
    fields: dict[str, Any] = dict(zip(names, plain, strict=False)) | dict(
        word.split("=", 1) for word in words if _FIELD.match(word)
    )
    if now is None and "time" not in fields:
        raise InputError("that service takes its time from events, and has had none; add time=...")
    fields = {"type": kind, "time": str(now)} | fields
    for name in fields.keys() & {"levels", "covers"}:
        fields[name] = fields[name].split(",") if fields[name] else []
    fields |= {name: None for name in NULLABLE_PRICES if fields.get(name) in ("none", "null")}
    if fields.get("on") in ("on", "off"):
        fields["on"] = fields["on"] == "on"
    if kind == "check":
        fields.setdefault("id", f"check-{uuid.uuid4().hex[:12]}")
    for name in fields.keys() & {"began", "until"}:
        with suppress(ValueError):
            sent = Instant.parse(fields["time"])
            # A breaker's end may be corrected to a time that has passed, but a halt's end is always still to come.
            fields[name] = str(_parse_time(fields[name], sent, ahead=name == "until", upcoming=kind == "halt"))
    if fields.get("stale_after_s") == "off":
        fields["stale_after_s"] = None
    with suppress(ValueError):
        fields["stale_after_s"] = Duration.parse(fields.get("stale_after_s")) / SECOND_NS
    if issubclass(codec.EVENT_TYPES[kind], OperatorEvent | Reference | Watch):
        with suppress(OSError, KeyError):
            fields.setdefault("by", getpass.getuser())
    return codec.convert_event(fields, strict=False)


def _parse_time(text: str, now: Instant, *, ahead: bool, upcoming: bool) -> Instant:
    """Parse a New York time of day, or a duration.

    A duration counts forward from `now` if `ahead`, else back. A time of day is today's, unless it has passed and
    `upcoming` asks for the next one.
    """
    if re.fullmatch(r"[0-9]{1,2}:[0-9]{2}(:[0-9]{2}(\.[0-9]+)?)?", text):
        clock = datetime.time.fromisoformat("0" * (text[1] == ":") + text)
        day = now.to_datetime(NEW_YORK).date()
        if upcoming and local_ns(day, clock, NEW_YORK) <= now:
            day += datetime.timedelta(days=1)
        return Instant(local_ns(day, clock, NEW_YORK))
    return Instant(now + Duration.parse(text) * (1 if ahead else -1))
