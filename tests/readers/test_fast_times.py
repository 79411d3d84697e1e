"""A column of times must parse to the same instants whichever fast path its first cells select."""

import random
from datetime import UTC, datetime, timedelta

import polars as pl
import pytest

from halts.readers.prices.times.parsing import Times, written_dates
from state_machines.units import NEW_YORK, to_ns


def moments(seed):
    """Sorted random times that include duplicates and span a daylight saving change."""
    rng, start = random.Random(seed), datetime(2020, 3, 6, 14, tzinfo=UTC)
    found = [start + timedelta(rng.choice([0, 3, 10]), microseconds=rng.randrange(10**10)) for _ in range(100)]
    return sorted(rng.choices(found, k=200))


def read(cells):
    cells = pl.Series(cells)
    return Times(cells.head(50), NEW_YORK, "mdy").instants(cells).to_list()


@pytest.mark.parametrize("late_digits", [0, 3, 6, 9])
@pytest.mark.parametrize("digits", [0, 3, 6, 9])
@pytest.mark.parametrize("form", ["%Y-%m-%d %T{}", "%m/%d/%Y %T{}", "%Y-%m-%dT%T{}Z", "%m/%d/%y %I:%M:%S{} %p", "{}"])
def test_fractions_of_any_length_even_if_it_changes(form, digits, late_digits):
    cells, expected = [], []
    for row, moment in enumerate(moments(form)):
        count, time_ns = digits if row < 150 else late_digits, to_ns(moment) + 7
        fraction = f".{time_ns % 10**9:09}"[: count + 1].rstrip(".")
        written = moment.astimezone(UTC if "Z" in form else NEW_YORK).strftime(form.format(fraction))
        cells.append(f"{time_ns // 10**9}{fraction}" if form == "{}" else written)
        expected.append(time_ns - time_ns % 10 ** (9 - count))
    assert read(cells) == expected
    assert read([*cells, None, "soon", "1e9"]) == [*expected, None, None, None]


def test_every_date_is_found_among_ticks():
    cells = pl.Series([f"{moment:%m/%d/%Y %T.%f}" for moment in moments(0)] + [None, "03/17/2020", "03/17/2021"])
    assert written_dates(cells) == ["03/06/2020", "03/09/2020", "03/16/2020", "03/17/2020", "03/17/2021"]
