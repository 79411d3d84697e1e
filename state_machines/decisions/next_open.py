"""When a closed subject is next scheduled to trade."""

from state_machines.events import Rejected
from state_machines.rules.schedule import Schedule, TradingDay
from state_machines.rules.sessions import Session
from state_machines.status import Status
from state_machines.subjects import CLASS_PREFIX, STOCK_PREFIX
from state_machines.units import Instant
from state_machines.venues.securities import in_session


def next_open(status: Status, schedule: Schedule, *, extended: bool) -> Instant | None:
    """The first session start after the record's time, or None beyond the rulebook's dates.

    The record's time stands in for the present, because a session that had opened since would have a newer record.
    """
    try:
        day = schedule.day_at(status.time)
        days = day, schedule.day(day.next_date)
    except Rejected:
        return None
    starts = (session.start_ns for each in days for session in _sessions(each, status.subject, extended))
    return min((Instant(start_ns) for start_ns in starts if start_ns > status.time), default=None)


def _sessions(day: TradingDay, subject: str, extended: bool) -> list[Session]:
    if subject.startswith(CLASS_PREFIX):
        return [session for session in day.options if _includes(session, subject.removeprefix(CLASS_PREFIX), day)]
    if subject == "NYSE" or subject.startswith(STOCK_PREFIX):
        return [day.nyse, *(day.extended if extended else ())]
    return day.sessions.get(subject, [])


def _includes(session: Session, root: str, day: TradingDay) -> bool:
    roots = session.classes and tuple(each for name in session.classes for each in day.rules.cboe.roots_of(name))
    return in_session(Status(subject="CBOE", state="open", classes=roots), root)
