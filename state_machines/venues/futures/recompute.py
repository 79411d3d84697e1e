"""Runs a future's day again when NYSE's past is corrected, so that it ends in the state that it would have had."""

from msgspec import Struct
from msgspec.structs import replace

from state_machines.facts.tape import Tape
from state_machines.units import NEVER_NS
from state_machines.venues.breaches import Breach, Breaker, in_force
from state_machines.venues.futures.band import IN_BAND
from state_machines.venues.futures.limits import Moment
from state_machines.venues.futures.machine import Futures

OFF_LADDER = ("closed", *IN_BAND.split())


class _Stocks(Struct):
    breaker: Breaker | None = None


def recompute(futures: Futures, hits: list[Breach], now_ns: int) -> None:
    memory, stocks = futures.memory, _Stocks()
    past = Futures(futures.contract, Tape(), futures.references, stocks)
    past.memory.for_tomorrow = memory.from_yesterday
    past.begin(futures.day)

    def settle(time_ns: int) -> None:
        stocks.breaker = in_force(hits, time_ns)
        past.settle(time_ns)

    moments = [*memory.moments, Moment(now_ns, "clock")]
    for hit in hits:
        # Nobody will report the stocks' reopening after a halt that was over before we knew of it.
        moments += (
            Moment(hit.began_ns, "clock"),
            Moment(hit.ends_ns, "reopened" if hit.missed else "clock", hit.ends_ns),
        )
    for moment in sorted((each for each in moments if each.time_ns <= now_ns), key=lambda each: each.time_ns):
        while (due_ns := min((ns for ns, _ in past.timers() if ns > past.now_ns), default=NEVER_NS)) < moment.time_ns:
            settle(due_ns)
        settle(moment.time_ns)
        match moment.kind:
            case "offer":
                past.tape.last = moment.value
            case "reopened":
                past.report_reopening(1, moment.value or 0, moment.time_ns)
            case "override":
                past.override(moment.time_ns)
        settle(moment.time_ns)

    relived = replace(past.memory, moments=memory.moments)
    if futures.state in OFF_LADDER and past.state in OFF_LADDER:  # The night's own halts owe nothing to NYSE.
        night = ("halt_until_ns", "at_limit_on_first_check", "lookback", "moved_too_fast")
        futures.memory = replace(relived, **{name: getattr(memory, name) for name in night})
    else:
        futures.memory, futures.state = relived, past.state
