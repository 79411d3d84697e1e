"""For each kind of list, turns a poll's downloads into the events that a running service should have."""

import logging
from collections.abc import Sequence
from typing import ClassVar, NamedTuple

from msgspec.structs import replace

from halts.readers.halt_lists.events import events_of
from halts.readers.halt_lists.halts import ListedHalt
from halts.readers.halt_lists.lists import HaltList, parse_list
from halts.readers.stock_lists import listings, short_sales
from halts.readers.stock_lists.kinds import ListKind
from state_machines.events import Event, Halt, Listing, OfficialBreaker, Resume, ShortRestriction, Topic
from state_machines.rules.schedule import Schedule
from state_machines.subjects import STOCK_PREFIX
from state_machines.units import SECOND_NS, Instant, chicago_date

NEXT_POLL_S = 80  # The usual interval between polls, and the longest that a download may take.
MISTYPED_AFTER_S = 7 * 86_400
UNDATED = Instant(0)  # The time of an event that holds whenever it is sent. The follower fills in the real time.

logger = logging.getLogger("halts")


class Download(NamedTuple):
    name: str
    text: str


class Contents(NamedTuple):
    events: Sequence[Event]
    summary: str
    warnings: Sequence[str]
    left_out: Sequence[str]
    fault: str | None = None  # Why the download is bad, although its events are sent.


class FollowedList:
    consequence: ClassVar[str]  # What a bad download means for the service's answers.
    covers: tuple[Topic, ...] | None = None
    is_rss = False

    def __init__(self, name: str, schedule: Schedule) -> None:
        self._name, self._schedule = name, schedule

    def read(self, downloads: Sequence[Download], now: Instant | None, is_live: bool) -> Contents:
        """`is_live` is False for a service that takes its time from events, which gets the list as a replay would."""
        raise NotImplementedError


class FollowedHalts(FollowedList):
    consequence = "Stocks and classes are unknown"

    def __init__(self, name: str, schedule: Schedule) -> None:
        super().__init__(name, schedule)
        self._without_resumption: dict[object, ListedHalt] = {}
        self._dropped: set[object] = set()

    def read(self, downloads: Sequence[Download], now: Instant | None, is_live: bool) -> Contents:
        name, text = downloads[0]
        found = parse_list(text, name, self._name, now)
        self.is_rss, unended = found.is_rss, sum(halt.end is None for halt in found.halts)
        summary = f"{len(found.halts):,} halts, of which {unended:,} have no resumption"
        events = self._events(found, now if is_live else None, now or 0)
        return Contents(events, summary, found.warnings, found.left_out, found.cut_short)

    def _events(self, found: HaltList, now_ns: int | None, today_ns: int) -> list[Event]:
        """Turn the list into events. A halt that leaves the list without a resumption stays in force."""
        listed: dict[object, ListedHalt] = {
            each.identity: each for each in found.halts if now_ns is None or _applies_by(each, now_ns)
        }
        dropped = {
            identity: halt
            for identity, halt in self._without_resumption.items()
            if identity not in listed and not (halt.until and halt.until <= today_ns)
        }
        # The exception is a halt guessed from a flawed row, which ends once its stock has a corrected row.
        securities = {halt.security for halt in listed.values()}
        corrected = [halt for halt in dropped.values() if halt.guessed and halt.security in securities]
        kept = {identity: halt for identity, halt in dropped.items() if halt not in corrected}
        for halt in (halt for identity, halt in kept.items() if identity not in self._dropped):
            lasts = f"ends at {halt.until}" if halt.until else "stays in force"
            logger.warning("a halt left the list with no resumption, and %s", lasts, extra={"symbol": halt.symbol})
        halts = sorted((kept | listed).values(), key=lambda halt: halt.start)
        events = [event for _, event in events_of(halts)]
        events += (Resume(time=halt.start, subject=STOCK_PREFIX + halt.symbol, key=halt.key) for halt in corrected)
        # A halt that a later one has replaced is not sent again, or it would halt the stock for an instant.
        superseded = {(event.subject, event.key) for event in events if isinstance(event, Resume)}
        running = (halt for halt in halts if (STOCK_PREFIX + halt.symbol, halt.key) not in superseded)
        self._without_resumption = {halt.identity: halt for halt in running if halt.symbol and not halt.end}
        self._dropped = set(kept)
        return [
            replace(event, time=Instant(now_ns)) if now_ns and event.time > now_ns else event
            for event in events
            if not (isinstance(event, Halt) and (event.subject, event.key) in superseded)
            # A list keeps its old rows, and a market-wide halt of an earlier day is over.
            and not (isinstance(event, OfficialBreaker) and chicago_date(event.time) < chicago_date(today_ns))
        ]


