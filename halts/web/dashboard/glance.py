"""The day at a glance: the stocks and classes that are halted, at a limit or restricted."""

from collections.abc import Callable
from datetime import date
from typing import Any

from state_machines.decisions.conditions import Conditions
from state_machines.decisions.published import Published
from state_machines.facts.halt_kinds import halt_kind
from state_machines.status import Status
from state_machines.subjects import is_security
from state_machines.symbols.spellings import readings

_HALT_FIELDS = ("subject", "seq", "time", "began", "state", "reason", "detail", "until", "estimated", "equity_exercise")


def glance(published: Published, conditions: Callable[[str], Conditions]) -> dict[str, Any]:
    """A stock record keeps its expired facts, so a stock is listed only if its `conditions` confirm the fact."""
    at_limit, restricted, context = [], [], published.context
    for subject in [name for name, stock in published.stocks.items() if stock.at_limit or stock.restricted_through]:
        found = conditions(subject)
        if (band := found.limits).at_limit:
            limit = band.lower if band.at_limit == "offered" else band.upper
            at_limit.append({"subject": subject, "side": band.at_limit, "price": limit, "estimated": band.estimated})
        if found.restriction and found.restriction.on:
            through = restricted_through(published, subject)
            restricted.append({"subject": subject, "through": through, "estimated": found.restriction.estimated})
    lists = {"halted": _halted(published), "at_limit": at_limit, "restricted": restricted}
    return lists | {"covered": context.covered, "stale": context.stale}


def restricted_through(published: Published, subject: str) -> date | None:
    """The last day of a restriction. Ask only about a stock whose conditions say that it is restricted."""
    return max(filter(None, (stock.restricted_through for stock in published.stocks.of(subject))), default=None)


def _halted(published: Published) -> list[dict[str, Any]]:
    """Each security with a halt or an exercise restriction of its own, under the first of its spellings."""
    found: dict[tuple[str, ...], Status] = {}
    for subject, record in published.records.items():
        if is_security(subject) and (record.state == "halted" or record.equity_exercise == "restricted"):
            found.setdefault(readings(subject), record)
    return [
        {name: value for name in _HALT_FIELDS if (value := getattr(record, name))}
        | ({"kind": record.kind or halt_kind(record.reason, record.detail)} if record.state == "halted" else {})
        for record in found.values()
    ]
