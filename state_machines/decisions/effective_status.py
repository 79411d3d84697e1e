"""The status to act on: a subject's own record combined with its venue's, and unknown when either is in doubt."""

from msgspec.structs import replace

from state_machines.decisions.published import Published
from state_machines.facts.halt_kinds import halt_kind
from state_machines.records.latest import LatestRecords
from state_machines.status import Reason, Status
from state_machines.subjects import CLASS_PREFIX, STOCK_PREFIX, is_security
from state_machines.symbols.names import is_readable, resolve
from state_machines.units import Instant
from state_machines.venues.securities import in_session

_VENUE_FIELDS = (
    *("seq", "time", "state", "reason", "level", "until", "rest_of_day", "rule", "text", "extended"),
    *("by", "kind", "began"),
)


def effective_status(published: Published, name: str, *, extended: bool = False) -> Status:
    """With `extended`, a stock's early and late sessions count as open. Raises Rejected for a malformed name."""
    subject = resolve(name, published.contracts).subject
    subject = published.contracts.get(subject, subject)
    status = _combined(published.records, subject, extended)
    if published.outage == "no_heartbeat":
        return _unknown(subject, status, "no_heartbeat", "The service is silent or behind")
    if status is None:
        return _unknown(subject, None, "no_reference", f"Nothing has been sent for {subject}")
    if status.state == "open" and (doubt := _doubt(published, subject)):
        return _unknown(subject, status, *doubt)
    if status.state == "halted" and status.kind is None:  # A release before 0.3.0 wrote the record.
        return replace(status, kind=halt_kind(status.reason, status.detail))
    return status


def _doubt(published: Published, subject: str) -> tuple[Reason, str] | None:
    """The reason, if any, to doubt a subject whose records say open."""
    if is_security(subject) and published.context.stale:
        return "stale_feed", f"The {published.context.stale[0]} feed has stopped"
    if published.outage:
        index = nyse.index if (nyse := published.records.get("NYSE")) else "index"
        return "stale_feed", f"The {index} feed has stopped"
    if is_security(subject) and not is_readable(subject):
        return "no_reference", f"Halts cannot read {subject} as the name of one stock or class"
    must_be_listed = subject.startswith(STOCK_PREFIX) and "listings" in published.context.covered
    if must_be_listed and not any(stock.listed for stock in published.stocks.of(subject)):
        return "no_reference", f"{subject} is not listed"
    return None


def _combined(latest: LatestRecords, subject: str, extended: bool) -> Status | None:
    """A stock's or class's own halt, or else its venue's state."""
    if subject.startswith(CLASS_PREFIX):
        venue = latest.get("CBOE")
        if venue and not in_session(venue, subject.removeprefix(CLASS_PREFIX)):
            venue = replace(venue, state="closed", reason=None, level=None, until=None, rest_of_day=False)
            venue = replace(venue, kind=None, began=None, text="It does not trade in this session.")
    else:
        is_stock = subject.startswith(STOCK_PREFIX)
        venue = latest.get("NYSE" if is_stock else subject)
        if venue and extended and venue.extended:
            venue = replace(venue, state=venue.extended, reason=venue.extended_reason)
        if not is_stock:
            return venue
    if venue is None:
        return None
    own = latest.of(subject)
    own = replace(own, subject=subject) if own else Status(subject=subject, state="open")
    if own.state != "halted":
        return replace(own, **{name: getattr(venue, name) for name in _VENUE_FIELDS})
    if venue.state == "halted":
        return replace(own, until=own.until and venue.until and max(own.until, venue.until))
    return own


def _unknown(subject: str, last: Status | None, reason: Reason, cause: str) -> Status:
    seq, time = (last.seq, last.time) if last else (0, Instant(0))
    text = f"{cause}, so the state is unknown."
    return Status(seq=seq, time=time, subject=subject, state="unknown", reason=reason, text=text)
