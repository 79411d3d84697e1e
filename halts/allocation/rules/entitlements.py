"""What the DPM and the e-DPMs are owed out of the contracts that customers leave."""

from collections.abc import Callable

from msgspec import Struct

from halts.allocation.events import Interest
from halts.allocation.rates import WHOLE
from halts.allocation.rules.parameters import AllocationRules, Split, StepName
from halts.allocation.rules.shares import Shares
from state_machines.rules.base import Rule


class Terms(Struct, frozen=True, gc=False):
    """What the rules need to know about the incoming order."""

    preferred: str | None = None  # Only if CBOE's quote is the NBBO.
    dpm_knew_first: bool = False
    against_book: bool = False
    lower_rate: int | None = None
    in_auction: bool = False  # Nobody then has an entitlement.


class Entitlement(Struct, gc=False):
    rule: Rule
    pool: int
    rate: int
    # Each holder's part of the rate, as a numerator and a denominator.
    parts: dict[Interest, tuple[int, int]]
    market_makers: int | None = None  # How many, if they set the rate.
    lowered: bool = False
    owed: Shares = {}

    def __post_init__(self) -> None:
        # Exact, then rounded down, then capped at size. What is cut off passes to no other holder.
        amount = self.pool * self.rate
        for holder, (parts, of) in self.parts.items():
            contracts = amount * parts // (WHOLE * of)
            self.owed[holder] = contracts if contracts < holder.size else holder.size


def dpm_right(pool: int, crowd: list[Interest], rules: AllocationRules, terms: Terms) -> Entitlement | None:
    """RG00-56."""
    if not terms.against_book:
        for each in crowd:
            if each.role == "dpm" and each.established:
                return Entitlement(rules.dpm_right, pool, rules.dpm_right.rate, {each: (1, 1)})
    return None


def dpm_complex(pool: int, crowd: list[Interest], rules: AllocationRules, terms: Terms) -> Entitlement | None:
    """Rule 8.87(b)(2) and (3)."""
    dpm, edpms, makers = _quoters(crowd)
    if not (makers and (dpm or edpms)):
        return None
    rate, lowered = _complex_rate(makers, rules, terms)
    rule = rules.complex_split if edpms else rules.dpm_complex
    return Entitlement(rule, pool, rate, _divide(dpm, edpms, rules.complex_split), makers, lowered)


def preferred(pool: int, crowd: list[Interest], rules: AllocationRules, terms: Terms) -> Entitlement | None:
    """Rule 8.87(b)(4) as amended."""
    if (holder := _preferred(crowd, rules, terms)) and (makers := _quoters(crowd)[2]):
        return Entitlement(rules.preferred, pool, rules.preferred.rate(makers), {holder: (1, 1)}, makers)
    return None


def preferred_split(pool: int, crowd: list[Interest], rules: AllocationRules, terms: Terms) -> Entitlement | None:
    """Rule 8.87(b)(4) before the amendment."""
    if not (holder := _preferred(crowd, rules, terms)):
        return None
    dpm, edpms, makers = _quoters([each for each in crowd if each is not holder])
    if makers:
        # Clause (i) gives the balance to the DPM; (ii) and (iii) give it to the other e-DPMs.
        parts = _divide(holder, [dpm] if dpm else edpms, rules.preferred_split)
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
    """The DPM, the e-DPMs and the number of market-makers."""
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
    """The rate of (b)(2), and whether Interpretation .01 lowered it."""
    rate = usual = rules.dpm_complex.rate(makers)
    if rules.lower_rate:
        rate = min(rate, rules.lower_rate.rate)
    if terms.lower_rate is not None:
        rate = min(rate, terms.lower_rate)
    return rate, rate < usual


def _divide(first: Interest | None, others: list[Interest], split: Split) -> dict[Interest, tuple[int, int]]:
    if first is None:
        return dict.fromkeys(others, (1, len(others)))
    if not others:
        return {first: (1, 1)}
    parts, balance = {first: (split.parts, split.of)}, (split.of - split.parts, split.of * len(others))
    for each in others:
        parts[each] = balance
    return parts
