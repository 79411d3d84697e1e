"""`halts send`."""

import getpass
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

from typer import Argument

from halts.cli import options
from halts.cli.printing import note, print_outputs
from halts.cli.sources import as_file
from halts.engine import wire
from halts.errors import InputError
from halts.store.keys import DEFAULT_NAMESPACE, Keys
from state_machines.events import Event, Halt, OperatorEvent, Reference, Resume
from state_machines.units import Duration, Instant, quoted

# The fields that `halts send` takes by position.
POSITIONAL = {
    "reference": ("symbol", "price"),
    "price": ("symbol", "price"),
    "quote": ("symbol", "bid", "ask"),
    "reopened": ("weight",),
    "halt": ("subject",),
    "resume": ("subject",),
    "restrict_exercise": ("underlying",),
    "allow_exercise": ("underlying",),
    "feed": ("name",),
    "clock": (),
}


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
    halts send reference SPX 2972.37
    halts send halt CBOE:OEX reason="order imbalance" until=20m
    halts send resume NYSE override=true reason="bad print"
    halts send reopened 0.6
    """
    from halts.readers.event_files import EventFile
    from halts.store.connection import reaching
    from halts.store.discovery import find_redis
    from halts.store.sending import Sender, refusals

    with reaching(find_redis(redis, patient=True)) as connection:
        sender = Sender(connection, keys := Keys(namespace))
        heartbeat = sender.heartbeat()
        if words[0] in wire.EVENT_TYPES:
            now = Instant(time.time_ns()) if heartbeat.clock == "wall" else heartbeat.time
            events = [_event(words[0], words[1:], now)]
        elif len(words) == 1 and (words[0] == "-" or Path(words[0]).exists()):
            with as_file(words[0]) as path:
                events = [event for _, event in EventFile(Path(path), note)]
        else:
            raise InputError(f"expected a file, or a type out of {', '.join(POSITIONAL)}, got {quoted(words[0])}")
        subject = events[0].subject if len(events) == 1 and isinstance(events[0], Halt | Resume) else None
        subject = heartbeat.contracts.get(subject or "", subject)
        before = subject and connection.hget(keys.status, subject)
        sender.send([wire.encode(event) for event in events])
        causes, answers = sender.confirm(), sender.answers(events)
        after = subject and connection.hget(keys.status, subject)
    print_outputs(answers, "table" if sys.stdout.isatty() else "jsonl")
    if causes := causes + refusals(answers):
        raise InputError(f"the service rejected {len(causes)} of {len(events)}: {causes[0]}")
    note(f"Applied {len(events)} event{'s' * (len(events) != 1)}.")
    if subject:
        note(_effect(subject, before, after, resuming=isinstance(events[0], Resume)))


def _effect(subject: str, before: Any, after: Any, *, resuming: bool) -> str:
    """An operator must not walk away believing in a change that did not happen."""
    if after is None:
        return f"Nothing changed: {subject} was not halted. Names are case-sensitive."
    status = wire.decode_status(after)
    if resuming and status.state == "halted":
        by_rule = status.reason not in ("regulatory", "discretionary")
        return f"{subject} is still halted" + (", by rule; override=true ends that." if by_rule else f": {status.text}")
    return f"{'Nothing changed: ' * (after == before)}{subject} is {status.state}."


def _event(kind: str, words: list[str], now: Instant | None) -> Event:
    names, plain = POSITIONAL.get(kind, ()), [word for word in words if "=" not in word]
    if len(plain) > len(names):
        raise InputError(
            f"{kind} takes {' '.join(names).upper() or 'no values'}, then FIELD=VALUE; got {quoted(plain[-1])}"
        )
    fields: dict[str, Any] = dict(zip(names, plain, strict=False)) | dict(
        word.split("=", 1) for word in words if "=" in word
    )
    if now is None and "time" not in fields:
        raise InputError("that service takes its time from events, and has had none; add time=...")
    fields = {"type": kind, "time": str(now)} | fields
    if "levels" in fields:
        fields["levels"] = fields["levels"].split(",")
    with suppress(ValueError):
        fields["until"] = str(Instant(Instant.parse(fields["time"]) + Duration.parse(fields.get("until"))))
    if issubclass(wire.EVENT_TYPES[kind], OperatorEvent | Reference):
        with suppress(OSError, KeyError):
            fields.setdefault("by", getpass.getuser())
    return wire.convert_event(fields, strict=False)