def _applies_by(halt: ListedHalt, now_ns: int) -> bool:
    """Whether to apply the halt now: it has begun, begins before the next poll, or has an implausibly late date."""
    ahead_s = (halt.start - now_ns) / SECOND_NS
    return ahead_s <= 0 or (
        not halt.level and (ahead_s <= NEXT_POLL_S or (ahead_s > MISTYPED_AFTER_S and not halt.end))
    )


class FollowedShortSales(FollowedList):
    consequence = "New short-sale restrictions are missed"
    covers = ()  # No list is known to be updated during the day, so a stock that is absent may still be restricted.

    def __init__(self, name: str, schedule: Schedule) -> None:
        super().__init__(name, schedule)
        self._restricted: set[str] = set()

    def read(self, downloads: Sequence[Download], now: Instant | None, is_live: bool) -> Contents:
        name, text = downloads[0]
        found, calendar = short_sales.read_short_sales(text, name, now), self._schedule.calendar
        summary = f"{len(found.triggers):,} short-sale restrictions"
        if not (is_live and now):
            events = [event for _, event in short_sales.timeline(found.triggers, calendar)]
            return Contents(events, summary, found.warnings, found.left_out)
        groups = short_sales.by_security(found.triggers)
        events = [event for group in groups if (event := self._current(group, now))]
        self._restricted = {event.subject for event in events if event.on}
        # An edition from before the last close lacks triggers that are still in force.
        closed = self._schedule.before(short_sales.day_of(now)).nyse.end_ns
        fault = f"{name}: it is an old edition, made at {found.made}" if found.made and found.made < closed else None
        return Contents(events, summary, found.warnings, found.left_out, fault)

    def _current(self, triggers: Sequence[short_sales.Trigger], now: Instant) -> ShortRestriction | None:
        """The one event that gives a stock's present state, so that a stock never shows as free between two events."""
        if standing := [each for each in triggers if each.stands_at(now, self._schedule.calendar)]:
            return standing[-1].restriction()
        for each in triggers:
            # A rescission of an earlier day says nothing about today, unless this follower restricted the stock.
            end = each.rescinded
            if (
                end
                and end <= now
                and (short_sales.day_of(end) == short_sales.day_of(now) or each.subject in self._restricted)
            ):
                return ShortRestriction(time=end, subject=each.subject, on=False)
        return None


class FollowedListings(FollowedList):
    consequence = "A mistyped symbol is not noticed"
    covers: tuple[Topic, ...] = ()

    def __init__(self, name: str, schedule: Schedule) -> None:
        super().__init__(name, schedule)
        self._listed: set[str] = set()
        self._delisted: set[str] = set()

    def read(self, downloads: Sequence[Download], now: Instant | None, is_live: bool) -> Contents:
        lists = [listings.read_listings(text, name) for name, text in downloads]
        securities, missing = listings.merge(lists), listings.missing_directories(lists)
        fault = next((each.cut_short for each in lists if each.cut_short), None)
        if missing and (self.covers or self._name == "nasdaq-listings"):
            fault = fault or f"{downloads[0].name}: {missing[0]} is missing"
        if not missing:
            self.covers, listed = ("listings",), {each.subject for each in securities}
            self._delisted, self._listed = (self._delisted | self._listed) - listed, listed
        delisted = (Listing(time=UNDATED, subject=subject, listed=False) for subject in sorted(self._delisted))
        return Contents(
            [*delisted, *(each.event(UNDATED) for each in securities)],
            f"{len(securities):,} securities",
            [warning for each in lists for warning in each.warnings],
            [row for each in lists for row in each.left_out],
            fault,
        )


FOLLOWED: dict[ListKind, type[FollowedList]] = {
    "halt_list": FollowedHalts,
    "short_sales": FollowedShortSales,
    "listings": FollowedListings,
}
