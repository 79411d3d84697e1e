"""Checks docs/rg03-94.md against the tests, the rulebooks and the transition tables."""

import re
from datetime import date

from tests.state_machines import diagrams
from tests.state_machines.table import rulebook
from tests.state_machines.venues import test_rg03_94


def test_the_diagrams_are_current():
    assert diagrams.PAGE.read_text() == diagrams.current_page(), "run python -m tests.state_machines.diagrams"
    assert diagrams.STOCKS_PAGE.read_text() == diagrams.current_stocks_page()


def test_the_page_names_exactly_the_tests_that_exist():
    named = set(re.findall(r"`(test_\w+)`", diagrams.PAGE.read_text()))
    assert named == {name for name in vars(test_rg03_94) if name.startswith("test_")}


def test_every_key_that_the_page_names_is_set():
    keys = set(re.findall(r"`((?:nyse|cme|cbot|cboe)\.[\w.]+)`", diagrams.PAGE.read_text()))
    assert len(keys) > 30
    for key in keys:
        value = rulebook(None).rules(date(2003, 10, 1))
        for part in key.split("."):
            if isinstance(value, tuple):
                value = {step.name: step for step in value}
            value = value.get(part) if isinstance(value, dict) else getattr(value, part, None)
            assert value is not None, key
