"""What `halts status` shows of stocks' bands and short-sale restrictions."""

from collections.abc import Iterator

from halts.output.stock_changes import (
    StockChange,
    band_status,
    bands_in_force,
    restriction_status,
    restrictions_in_force,
)
from state_machines.decisions.conditions import conditions_of
from state_machines.decisions.published import Published
from state_machines.subjects import STOCK_PREFIX
from state_machines.units import Instant

MAX_NAMES = 40


def of_named(published: Published, name: str, now: Instant, *, bands: bool, restrictions: bool) -> list[StockChange]:
    """A named stock's band and restriction, as asked for. The list is empty for any other kind of subject."""
    found = conditions_of(published, name)
    if found.restriction is None:
        return []
    band = band_status(found.subject, found.limits, now)
    return [*[band] * bands, *[restriction_status(found.subject, found.restriction, now)] * restrictions]


def of_all(
    published: Published, now: Instant, *, bands: bool, restrictions: bool, limit_states: bool
) -> Iterator[StockChange]:
    for subject, band in sorted(bands_in_force(published.stocks, published.context).items()):
        if bands or (limit_states and band.at_limit):
            yield band_status(subject, band, now)
    if restrictions:
        for subject, restriction in sorted(restrictions_in_force(published.stocks, published.context).items()):
            yield restriction_status(subject, restriction, now)


def summary(published: Published, *, bands: bool, restrictions: bool) -> Iterator[str]:
    """One sentence on the bands and one on the restrictions, in place of a row for every stock."""
    if bands and (banded := bands_in_force(published.stocks, published.context)):
        estimated = sum(band.estimated for band in banded.values())
        yield f"Stocks with a price band: {len(banded):,}, of which {estimated:,} estimated. --bands lists them."
    if restrictions and (restricted := restrictions_in_force(published.stocks, published.context)):
        names = [
            subject.removeprefix(STOCK_PREFIX) + " (estimated)" * restricted[subject].estimated
            for subject in sorted(restricted)[:MAX_NAMES]
        ]
        rest = f", and {more:,} more. --restrictions lists them" if (more := len(restricted) - len(names)) else ""
        yield f"Short sales are restricted in {', '.join(names)}{rest}."
