"""Guards against a leap of years between two rows, which is usually a mistyped date."""

from collections.abc import Iterable, Iterator

from halts.errors import InputError
from state_machines.events import Event
from state_machines.units import HOUR_NS, chicago_date

LONG_WAIT_NS = 300 * 24 * HOUR_NS
LONGEST_LEAP_NS = 2 * 366 * 24 * HOUR_NS


def check_leap(place: str, time_ns: int, earlier_place: str, earlier_ns: int) -> None:
    if abs(time_ns - earlier_ns) > LONGEST_LEAP_NS:
        raise InputError(
            f"{place}: {chicago_date(time_ns)} is over two years from {chicago_date(earlier_ns)} at {earlier_place}; "
            "check both years, or put days so far apart in files of their own"
        )


def without_leaps(events: Iterable[tuple[str, Event]]) -> Iterator[tuple[str, Event]]:
    earlier: tuple[str, int] | None = None
    for place, event in events:
        if earlier:
            check_leap(place, event.time, *earlier)
        earlier = place, event.time
        yield place, event
