"""Participation entitlements: the guaranteed shares of a class's designated primary market-makers (DPM and e-DPMs).

An entitlement is a percentage of the contracts that remain after customers' orders are filled.
"""

from collections.abc import Callable

from msgspec import Struct

from halts.allocation.events import Interest
from halts.allocation.rates import WHOLE
from halts.allocation.rules.parameters import AllocationRules, Split, StepName
from halts.allocation.rules.shares import Shares
from state_machines.rules.base import Rule


class Terms(Struct, frozen=True, gc=False):
    """What the rules need to know about the incoming order."""

    preferred: str | None = None  # The order's Preferred DPM. Set only if CBOE quotes the national best price.
    dpm_knew_first: bool = False
    against_book: bool = False
    lower_rate: int | None = None
    in_auction: bool = False  # Nobody has an entitlement in an auction.


class Entitlement(Struct, gc=False):
    """One rule's guarantee of `rate` of the `pool` of contracts. `owed` is each holder's number of contracts."""

    rule: Rule
    pool: int
    rate: int
    # Each holder's part of the rate, as a numerator and a denominator.
    parts: dict[Interest, tuple[int, int]]
    market_makers: int | None = None  # The number of market-makers at the price, if that number set the rate.
    lowered: bool = False
    owed: Shares = {}

    def __post_init__(self) -> None:
        # Round each share down and cap it at the holder's size. The excess does not pass to another holder.
        amount = self.pool * self.rate
        for holder, (parts, of) in self.parts.items():
            contracts = amount * parts // (WHOLE * of)
            self.owed[holder] = contracts if contracts < holder.size else holder.size


def dpm_right(pool: int, crowd: list[Interest], rules: AllocationRules, terms: Terms) -> Entitlement | None:
    """RG00-56: a DPM that was already quoting the price gets a fixed percentage."""
    if not terms.against_book:
        for each in crowd:
            if each.role == "dpm" and each.established:
                return Entitlement(rules.dpm_right, pool, rules.dpm_right.rate, {each: (1, 1)})
    return None


def dpm_complex(pool: int, crowd: list[Interest], rules: AllocationRules, terms: Terms) -> Entitlement | None:
    """Rule 8.87(b)(2) and (3): the DPM and e-DPMs share a rate set by the number of market-makers at the price."""
    dpm, edpms, makers = _quoters(crowd)
    if not (makers and (dpm or edpms)):
        return None
    rate, lowered = _complex_rate(makers, rules, terms)
    rule = rules.complex_split if edpms else rules.dpm_complex
    return Entitlement(rule, pool, rate, _split_rate(dpm, edpms, rules.complex_split), makers, lowered)


def preferred(pool: int, crowd: list[Interest], rules: AllocationRules, terms: Terms) -> Entitlement | None:
    """Rule 8.87(b)(4) as amended: the order's Preferred DPM gets the whole entitlement."""
    if (holder := _preferred(crowd, rules, terms)) and (makers := _quoters(crowd)[2]):
        return Entitlement(rules.preferred, pool, rules.preferred.rate(makers), {holder: (1, 1)}, makers)
    return None


def preferred_split(pool: int, crowd: list[Interest], rules: AllocationRules, terms: Terms) -> Entitlement | None:
    """Rule 8.87(b)(4) before the amendment: the order's Preferred DPM shares the entitlement with other DPMs."""
    if not (holder := _preferred(crowd, rules, terms)):
        return None
    dpm, edpms, makers = _quoters([each for each in crowd if each is not holder])
    if makers:
        # Clause (i) gives the balance to the DPM; (ii) and (iii) give it to the other e-DPMs.
        parts = _split_rate(holder, [dpm] if dpm else edpms, rules.preferred_split)
        rate, lowered = _complex_rate(makers, rules, terms)
        return Entitlement(rules.preferred_split, pool, rate, parts, makers, lowered)
    if others := len(edpms) + (dpm is not None):  # Clause (v).
        return Entitlement(rules.preferred_alone, pool, rules.preferred_alone.rate(others), {holder: (1, 1)})
    return None


ENTITLEMENTS: dict[StepName, Callable[[int, list[Interest], AllocationRules, Terms], Entitlement | None]] = {
    "dpm_right": dpm_right,
    "dpm_complex": dpm_complex,
    "preferred": preferred,
    "preferred_split": preferred_split,
}


def _quoters(crowd: list[Interest]) -> tuple[Interest | None, list[Interest], int]:
    """Return the crowd's DPM, its e-DPMs and its number of market-makers."""
    dpm, edpms, makers = None, [], 0
    for each in crowd:
        role = each.role
        if role == "mm":
            makers += 1
        elif role == "edpm":
            edpms.append(each)
        elif role == "dpm":
            dpm = each
    return dpm, edpms, makers


def _preferred(crowd: list[Interest], rules: AllocationRules, terms: Terms) -> Interest | None:
    if terms.preferred is None or not rules.accepts_preferred:
        return None
    return next((each for each in crowd if each.role in ("dpm", "edpm") and str(each.id) == terms.preferred), None)


def _complex_rate(makers: int, rules: AllocationRules, terms: Terms) -> tuple[int, bool]:
    """Return the rate under Rule 8.87(b)(2), and whether that rule's Interpretation .01 lowered the rate."""
    rate = usual = rules.dpm_complex.rate(makers)
    if rules.lower_rate:
        rate = min(rate, rules.lower_rate.rate)
    if terms.lower_rate is not None:
        rate = min(rate, terms.lower_rate)
    return rate, rate < usual


def _split_rate(first: Interest | None, others: list[Interest], split: Split) -> dict[Interest, tuple[int, int]]:
    """Return each holder's fraction of the rate: `first` gets the split's part, and `others` share the rest."""
    if first is None:
        return dict.fromkeys(others, (1, len(others)))
    if not others:
        return {first: (1, 1)}
    parts, balance = {first: (split.parts, split.of)}, (split.of - split.parts, split.of * len(others))
    for each in others:
        parts[each] = balance
    return parts
