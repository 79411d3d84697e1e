"""A command from the fork server must behave as one that was started in the usual way."""

import os
import signal
import subprocess
from pathlib import Path

import pytest

from tests import processes
from tests.made_up import REFERENCES, write_events
from tests.servers import HALTS


@pytest.mark.parametrize("source", ["day.jsonl", "missing.jsonl"])
def test_a_forked_command_gives_the_same_output_and_status(tmp_path, source):
    write_events(tmp_path / "day.jsonl", REFERENCES)
    options = {"cwd": tmp_path, "env": os.environ | {"COLUMNS": "70"}, "capture_output": True}
    forked, usual = (vars(module.run([*HALTS, "replay", source], **options)) for module in (processes, subprocess))
    assert forked == usual


@pytest.mark.parametrize(("env", "is_forked"), [({}, True), ({"PYTHONIOENCODING": "ascii"}, False)])
def test_a_command_is_a_process_that_signals_reach(env, is_forked):
    with processes.Process([*HALTS, "allocate", "-"], stdin=subprocess.PIPE, env=os.environ | env) as process:
        assert (f"PPid:\t{os.getpid()}\n" not in Path(f"/proc/{process.pid}/status").read_text()) == is_forked
        with pytest.raises(subprocess.TimeoutExpired):
            process.wait(0)
        process.kill()
        assert process.wait() == -signal.SIGKILL
