"""The types of the allocation rules for one date and class. The figures are in config/rulebooks/allocation.toml."""

from decimal import Decimal
from functools import cached_property
from itertools import pairwise
from typing import Annotated, Literal, get_args

from msgspec import Meta, field
from msgspec.structs import replace

from halts.allocation.rates import rate_of
from state_machines.events import Rejected
from state_machines.rules.base import Rule, Table, require
from state_machines.units import Price, price_text, quoted

ShareName = Literal["order_of_response", "price_time", "pro_rata", "blend"]
StepName = Literal["customers", "dpm_agent", "dpm_right", "preferred_split", "preferred", "dpm_complex", ShareName]
Count = Annotated[int, Meta(ge=1, le=10**9)]
Parts = Annotated[int, Meta(ge=0, le=1000)]


class Right(Rule, frozen=True, kw_only=True, dict=True):
    """A rule that sets one fixed percentage."""

    percent: Decimal

    def __post_init__(self) -> None:
        rate_of(self.percent)

    @cached_property
    def rate(self) -> int:
        return rate_of(self.percent)


class Tiers(Rule, frozen=True, kw_only=True, dict=True):
    """The percentages for one other quoter at the price, for two, and so on. The last also covers larger numbers."""

    percents: Annotated[tuple[Decimal, ...], Meta(min_length=1, max_length=100)]

    def __post_init__(self) -> None:
        for percent in self.percents:
            rate_of(percent)

    @cached_property
    def _rates(self) -> list[int]:
        return [rate_of(percent) for percent in self.percents]

    def rate(self, others: int) -> int:
        rates = self._rates
        return rates[others - 1 if others < len(rates) else -1]


class Split(Rule, frozen=True, kw_only=True):
    """The first holder takes `parts` out of every `of`, and the others divide the balance equally."""

    parts: Parts
    of: Annotated[int, Meta(ge=1, le=1000)]

    def __post_init__(self) -> None:
        require(self.parts <= self.of, f"parts {self.parts} is more than of {self.of}")


class Blend(Rule, frozen=True, kw_only=True):
    """The weights of an allocation that is partly an equal split and partly a split by size."""

    equal_weight: Parts
    size_weight: Parts

    def __post_init__(self) -> None:
        require(self.equal_weight or self.size_weight, "both weights are zero")


class TickBand(Table, frozen=True, kw_only=True):
    tick: Price
    below: Price | None = None


class Ticks(Rule, frozen=True, kw_only=True):
    """A tick table: the minimum price increment in each band of prices."""

    bands: Annotated[tuple[TickBand, ...], Meta(min_length=1, max_length=16)]

    def __post_init__(self) -> None:
        require(self.bands[-1].below is None, "the last band has no end, so leave out its below")
        start = 0
        for band, following in pairwise(self.bands):
            end = band.below or 0
            require(end > start, "each band but the last needs a below, above the one before it")
            require(
                end % band.tick == end % following.tick == 0, f"{band.below} is off the tick of a band that it bounds"
            )
            start = end

    def at(self, price: int) -> int:
        for band in self.bands:
            if band.below is None or price < band.below:
                break
        return band.tick

    def above(self, price: int) -> int:
        return price + self.at(price)

    def below(self, price: int) -> int:
        return price - self.at(price - 1)

    def is_finer(self, other: "Ticks") -> bool:
        """Return whether this table allows every price that `other` allows."""
        starts = [0, *(band.below for band in (*self.bands, *other.bands) if band.below)]
        return all(other.at(start) % self.at(start) == 0 for start in starts)

    def fit(self, *prices: int | None) -> bool:
        return not any(price and price % self.at(price) for price in prices)

    def check(self, *prices: int | None) -> None:
        for price in prices:
            if price and price % (tick := self.at(price)):
                raise Rejected(f"the price {price_text(price)} is off the tick of {price_text(tick)}")


class Raes(Rule, frozen=True, kw_only=True):
    excluded_exchanges: tuple[str, ...] = ()


class SizeLimit(Rule, frozen=True, kw_only=True):
    contracts: Count


class StepUp(Rule, frozen=True, kw_only=True):
    """The most ticks by which RAES improves on CBOE's quote to match another exchange's price."""

    ticks: Annotated[int, Meta(ge=1, le=100)]


