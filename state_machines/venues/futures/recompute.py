"""Runs a future's day again after NYSE's breaches are corrected, to find the state that it should be in."""

from msgspec import Struct
from msgspec.structs import replace

from state_machines.facts.tape import Tape
from state_machines.units import NEVER_NS
from state_machines.venues.breaches import Breach, Breaker, in_force
from state_machines.venues.futures.band import IN_BAND
from state_machines.venues.futures.limits import LadderInput
from state_machines.venues.futures.machine import Futures

OFF_LADDER = ("closed", *IN_BAND.split())


class _PastNyse(Struct):
    """Stands in for NYSE's machine at an earlier time of the day."""

    breaker: Breaker | None = None


def recompute(futures: Futures, breaches: list[Breach], now_ns: int) -> None:
    memory, nyse = futures.memory, _PastNyse()
    past = Futures(futures.contract, Tape(), futures.references, nyse)
    past.memory.for_tomorrow = memory.from_yesterday
    past.begin(futures.day)

    def settle(time_ns: int) -> None:
        nyse.breaker = in_force(breaches, time_ns)
        past.settle(time_ns)

    inputs = [*memory.inputs, LadderInput(now_ns, "clock")]
    for breach in breaches:
        # No reopening report will come for a halt that was learnt of after its end, so assume one.
        inputs += (
            LadderInput(breach.began_ns, "clock"),
            LadderInput(breach.ends_ns, "reopened" if breach.missed else "clock", breach.ends_ns),
        )
    for entry in sorted((each for each in inputs if each.time_ns <= now_ns), key=lambda each: each.time_ns):
        while (due_ns := min((ns for ns, _ in past.timers() if ns > past.now_ns), default=NEVER_NS)) < entry.time_ns:
            settle(due_ns)
        settle(entry.time_ns)
        match entry.kind:
            case "offer":
                past.tape.last = entry.value
            case "reopened":
                past.report_reopening(1, entry.value or 0, entry.time_ns)
            case "override":
                past.override(entry.time_ns)
        settle(entry.time_ns)

    recomputed = replace(past.memory, inputs=memory.inputs)
    if futures.state in OFF_LADDER and past.state in OFF_LADDER:  # Overnight halts do not depend on NYSE, so keep them.
        night = ("halt_until_ns", "at_limit_on_first_check", "lookback", "moved_too_fast")
        futures.memory = replace(recomputed, **{name: getattr(memory, name) for name in night})
    else:
        futures.memory, futures.state = recomputed, past.state
