"""Turns the halts in a list into halt, resume and breaker events."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

from halts.readers.halt_lists.halts import ListedHalt
from state_machines.events import Clock, Event, Halt, OfficialBreaker, Resume
from state_machines.subjects import STOCK_PREFIX
from state_machines.units import NEW_YORK


def events_of(halts: Iterable[ListedHalt]) -> list[tuple[str, Event]]:
    """Convert halts, sorted by start, to (place, event) pairs.

    Each halt has its own key, so overlapping halts end separately and a revised row updates the right halt.
    """
    events: list[tuple[str, Event]] = []
    unended: dict[object, list[ListedHalt]] = defaultdict(list)
    declared: set[tuple[int, int]] = set()
    for halt in halts:
        # A list may repeat a market-wide halt for every stock, each with its own resumption time.
        if halt.level and (_date_of(halt), halt.level) not in declared:
            declared.add((_date_of(halt), halt.level))
            until = None if halt.symbol else halt.end
            events.append(
                (halt.place, OfficialBreaker(time=halt.start, level=halt.level, began=halt.start, until=until))
            )
        if not halt.symbol:
            continue
        subject, earlier = STOCK_PREFIX + halt.symbol, unended[halt.security]
        event = Halt(time=halt.start, subject=subject, key=halt.key, reason=halt.reason, until=halt.until)
        # A stream's resumption must not end a halt whose start is a guess, since that halt may be a later one.
        event.via = None if halt.guessed or halt.deleted else "list"
        events.append((halt.place, event))
        # End superseded halts after the new halt begins, so that the stock never shows as open in between.
        for old in earlier[:]:
            if old.until is not None and old.until <= halt.start:
                earlier.remove(old)
            elif _supersedes(halt, old):
                events.append((halt.place, Resume(time=halt.start, subject=STOCK_PREFIX + old.symbol, key=old.key)))
                earlier.remove(old)
        if halt.end is None:
            earlier.append(halt)
    return events


def _supersedes(halt: ListedHalt, old: ListedHalt) -> bool:
    """Whether `halt` supersedes `old`, an earlier halt of the same stock that has no resumption time.

    If the start of `old` was guessed, `old` may really be the later halt. A same-day halt with a resumption time must
    therefore not end it. Any later halt supersedes a volatility pause: the stock either traded in between, or stayed
    halted for the later halt's reason.
    """
    if old.is_unresumed_pause and not old.guessed:
        return True
    return old.continued or (old.guessed and halt.end is None) or _date_of(old) < _date_of(halt)


def _date_of(halt: ListedHalt) -> int:
    return halt.start.to_datetime(NEW_YORK).toordinal()


def timeline(halts: Sequence[ListedHalt]) -> list[tuple[str, Event]]:
    """The events for a replay. A final clock event makes the replay run on to the last resumption."""
    events = events_of(halts)
    resumed = {(event.subject, event.key) for _, event in events if isinstance(event, Resume)}
    running = (halt for halt in halts if not resumed or (STOCK_PREFIX + halt.symbol, halt.key) not in resumed)
    ends = [(halt.until, halt.place) for halt in running if halt.until]
    return [*events, *((place, Clock(time=end)) for end, place in sorted(ends)[-1:])]
