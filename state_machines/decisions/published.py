"""Everything that a decision is made from. A subscriber gets all of it through Redis."""

import datetime
from collections.abc import Mapping
from typing import Literal, NamedTuple

from msgspec import Struct, field

from state_machines.events import Topic
from state_machines.records.latest import LatestRecords
from state_machines.stocks.latest import LatestStocks

# An outage that a subscriber detects by itself: the service, or the feed of NYSE's index, has been silent too long.
Outage = Literal["no_heartbeat", "stale_feed"]


class Context(Struct, frozen=True, kw_only=True, omit_defaults=True):
    """The few facts that bear on many subjects at once. The heartbeat carries them, so that they cost no records."""

    date: datetime.date | None = None  # The stocks' trade date, which lasts until their extended hours end.
    before_open: bool = False  # That date's regular hours have not begun.
    covered: tuple[Topic, ...] = ()  # The topics that a fresh source covers.
    stale: tuple[str, ...] = ()  # The stale sources that cover halts.
    bands_from_ns: int = 0  # Bands from before this time have ended, with their session or with a market-wide halt.
    # By source or topic, when it last went stale. A fact that it reported earlier may have changed unseen.
    lapses_ns: dict[str, int] = field(default_factory=dict)
    months: dict[str, str] = field(default_factory=dict)  # The instrument that each future's feed follows, as ESH0.
    # The citations for a stock's band and for its restriction, since stock records carry none.
    band_rule: str = ""
    restriction_rule: str = ""


class Published(NamedTuple):
    records: LatestRecords
    stocks: LatestStocks
    context: Context
    contracts: Mapping[str, str]  # From each name of a future to the subject of its record. Empty if not yet known.
    outage: Outage | None = None
