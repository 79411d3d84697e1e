"""`halts status` and `halts watch`: the commands that listen to a running service."""

import shlex
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Annotated
from zoneinfo import ZoneInfo

import typer
from msgspec.structs import replace
from typer import Argument, Option

from halts.cli import options
from halts.cli.printing import DEFAULT_ZONE, StreamFormat, note, print_outputs, timeline_in
from halts.errors import HaltsError
from halts.parsing import option, parse_zone, printable
from halts.store.keys import DEFAULT_NAMESPACE, Keys
from state_machines.decisions.decision import Decision
from state_machines.events import CLASS_PREFIX
from state_machines.status import Status
from state_machines.symbols.spellings import readings, unadjusted
from state_machines.units import SECOND_NS

if TYPE_CHECKING:
    from halts.client import Client

Subjects = Annotated[
    list[str] | None,
    Argument(metavar="[SUBJECT]...", help="Such as CME, STOCK:IBM, ESH0 or an option's OCC symbol. Default: all."),
]


@contextmanager
def _client(url: str | None, namespace: str) -> Iterator["Client"]:
    from halts.client import Client
    from halts.store.connection import reaching
    from halts.store.discovery import find_redis
    from halts.store.sending import with_login

    url = find_redis(with_login(url))
    with reaching(url) as redis:
        redis.get(Keys(namespace).heartbeat)  # Fail now if Redis is unreachable: Client would retry forever.
    client = Client(url, namespace=namespace)
    try:
        yield client
    finally:
        client.close()


def status(
    subjects: Subjects = None,
    redis: options.RedisUrl = None,
    namespace: options.Namespace = DEFAULT_NAMESPACE,
    form: options.TableFormat = "table",
    show_tz: options.ShowZone = DEFAULT_ZONE,
    extended: Annotated[
        bool, Option("--extended", help="For a named stock, count its extended hours as open.")
    ] = False,
) -> None:
    """Print the status of each venue and of each halted or restricted stock and class.

    For a name that you give, also print whether it may trade. Exits 1 if the service is silent.
    """
    with _client(redis, namespace) as client:
        client.start()
        statuses = (
            [client.status(s, extended=extended) for s in subjects] if subjects else list(client.statuses().values())
        )
        decisions = [client.check(name, extended=extended) for name in subjects or ()]
        heartbeat = client.heartbeat
    if heartbeat and heartbeat.time is None:
        note("The service is running, and has had no event yet.")
        return
    if form == "table":
        zone = option("--show-tz", parse_zone, show_tz)
        rows = [_with_details(each, zone) for each in statuses]
        for line in timeline_in(show_tz).render_board(rows, heartbeat.time if heartbeat else None):
            typer.echo(line)
        for name, decision in zip(subjects or (), decisions, strict=True):
            typer.echo(_verdict_line(name, decision))
    else:
        print_outputs(statuses, form)
    if heartbeat and heartbeat.drill:
        note(f"This is a drill, and not the real market. Its clock says {heartbeat.time}.")
    if heartbeat and heartbeat.stale:
        from halts.store.connection import redacted

        note(f"Stale feeds: {', '.join(heartbeat.stale)}. A stock with no halt here may have one.")
        flags = shlex.join(["--namespace", namespace, *(["--redis", redacted(redis)] if redis else [])])
        note(f"If a list is no longer followed: halts send feed NAME retired=true {flags}")
    if heartbeat is None:
        raise HaltsError(f"no heartbeat: no service is running in the namespace {namespace}, or it is behind")


def _with_details(status: Status, zone: ZoneInfo) -> Status:
    """Add to the status's text the facts that the sentence on its last change may leave out."""
    sentences = [status.text]
    if status.began and status.time - status.began >= SECOND_NS:
        sentences.append(f"The halt began at {status.began.to_datetime(zone):%Y-%m-%d %H:%M:%S}.")
    if status.subject.startswith(CLASS_PREFIX) and status.equity_exercise == "restricted":
        # An open class shows its venue's sentence, which says nothing about the class.
        sentences[0] *= status.state != "open"
        sentences += ["Exercise is restricted."] * ("is restricted" not in sentences[0])
    elif status.subject == "CBOE" and status.index_exercise == "restricted" and "is restricted" not in status.text:
        sentences.append("Exercise of American-style index options is restricted.")
    return replace(status, text=" ".join(filter(None, sentences)))


def _verdict_line(name: str, decision: Decision) -> str:
    return printable(f"May {name} trade? {decision.verdict.value.upper()}: {decision.text}")


def watch(
    subjects: Subjects = None,
    redis: options.RedisUrl = None,
    namespace: options.Namespace = DEFAULT_NAMESPACE,
    form: Annotated[StreamFormat, Option("--format")] = "table",
    show_tz: options.ShowZone = DEFAULT_ZONE,
) -> None:
    """Print the present statuses, then each change as it comes. Silence is printed as unknown."""
    with _client(redis, namespace) as client:
        for subject in subjects or ():
            client.status(subject)  # Raises if the subject's name is invalid.
        changes = client.changes()
        client.start()
        if client.heartbeat is None:
            note("No heartbeat yet: every status is unknown until there is one.")
        wanted = (change for change in changes if not subjects or _matches_subjects(change, subjects, client))
        print_outputs(wanted, form, show_tz, live=True)


def _matches_subjects(change: Status, subjects: list[str], client: "Client") -> bool:
    """Whether the change is for one of `subjects`, in any spelling, or for the root of an adjusted option class."""
    names = {each for name in subjects for each in readings(client.status(name).subject)}
    roots = {CLASS_PREFIX + unadjusted(name.removeprefix(CLASS_PREFIX)) for name in names if CLASS_PREFIX in name}
    return not (names | roots).isdisjoint(readings(change.subject))
