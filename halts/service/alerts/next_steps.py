"""The next step that each alert names. A command comes last, so that it can be copied to the end of the line."""

import shlex

from halts.store.connection import Redis
from state_machines.status import Alert, AlertKind

_SET_REFERENCE = "halts send reference {subject} PRICE"
# For each kind of alert, what to do, and the command that does it. docs/runbook.md has the same advice at length.
STEPS: dict[AlertKind, tuple[str, str | None]] = {
    "halt": ("Compare it with the exchange's notice, and follow it with", "halts status {subject}"),
    "halt_over": ("Check the state before you trade", "halts status {subject}"),
    "near_level": ("Check the reference and the feed now", "halts status {subject}"),
    "limit": ("A halt may follow, so keep an eye on it with", "halts status {subject}"),
    "stale_feed": ("Find the cause in the feed's log, or start another feed. To see what is unknown", "halts status"),
    "fresh_feed": ("Check that every venue is known again", "halts status"),
    "suspect": ("If the exchanges have not halted, take the level back", "halts send void LEVEL"),
    "no_reference": ("Look up the published close, and send it", _SET_REFERENCE),
    "reference": ("Look up the published close, and send it", _SET_REFERENCE + " force=true"),
    "missed_halt": ("Enter the exchanges' own start from their notice", "halts send breaker LEVEL began=TIME"),
    "breaker": ("Send it again with the right start", "halts send breaker LEVEL began=TIME"),
    "roll": ("If no feed supplies that reference, send it", _SET_REFERENCE + " force=true"),
    "feeds_disagree": ("Find out from a third source which feed is wrong, and stop that feed", None),
    "disk": ("Do not stop the service until there is room", None),
    "leader": ("Check that every venue is known", "halts status"),
    "no_leader": ("Check that Redis answers, and that the service is running", None),
    "limit_over": ("Nothing needs doing", None),
    "suspect_over": ("Nothing needs doing", None),
    "no_reference_over": ("Nothing needs doing", None),
    "disk_over": ("Nothing needs doing", None),
}


def next_step(alert: Alert, flags: str) -> str:
    """`flags` direct the step's command to the service that raises the alert."""
    advice, command = STEPS[alert.kind]
    return (
        f"{advice}: {command.format(subject=shlex.quote(alert.subject))} {flags}".strip() if command else f"{advice}."
    )


def flags_for(namespace: str, address: str, redis: Redis) -> str:
    """`address` is the Redis URL without its secrets, or "embedded", in which case `redis` knows the port."""
    if address == "embedded":
        address = "redis://{host}:{port}".format_map(redis.get_connection_kwargs())
    return shlex.join(["--namespace", namespace, *["--redis", address] * ("://" in address)])
