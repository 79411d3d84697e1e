"""History's process is replaced if it dies, logs through the service, and ends with the service."""

import logging
import os
import signal
import sys
from pathlib import Path

import pytest

from halts.service.history import process
from tests.servers import eventually


@pytest.mark.skipif(sys.platform != "linux", reason="other systems use a thread")
def test_a_killed_process_is_replaced(caplog, monkeypatch):
    def work(wait_for_stop):
        logging.getLogger("halts").error("working", extra={"niceness": os.nice(0)})
        wait_for_stop(60)
        logging.getLogger("halts").error("stopping")

    def logged(message):
        return [each for each in caplog.records if each.getMessage() == message]

    monkeypatch.setattr(process, "RESTART_AFTER_S", 0.01)
    with process.in_background(work):
        [first] = eventually(lambda: logged("working"))
        os.kill(first.process, signal.SIGKILL)
        [second] = eventually(lambda: logged("working")[1:])
    assert second.niceness == min(19, os.nice(0) + process.NICENESS)
    assert [each.process for each in logged("stopping")] == [second.process]
    assert not any(Path(f"/proc/{each.process}").exists() for each in (first, second))
