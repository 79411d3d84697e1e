"""The black-box cases in ../shared/conformance, each of which runs the `halts` command."""

import runpy
import shlex
import subprocess
import sys

import pytest

from tests.processes import Process
from tests.servers import HALTS

GROUPS = [
    "rg03-94",
    "today",
    "real-days",
    "eras",
    "allocation",
    "contracts",
    "sessions",
    "trust",
    "references",
    "lists",
    "prices",
    "exports",
    "questions",
    "stocks",
    "short-sales",
]


@pytest.mark.slow
@pytest.mark.parametrize("group", GROUPS)
def test_black_box_cases(shared, group, monkeypatch):
    """The runner is called in this process, so that its commands can come from the fork server."""
    monkeypatch.setattr(subprocess, "Popen", Process)
    monkeypatch.setattr(sys, "argv", ["run", "--halts", shlex.join(HALTS), group])
    assert runpy.run_path(str(shared / "conformance" / "run"))["main"]() == 0
