"""What a future's day and night share: its memory, its limit prices, and the one limit in force."""

from decimal import Decimal
from typing import Literal, Protocol

from msgspec import Struct, field

from state_machines.facts import levels
from state_machines.facts.references import References
from state_machines.facts.tape import Tape
from state_machines.rules.futures import Limit
from state_machines.rules.schedule import TradingDay
from state_machines.symbols.contracts import Contract
from state_machines.units import NEVER_NS
from state_machines.venues.breaches import Breaker
from state_machines.venues.futures.dynamic_breaker import Lookback
from state_machines.venues.machine import Venue

Limits = tuple[Decimal | None, int | None, int | None]  # Percent, down, up.


class NyseView(Protocol):
    """The part of NYSE's machine that a future reads."""

    @property
    def breaker(self) -> Breaker | None: ...


class LadderInput(Struct, frozen=True, array_like=True, gc=False):
    """One input to the ladder, logged so that `recompute` can run the day again after a correction."""

    time_ns: int
    kind: Literal["offer", "reopened", "override", "clock"]
    value: int | None = None  # The offer's price, or the timestamp of a reopening report.


class Carryover(Struct, frozen=True):
    """The state that one day's close passes to the next trade date."""

    second_day: bool = False
    settlement_floor: int = 0


class FuturesMemory(Struct):
    """A future's state for one trade date, as stored in a snapshot."""

    from_yesterday: Carryover = Carryover()
    for_tomorrow: Carryover = Carryover()
    step: int = 0  # The index of the ladder's limit in force.
    watch_until_ns: int | None = None
    halt_until_ns: int | None = None
    offered_at_last_limit: bool = False
    followed: Breaker | None = None  # The NYSE halt with which the future is halted.
    released_level: int = 0  # The level of the NYSE halt that the future has left. NYSE may still be in that halt.
    released_ns: int = NEVER_NS  # When that NYSE halt began. A later halt at the same level stops the future again.
    awaiting_since_ns: int = NEVER_NS
    stocks_reopened: bool = False
    at_limit_on_first_check: bool = False
    lookback: Lookback | None = None
    moved_too_fast: bool = False
    inputs: list[LadderInput] = field(default_factory=list, name="moments")  # Today's inputs, for `recompute`.


class FuturesBase(Venue):
    """The state and limit prices that `Ladder` and `Band` share."""

    def __init__(self, contract: Contract, tape: Tape, references: References, nyse: NyseView) -> None:
        super().__init__(contract.subject)
        self.contract, self.symbol = contract, contract.symbol
        self.halt_subjects = contract.exchange, contract.own_subject
        self.tape = tape
        self.references = references
        self._nyse = nyse
        self.memory = FuturesMemory()

    def begin(self, day: TradingDay) -> None:
        super().begin(day)
        self.rules = day.rules.contracts[self.symbol]
        self.memory = FuturesMemory(from_yesterday=self.memory.for_tomorrow)
        self.read_references()

    def read_references(self) -> None:
        self.levels = levels.FuturesLevels.of(
            self.day, self.symbol, self.references, self.memory.from_yesterday.settlement_floor
        )
        close = self.references.get(self.day.date, self.symbol)
        stated = close.second_day if close else None
        self.second_day = bool(self.rules.second_day) and (
            self.memory.from_yesterday.second_day if stated is None else stated
        )
        self.ladder = self.rules.second_day if self.second_day else self.rules.limits
        # A restart may bring a rulebook with a shorter ladder.
        self.memory.step = min(self.memory.step, len(self.ladder) - 1)

    @property
    def limit(self) -> Limit:
        return self.ladder[self.memory.step]

    def limits(self) -> Limits:
        if self.session is None:
            return None, None, None
        if self.session.name == "day" or self.state == "halted_for_day":
            return self.limit.percent, self.levels.ladder[self.memory.step] if self.levels.ladder else None, None
        band = self.rules.overnight if self.session.name == "overnight" else self.rules.after_close
        down, up = (self.levels.overnight if band is self.rules.overnight else self.levels.after_close) or (None, None)
        return band.percent if band else None, down, up

    def at_limit(self, shift: int = 0) -> Literal["offered", "bid"] | None:
        """Which limit the future is at, if any. `shift` asks the same of a reference that much higher."""
        _, down, up = self.limits()
        offer, bid = self.tape.best_offer, self.tape.best_bid
        if down is not None and offer is not None and offer <= down + shift:
            return "offered"
        return "bid" if up is not None and bid is not None and bid >= up + shift else None

    def in_day_session(self) -> bool:
        return self.session_name == "day"

    def halt_is_over(self) -> bool:
        return self.now_ns >= (self.memory.halt_until_ns or 0)

    def end_halt(self) -> None:
        self.memory.halt_until_ns, self.memory.lookback, self.memory.moved_too_fast = None, None, False
