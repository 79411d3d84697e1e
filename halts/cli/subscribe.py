"""`halts status` and `halts watch`: the commands that listen to a running service."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

from halts.cli import options
from halts.cli.printing import DEFAULT_ZONE, StreamFormat, note, print_outputs, timeline_in
from halts.errors import HaltsError
from halts.store.keys import DEFAULT_NAMESPACE, Keys
from state_machines.events import CLASS_PREFIX
from state_machines.status import Status
from state_machines.symbols.spellings import readings, unadjusted

if TYPE_CHECKING:
    from halts.client import Client

Subjects = Annotated[list[str] | None, Argument(metavar="[SUBJECT]...", help="Such as CME or STOCK:IBM. Default: all.")]


@contextmanager
def _client(url: str | None, namespace: str) -> Iterator["Client"]:
    from halts.client import Client
    from halts.store.connection import reaching
    from halts.store.discovery import find_redis

    url = find_redis(url)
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
    """Print the status of each venue and of each halted stock and class. Exits 1 if the service is silent."""
    with _client(redis, namespace) as client:
        client.start()
        statuses = (
            [client.status(s, extended=extended) for s in subjects] if subjects else list(client.statuses().values())
        )
        heartbeat = client.heartbeat
    if heartbeat and heartbeat.time is None:
        note("The service is running, and has had no event yet.")
        return
    if form == "table":
        for line in timeline_in(show_tz).render_board(statuses, heartbeat.time if heartbeat else None):
            typer.echo(line)
    else:
        print_outputs(statuses, form)
    if heartbeat and heartbeat.drill:
        note(f"This is a drill, and not the real market. Its clock says {heartbeat.time}.")
    if heartbeat and heartbeat.stale:
        note(f"Stale feeds: {', '.join(heartbeat.stale)}. A stock with no halt here may have one.")
        note("If a list is no longer followed: halts send feed NAME retired=true")
    if heartbeat is None:
        raise HaltsError(f"no heartbeat: no service is running in the namespace {namespace}, or it is behind")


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
