"""Halts never says open while the true market is halted, except within the bounds in docs/trust.md."""

import pytest

from halts.web.hub import Hub
from state_machines.market import Market
from tests.crash_days import SEEDED_DAYS
from tests.service.true_market import STEPS, Day

DAYS, DAYS_A_TEST = SEEDED_DAYS, 20


@pytest.fixture
def hub(tmp_path):
    """A hub that is never started, and so connects to nothing."""
    return Hub(f"unix://{tmp_path}/unused", "halts")


@pytest.mark.soak
@pytest.mark.parametrize("first_seed", range(0, DAYS, DAYS_A_TEST))
def test_no_wrong_open_and_a_correction_restores_the_truth(hub, first_seed):
    checks = 0
    for seed in range(first_seed, first_seed + DAYS_A_TEST):
        day = Day(seed, hub)
        service = day.play()
        assert day.wrong_opens == [], f"seed {seed}, where the index feed's fault is: {day.fault}"
        assert day.correct(service) == [], f"seed {seed}, where the index feed's fault is: {day.fault}"
        checks += day.checks
    assert checks > 10 * DAYS_A_TEST


def first_wrong_surfaces(hub, is_wanted=None, **options):
    days = filter(is_wanted, (Day(seed, hub, **options) for seed in range(300)))
    return next({surface for _, surface, _ in day.wrong_opens} for day in days if day.play() and day.wrong_opens)


def test_it_fails_with_the_watch_switched_off(hub):
    assert first_wrong_surfaces(hub, stale_after=["off"]) == {"record", "client", "HTTP", "gate"}


def test_it_fails_if_the_gate_ignores_a_stale_list(hub, monkeypatch):
    monkeypatch.setattr(Market, "stale_lists", lambda _: ())
    assert first_wrong_surfaces(hub, lambda day: day.list_dies_at <= day.class_halts_at < STEPS) == {"gate"}
