"""Combines the latest records into the status of one subject, such as a stock whose venue is halted."""

from msgspec.structs import replace

from state_machines.events import CLASS_PREFIX, STOCK_PREFIX
from state_machines.records.latest import LatestRecords
from state_machines.status import Status
from state_machines.venues.subjects import in_session

_VENUE_FIELDS = ("seq", "time", "state", "reason", "level", "until", "rest_of_day", "rule", "text", "extended")


def effective_status(latest: LatestRecords, subject: str, *, extended: bool = False) -> Status | None:
    """A stock's or class's own halt, or else its venue's state. With `extended`, stocks keep their extended hours."""
    if subject.startswith(CLASS_PREFIX):
        root = subject.removeprefix(CLASS_PREFIX)
        own, venue = latest.of(subject), latest.get("CBOE")
        if venue and not in_session(venue, root):
            venue = replace(venue, state="closed", reason=None, level=None, until=None, rest_of_day=False)
            venue = replace(venue, text="It does not trade in this session.")
    else:
        is_stock = subject.startswith(STOCK_PREFIX)
        own, venue = latest.of(subject), latest.get("NYSE" if is_stock else subject)
        if venue and extended and venue.extended:
            venue = replace(venue, state=venue.extended, reason=venue.extended_reason)
        if not is_stock:
            return venue
    if venue is None:
        return None
    own = replace(own, subject=subject) if own else Status(subject=subject, state="open")
    if own.state != "halted":
        return replace(own, **{name: getattr(venue, name) for name in _VENUE_FIELDS})
    return (
        replace(own, until=own.until and venue.until and max(own.until, venue.until))
        if venue.state == "halted"
        else own
    )
