"""Allocates one order at one price: first to customers, then by any entitlement, then among everyone left."""

from collections.abc import Collection

from msgspec import Struct

from halts.allocation.events import Interest
from halts.allocation.rules.entitlements import ENTITLEMENTS, Entitlement, Terms
from halts.allocation.rules.parameters import AllocationRules, StepName
from halts.allocation.rules.shares import Shares, by_time, by_weight
from state_machines.rules.base import Rule


class Step(Struct, gc=False):
    """The contracts that one rule allocated out of `pool`. No participant gets contracts in more than one step."""

    name: StepName
    rule: Rule
    pool: int
    shares: Shares
    entitlement: Entitlement | None = None


def allocate(
    size: int, customers: Collection[Interest], crowd: Collection[Interest], rules: AllocationRules, terms: Terms
) -> list[Step]:
    """Allocate `size` contracts without changing any argument. `customers` and `crowd` must be oldest first."""
    steps = []
    if customers:
        shares = by_time(size, customers)
        steps.append(Step("customers", rules.customers, size, shares))
        size -= sum(shares.values())
    if not (size and crowd):
        return steps
    queue, weights = list(crowd), rules.weights
    claim: tuple[StepName, Entitlement] | None = None
    for name in () if terms.in_auction else rules.crowd_steps:
        if name == "dpm_agent":
            if terms.dpm_knew_first and (late := [e for e in queue if e.role == "dpm" and not e.established]):
                queue.remove(late[0])
                queue += late
                steps.append(Step(name, rules.dpm_agent, size, {late[0]: 0}))
        elif claim is None and (found := ENTITLEMENTS[name](size, queue, rules, terms)):
            claim = name, found
    owed = claim[1].owed if claim else {}
    # An entitlement is a minimum. A holder whose ordinary share is smaller takes the entitlement and leaves the queue.
    # The other shares then shrink, perhaps below another holder's entitlement, so the division is repeated.
    guaranteed: Shares = {}
    pool = size
    while True:
        shares = by_weight(pool, queue, *weights) if weights else by_time(pool, queue)
        before = len(guaranteed)
        for holder, contracts in owed.items():
            if shares.get(holder, 0) < contracts and holder not in guaranteed:
                guaranteed[holder] = contracts
                pool -= contracts
                queue.remove(holder)
        if len(guaranteed) == before:
            break
    if claim:
        steps.append(Step(claim[0], claim[1].rule, size, guaranteed, claim[1]))
    steps.append(Step(rules.share, rules.share_rule, pool, shares))
    return steps
