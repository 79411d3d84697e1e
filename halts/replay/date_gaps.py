"""Guards against a gap of years between two rows, which is usually a mistyped date."""

from collections.abc import Iterable, Iterator

from halts.errors import InputError
from state_machines.events import Event
from state_machines.units import HOUR_NS, chicago_date

LONG_WAIT_NS = 300 * 24 * HOUR_NS
LONGEST_GAP_NS = 2 * 366 * 24 * HOUR_NS


def check_date_gap(place: str, time_ns: int, earlier_place: str, earlier_ns: int) -> None:
    if abs(time_ns - earlier_ns) > LONGEST_GAP_NS:
        raise InputError(
            f"{place}: {chicago_date(time_ns)} is over two years from {chicago_date(earlier_ns)} at {earlier_place}; "
            "check both years, or put days so far apart in files of their own"
        )


def with_date_gaps_checked(events: Iterable[tuple[str, Event]]) -> Iterator[tuple[str, Event]]:
    earlier: tuple[str, int] | None = None
    for place, event in events:
        if earlier:
            check_date_gap(place, event.time, *earlier)
        earlier = place, event.time
        yield place, event
