import re

import pytest

from tests.cli.in_process import run
from tests.servers import run as run_process


@pytest.mark.slow
def test_the_demo_plays_a_real_day_and_then_two_made_up_days_with_every_venue_known(monkeypatch):
    monkeypatch.setenv("COLUMNS", "120")  # The child process and this one must wrap their lines alike.
    done = run_process("demo", "--seconds", "1")
    real, *made_up = re.split(r"Made-up prices \(drill-\w+\): none of this happened\n", done.stdout)
    assert (done.returncode, made_up) == (0, [run("replay", day).stdout for day in ("drill-cutoff", "drill-stock")])
    assert run("replay", "2020-03-09").stdout.startswith(real + " 16:00:00")
    assert "unknown" not in done.stdout
    assert "is halted" not in done.stderr


def test_a_wrong_day_is_refused_before_any_is_played():
    done = run_process("demo", "2020-03-09", "2020-03-10")
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (2, "", 1)
    assert "2020-03-10: no such bundled day" in done.stderr
