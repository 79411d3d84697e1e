"""`halts status` and `halts watch`: the commands that listen to a running service."""

import shlex
import textwrap
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Annotated
from zoneinfo import ZoneInfo

import typer
from msgspec.structs import replace
from typer import Argument, Option

from halts.cli import options
from halts.cli.live import stock_board
from halts.cli.printing import DEFAULT_ZONE, StreamFormat, as_row, note, print_outputs, timeline_in, width
from halts.cli.tables import print_structs
from halts.errors import HaltsError, InputError
from halts.output.stock_changes import StockChange, StockChanges
from halts.parsing import option, parse_zone, printable
from halts.store.keys import DEFAULT_NAMESPACE, Keys
from state_machines.decisions.decision import Decision
from state_machines.events import Side
from state_machines.status import Status
from state_machines.subjects import CLASS_PREFIX
from state_machines.symbols.spellings import readings, unadjusted
from state_machines.units import SECOND_NS, Price, price_decimal

if TYPE_CHECKING:
    from halts.cli.live.stock_client import StockClient
    from halts.client import Client

Subjects = Annotated[
    list[str] | None,
    Argument(metavar="[SUBJECT]...", help="Such as CME, STOCK:IBM, ESH0 or an option's OCC symbol. Default: all."),
]


@contextmanager
def _client(url: str | None, namespace: str) -> Iterator["StockClient"]:
    from halts.cli.live.stock_client import StockClient
    from halts.store.connection import redis_client
    from halts.store.discovery import find_redis
    from halts.store.sending import with_login

    url = find_redis(with_login(url))
    with redis_client(url) as redis:
        redis.get(Keys(namespace).heartbeat)  # Fail now if Redis is unreachable: Client would retry forever.
    client = StockClient(url, namespace=namespace)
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
    side: Annotated[Side | None, Option(help="The side of the order to check.")] = None,
    price: Annotated[str | None, Option("--price", metavar="PRICE", help="The order's price.")] = None,
    bid: Annotated[str | None, Option(metavar="PRICE", help="The national best bid, for a short sale.")] = None,
    market: Annotated[bool, Option("--market", help="The order is a market order.")] = False,
    strict: Annotated[bool, Option("--strict", help="Turn a yes with anything unchecked into unknown.")] = False,
    bands: options.Bands = False,
    restrictions: options.Restrictions = False,
) -> None:
    """Print the status of each venue and of each halted or restricted stock and class.

    For a name that you give, also print whether it may trade. If you describe an order, a data format has the
    decisions alone. Exits 1 if the service is silent.
    """
    has_order = market or strict or any(each is not None for each in (side, price, bid))
    if has_order and not subjects:
        raise InputError("an order needs a subject, as in: halts status STOCK:IBM --side buy")
    at_price, at_bid = (
        None if text is None else price_decimal(option(flag, Price.parse, text))
        for flag, text in (("--price", price), ("--bid", bid))
    )
    is_table, changes, sentences = form == "table", list[StockChange](), list[str]()
    with _client(redis, namespace) as client, client.start().published() as published:
        statuses = (
            [client.status(s, extended=extended) for s in subjects] if subjects else list(client.statuses().values())
        )
        decisions = [client.check(name, side, at_price, extended, at_bid, market, strict) for name in subjects or ()]
        heartbeat = client.heartbeat
        if heartbeat and (now := heartbeat.time):
            for name in subjects or ():
                changes += stock_board.of_named(
                    published, name, now, bands=bands or is_table, restrictions=restrictions or is_table
                )
            if not subjects:
                changes += stock_board.of_all(
                    published, now, bands=bands, restrictions=restrictions, limit_states=is_table
                )
                sentences += stock_board.summary(published, bands=not bands, restrictions=not restrictions)
    if heartbeat and heartbeat.time is None:
        note("The service is running, and has had no event yet.")
        return
    if is_table:
        zone = option("--show-tz", parse_zone, show_tz)
        rows = [*(_with_details(each, zone) for each in statuses), *map(as_row, changes)]
        for line in timeline_in(show_tz).render_board(rows, heartbeat.time if heartbeat else None):
            typer.echo(line)
        for sentence in sentences:
            typer.echo(textwrap.fill(printable(sentence), width(), break_on_hyphens=False))
        for name, decision in zip(subjects or (), decisions, strict=True):
            typer.echo(_verdict_line(name, decision, has_order))
    elif has_order:
        print_structs(decisions, Decision, form)
    else:
        print_outputs([*statuses, *changes], form, stock_columns=bands or restrictions)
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


def _verdict_line(name: str, decision: Decision, has_order: bool) -> str:
    estimate = " This rests on an estimate." * decision.estimated
    unchecked = f" Unchecked: {', '.join(decision.unchecked)}." * bool(has_order and decision.unchecked)
    return printable(f"May {name} trade? {decision.verdict.value.upper()}: {decision.text}{estimate}{unchecked}")


def watch(
    subjects: Subjects = None,
    redis: options.RedisUrl = None,
    namespace: options.Namespace = DEFAULT_NAMESPACE,
    form: Annotated[StreamFormat, Option("--format")] = "table",
    show_tz: options.ShowZone = DEFAULT_ZONE,
    bands: options.Bands = False,
    restrictions: options.Restrictions = False,
) -> None:
    """Print the present statuses, then each change as it comes. Silence is printed as unknown.

    The table always has short-sale restrictions, and the price bands of the stocks that you name.
    """
    if bands and form == "dbn":
        raise InputError("--bands: DBN's status records have no field for a price band")
    if form == "table":
        bands, restrictions = bands or bool(subjects), True
    with _client(redis, namespace) as client:
        names = [client.status(subject).subject for subject in subjects or ()]  # Raises for an invalid name.
        has_stocks = bands or restrictions
        stock_changes = StockChanges(bands=bands, restrictions=restrictions, names=names) if has_stocks else None
        changes = client.changes_with(stock_changes)
        client.start()
        if client.heartbeat is None:
            note("No heartbeat yet: every status is unknown until there is one.")
        wanted = (change for change in changes if not subjects or _matches_subjects(change, subjects, client))
        print_outputs(wanted, form, show_tz, live=True, stock_columns=has_stocks)


def _matches_subjects(change: Status | StockChange, subjects: list[str], client: "Client") -> bool:
    """Whether the change is for one of `subjects`, in any spelling, or for the root of an adjusted option class."""
    names = {each for name in subjects for each in readings(client.status(name).subject)}
    roots = {CLASS_PREFIX + unadjusted(name.removeprefix(CLASS_PREFIX)) for name in names if CLASS_PREFIX in name}
    return not (names | roots).isdisjoint(readings(change.subject))
