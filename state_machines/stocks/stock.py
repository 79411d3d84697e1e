"""What the market remembers about one stock, beyond its published record. Every field is part of a snapshot."""

from datetime import date
from typing import Literal

from msgspec import Struct, field

from state_machines.rules.stocks import Width
from state_machines.stocks.window import Window
from state_machines.units import NEVER_NS

LimitSide = Literal["offered", "bid"]


class DayPrices(Struct, omit_defaults=True, gc=False):
    """A stock's prices in one trade date's regular hours."""

    reference: int | None = None  # The prior close, if an event gave it.
    low: int | None = None  # Since the restriction was last lifted.
    close: int | None = None
    close_ns: int = 0
    complete_ns: int | None = None  # The low is complete up to this time, and stays so while the feed is fresh.


class Stock(Struct, omit_defaults=True, gc=False):
    subject: str
    tier: int | None = None
    leverage: float | None = None
    active_ns: int = 0  # When an event last named the stock.
    # Prices
    followed_ns: int | None = None  # When the first price or reference came.
    source: str | None = None  # The feed of the latest price.
    days: dict[date, DayPrices] = {}
    prior_close: int | None = None
    trigger: int = 0  # A price at or below this would start or extend the restriction.
    bid: int | None = None
    ask: int | None = None
    # Halts
    halted: bool = False  # The stock has a halt of its own, other than an estimated pause.
    paused: bool = False
    resumed_ns: int = 0
    market_halt_ns: int = 0  # Identifies the last market-wide halt that has been applied to this stock.
    # The official band, whose prices are in the record
    official_at_limit: LimitSide | None = None
    official_on: date | None = None  # The last trade date with an official band in regular hours.
    # The estimated band
    trade_date: date | None = None
    state: str = "no_bands"
    window: Window = field(default_factory=Window)
    bar_closes: tuple[tuple[int, int], ...] = ()  # The end and close of each bar that has not ended yet.
    reference: tuple[int, int] | None = None  # A total of prices and their count, so that it is never rounded.
    reference_ns: int = 0
    mean_above: int = 0  # A mean strictly between these two prices cannot move the reference.
    mean_below: int = 0
    width: Width | None = None
    lower: int | None = None
    upper: int | None = None
    limit_side: LimitSide | None = None
    since_ns: int = 0  # When the limit state or the pause began.
    due_ns: int = NEVER_NS  # The next time at which the estimate may change with no event.

    def limit_side_in(self, lower: int | None, upper: int | None) -> LimitSide | None:
        """The side of a band at which the quote puts the stock in a limit state."""
        bid, ask = self.bid, self.ask
        if bid and ask and bid > ask:
            return None
        if ask and lower and ask <= lower:
            return "offered"
        return "bid" if bid and upper and bid >= upper else None

    def is_quoted_outside(self, lower: int | None, upper: int | None) -> bool:
        return bool((self.bid and lower and self.bid < lower) or (self.ask and upper and self.ask > upper))
