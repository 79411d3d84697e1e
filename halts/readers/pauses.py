"""Bounds a stock's volatility pause when its source never reports the resumption."""

import re
from datetime import time

from state_machines.rules.sessions import ONE_DAY
from state_machines.units import NEW_YORK, Instant, local_ns

_PAUSE = re.compile(r"luld|lud[ps]|limit.up|volatility", re.IGNORECASE)


def is_volatility_pause(reason: str) -> bool:
    """Whether every cause that a reason gives is a volatility pause. Semicolons separate the causes."""
    return all(map(_PAUSE.search, reason.split(";")))


def latest_end_of_pause(start: Instant) -> Instant:
    """The next midnight in New York. A pause ends by the closing auction, so it cannot outlast its day."""
    return Instant(local_ns(start.to_datetime(NEW_YORK).date() + ONE_DAY, time.min, NEW_YORK))
