"""`halts why`: the decision about a subject at a past time, from a service's history or a replay, and the reason."""

from os import environ
from typing import TYPE_CHECKING, Annotated, Any, Literal
from zoneinfo import ZoneInfo

import typer
from typer import Argument, Option

from halts.cli import options
from halts.cli.printing import DEFAULT_ZONE, note
from halts.cli.sources import as_files, group_by_file, prior_closes
from halts.engine import codec
from halts.errors import InputError
from halts.history.history import History, explanation
from halts.history.typed_times import typed_time
from halts.parsing import option, parse_zone, printable
from halts.replay.replay import Replay
from halts.store.keys import DEFAULT_NAMESPACE
from state_machines.decisions.decision import Decision
from state_machines.decisions.order import checked_order
from state_machines.events import Rejected, Side
from state_machines.subjects import STOCK_PREFIX, VENUES
from state_machines.symbols.names import is_bare
from state_machines.units import Instant, Price, price_decimal

if TYPE_CHECKING:
    from halts.history.explanation import Explanation, Question

OUTSIDE_REPLAY = "no_heartbeat"  # The reason of a replay's decision at any time that its sources do not cover.


@options.with_file_options
def why(
    subject: Annotated[str, Argument(help="Such as NYSE, ESH0 or STOCK:IBM. A bare ticker is a stock.")],
    sources: Annotated[
        list[str] | None,
        Argument(metavar="[SOURCE...]", help="Ask about a replay of these bundled days or files, and not a service."),
    ] = None,
    at: Annotated[
        str, Option(metavar="TIME", help="Such as '10:31:07 last Tuesday'. New York's time, unless it has a zone.")
    ] = "now",
    side: Annotated[Side | None, Option()] = None,
    price: Annotated[str | None, Option(metavar="NUMBER")] = None,
    bid: Annotated[str | None, Option(metavar="NUMBER", help="The national best bid, for a short sale.")] = None,
    extended: Annotated[bool, Option("--extended", help="Count a stock's early and late sessions as open.")] = False,
    market: Annotated[bool, Option("--market", help="Ask about a market order.")] = False,
    strict: Annotated[bool, Option("--strict", help="A yes with anything unchecked is unknown.")] = False,
    data_dir: Annotated[str | None, Option(metavar="DIR", envvar="HALTS_DATA_DIR", help="As for serve.")] = None,
    namespace: options.Namespace = DEFAULT_NAMESPACE,
    rehearsal: Annotated[bool, Option("--rehearsal", help="Ask about a rehearsal, not the live service.")] = False,
    rules: options.Rules = None,
    prior_close: options.PriorCloses = None,
    reopen_delay: options.ReopenDelay = None,
    form: Annotated[Literal["table", "jsonl"], Option("--format")] = "table",
    show_tz: options.ShowZone = DEFAULT_ZONE,
    **file_options: Any,
) -> None:
    """Print the decision that subscribers were given at a past time, with the event behind it and who sent it.

    With sources, the decision is that of a replay, and a time with no date is on the replay's last trade date.
    """
    zone, time = option("--show-tz", parse_zone, show_tz), _instant(at)
    limit, best_bid = (text and option(flag, Price.parse, text) for flag, text in (("--price", price), ("--bid", bid)))
    name = STOCK_PREFIX + subject if is_bare(subject) and subject not in VENUES else subject
    order_price, order_bid = price_decimal(limit or None), price_decimal(best_bid or None)
    if sources:
        from halts.history.explanation import Question  # polars is slow to import.

        if rehearsal or data_dir not in (None, environ.get("HALTS_DATA_DIR")):
            raise InputError("--data-dir and --rehearsal choose a service's history, so they cannot go with sources")
        if at == "now":
            raise InputError("give the time in the replay to ask about, as in --at 10:31:07")
        with as_files(sources) as paths:
            closes, flags = prior_closes(prior_close), group_by_file(file_options, sources, paths)
            run = Replay(*paths, rules=rules, prior_close=closes, reopen_delay=reopen_delay, on_note=note, **flags)
            try:
                order = checked_order(side, order_price, order_bid, market)
                found, time = _in_replay(run, Question(name, order, extended, strict), at)
            except Rejected as error:
                raise InputError(str(error)) from None
    elif prior_close or reopen_delay or any(file_options.values()):
        raise InputError("the flags of a replay need a bundled day or a file, after the subject")
    else:
        history = History(data_dir, namespace=namespace, rules=rules, rehearsal=rehearsal or None)
        found = explanation(history, name, side, order_price, extended, order_bid, market, strict, at=time)
        for text in history.notes:
            note(text)
    if form == "jsonl":
        typer.echo(codec.encode(codec.decision_fields(found.decision) | {"at": time} | found.fields()))
        for since, decision in (*found.before, *found.after):
            typer.echo(codec.encode({"type": "change", "time": since} | codec.decision_fields(decision)))
    else:
        for line in _lines(found, time, zone):
            typer.echo(printable(line))


def _in_replay(replay: Replay, question: "Question", at: str) -> tuple["Explanation", Instant]:
    from halts.history.explanation import explain
    from halts.replay.explanation import ReplayedPast

    past = ReplayedPast(replay)
    time = _instant(at, past.last_noon_ns())
    found = explain(past, question, time, neighbours=2)
    if found.decision.reason == OUTSIDE_REPLAY:
        note("That time is before the replay's first event, or after its last trade date.")
    before, after = ([each for each in run if each[1].reason != OUTSIDE_REPLAY] for run in (found.before, found.after))
    return found._replace(before=before, after=after), time


def _instant(text: str, now_ns: int | None = None) -> Instant:
    return option("--at", lambda value: typed_time(value, now_ns, needs_clock=True), text)


def _lines(found: "Explanation", time: Instant, zone: ZoneInfo) -> list[str]:
    def when(time_ns: int) -> str:
        moment = Instant(time_ns).to_datetime(zone)
        return (
            f"{moment:%a %Y-%m-%d %H:%M:%S}"
            + f".{moment.microsecond // 1000:03}" * bool(moment.microsecond)
            + f" {moment:%Z}"
        )

    def change(since: Instant, decision: Decision) -> str:
        return f"{when(since)}  {decision.verdict.value}: {decision.text}"

    decision, cause = found.decision, found.cause
    limits = (decision.lower or decision.upper) and f"{decision.lower or 'none'} to {decision.upper or 'none'}"
    facts = [
        ("Rule", decision.rule),
        ("Kind", decision.kind),
        ("Until", decision.until and when(decision.until)),
        ("Next open", decision.next_open and when(decision.next_open)),
        ("Limits", limits),
        ("Unchecked", ", ".join(decision.unchecked)),
        ("Published", cause and when(cause.time)),
        ("Event", cause and (cause.event or "None was kept: a timer made the change, or the history began later.")),
        ("Sent by", found.event and (found.sender or "The event names no sender.")),
        *(("Before", change(*each)) for each in found.before),
        *(("After", change(*each)) for each in found.after),
    ]
    heading = f"{decision.subject} at {when(time)}: {decision.verdict.value}"
    return [heading, decision.text, "", *(f"{label + ':':<11}{text}" for label, text in facts if text)]
