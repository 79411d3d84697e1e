import shlex
import subprocess
import sys

import pytest

from tests.servers import HALTS


@pytest.mark.parametrize(
    "group",
    [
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
    ],
)
def test_black_box_cases(shared, group):
    command = [sys.executable, shared / "conformance" / "run", "--halts", shlex.join(HALTS), group]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout
