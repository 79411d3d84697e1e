from datetime import date, datetime

import pytest

from halts.history.typed_times import typed_time
from state_machines.units import Instant

THURSDAY = Instant.parse("2026-10-15T12:00:00-04:00")


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("10:31:07 last Tuesday", "2026-10-13T10:31:07-04:00"),
        ("last thursday at 2pm", "2026-10-08T14:00:00-04:00"),
        ("yesterday 12:05 a.m.", "2026-10-14T00:05:00-04:00"),
        ("9:35", "2026-10-15T09:35:00-04:00"),
        ("2020-03-09 09:35", "2020-03-09T09:35:00-04:00"),
        ("2020-03-09T13:35:00.000000001Z", "2020-03-09T13:35:00.000000001Z"),
        ("2020-03-09T09:35:00+05:30", "2020-03-09T09:35:00+05:30"),
        ("3/9/2020 9:35 am CT", "2020-03-09T09:35:00-05:00"),
        ("9.3.2020 14:35 Europe/Berlin", "2020-03-09T14:35:00+01:00"),
        ("Monday, March 9th, 2020 8:35 Chicago time", "2020-03-09T08:35:00-05:00"),
        ("Dec 1 10:00 New York", "2025-12-01T10:00:00-05:00"),
        ("2020-03-09T09:35:00 01:00", "2020-03-09T09:35:00+01:00"),
        ("now", "2026-10-15T12:00:00-04:00"),
        (datetime(2020, 3, 9, 9, 35), "2020-03-09T09:35:00-04:00"),
        (date(2020, 3, 9), "2020-03-09T00:00:00-04:00"),
    ],
)
def test_times_as_people_type_them(typed, meant):
    assert typed_time(typed, THURSDAY) == Instant.parse(meant)


@pytest.mark.parametrize(
    "typed",
    [
        "",
        "soon",
        "25:00",
        "2020-02-30 10:00",
        "2020-03-09 10:00 Mars",
        "2020-03-08 02:30",
        "2020-03-09",
        5,
        "1:00 2:00",
    ],
)
def test_a_time_in_doubt_is_refused(typed):
    with pytest.raises(ValueError, match=r"expected a time|not a real time|change of the clocks"):
        typed_time(typed, THURSDAY, needs_clock=True)