class PriceProtection(Table, frozen=True, kw_only=True):
    """How far beyond the best opposite price an order may trade: the greater of an amount and a percentage."""

    amount: Price | None = None
    percent: Decimal | None = None

    def __post_init__(self) -> None:
        require(self.amount or self.percent is not None, "give an amount, a percent or both")
        if self.percent is not None:
            rate_of(self.percent)

    def allowance(self, price: int) -> int:
        return max(self.amount or 0, int(price * (self.percent or 0) / 100))


class Capacity(Table, frozen=True, kw_only=True):
    """Limits that bound the engine's memory and work. They come from no exchange rule."""

    contracts: Count
    series: Count
    resting: Count
    crowd: Count
    sweep: Count
    members: Count
    exchanges: Count
    queue: Count

    def check_size(self, size: int) -> None:
        if size > self.contracts:
            raise Rejected(f"the size {size:,} is over the limit of {self.contracts:,} contracts")


class AllocationRules(Table, frozen=True, kw_only=True, dict=True):
    """Every allocation rule in force. `regime` names the entry of `regimes` that lists the steps to apply."""

    regime: str
    regimes: dict[str, tuple[StepName, ...]]
    accepts_preferred: bool = False

    customers: Rule
    dpm_agent: Rule
    dpm_right: Right
    dpm_complex: Tiers
    complex_split: Split
    lower_rate: Right | None = None
    preferred: Tiers
    preferred_split: Split
    preferred_alone: Tiers
    order_of_response: Rule
    price_time: Rule
    pro_rata: Rule
    blend: Blend

    ticks: Ticks
    fractions: Ticks
    tick_tables: dict[str, Ticks] = field(default_factory=dict)
    class_ticks: dict[str, str] = field(default_factory=dict)  # From a class to the name of its table.
    raes: Raes
    raes_size: SizeLimit
    book_touch: Rule
    step_up: StepUp | None = None

    regular_cross: Rule
    facilitation_cross: Rule
    general_bids: Rule
    due_diligence: Rule
    firm_quote: SizeLimit
    book_or_protect: Rule
    raes_blocking: Rule

    book: Rule
    auction: Rule
    withdraw_quotes_on_halt: bool = False
    prevent_self_trades: bool = False
    price_protection: PriceProtection | None = None
    capacity: Capacity
    classes: "dict[str, AllocationRules]" = field(default_factory=dict)

    def __post_init__(self) -> None:
        known = ", ".join(self.regimes)
        require(self.regime in self.regimes, f"expected a regime out of {known}, got {quoted(self.regime)}")
        for name, table in self.class_ticks.items():
            require(
                table in self.tick_tables,
                f"class_ticks: expected one of {list(self.tick_tables)} for {quoted(name)}, got {quoted(table)}",
            )
        for name, steps in self.regimes.items():
            shares = tuple(step for step in steps if step in get_args(ShareName))
            require(
                steps[:1] == ("customers",) and shares == steps[-1:] and len(set(steps)) == len(steps),
                f"the regime {quoted(name)} must start with customers, end with its one share and repeat no step",
            )

    def of_class(self, name: str | None) -> "AllocationRules":
        return self._by_class.get(name or "", self)

    @cached_property
    def _by_class(self) -> "dict[str, AllocationRules]":
        """The rules of each class that has its own, with `class_ticks` applied.

        A table from `class_ticks` is ignored if it would forbid a price that the general table allows, or if the class
        sets its own ticks.
        """
        found = dict(self.classes)
        for name, table in self.class_ticks.items():
            rules, ticks = found.get(name, self), self.tick_tables[table]
            if rules.ticks == self.ticks and ticks.is_finer(self.ticks):
                found[name] = replace(rules, ticks=ticks)
        return found

    @cached_property
    def withdraws_any_quotes(self) -> bool:
        return any(rules.withdraw_quotes_on_halt for rules in (self, *self.classes.values()))

    @cached_property
    def has_protections(self) -> bool:
        return self.prevent_self_trades or self.price_protection is not None

    @cached_property
    def crowd_steps(self) -> tuple[StepName, ...]:
        """The regime's steps after customers are filled and before the remainder is shared."""
        return self.regimes[self.regime][1:-1]

    @cached_property
    def share(self) -> StepName:
        """The regime's last step, which shares the remainder among the crowd."""
        return self.regimes[self.regime][-1]

    @cached_property
    def share_rule(self) -> Rule:
        rule: Rule = getattr(self, self.share)
        return rule

    @cached_property
    def weights(self) -> tuple[int, int] | None:
        """The weights of the equal split and the split by size, or None if the remainder goes by time priority."""
        return {"blend": (self.blend.equal_weight, self.blend.size_weight), "pro_rata": (0, 1)}.get(self.share)
