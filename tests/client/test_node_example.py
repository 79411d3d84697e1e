"""Runs the Node.js example through a halt, a silent stream and a dead service."""

import os
import shutil
import signal
import subprocess
from pathlib import Path

from tests.conftest import missing
from tests.made_up import REFERENCES, at, price
from tests.servers import eventually

EXAMPLE = Path(__file__).parents[2] / "examples/node/watchlist.mjs"


def test_it_never_says_yes_for_a_halt_a_silent_stream_or_a_dead_service(server, store, start_service, tmp_path):
    program = shutil.which("node") or missing("Node.js")
    service = start_service("--redis", server.url, "--clock", "events", "--dashboard", "--port", 0)
    printed, environment = tmp_path / "printed", os.environ | {"HALTS_URL": service.logged("dashboard")["address"]}
    tasks = Path(f"/proc/{service.pid}/task")
    children = [int(pid) for path in tasks.glob("*/children") for pid in path.read_text().split()]

    def wait_for(cme, stock):
        eventually(lambda: printed.read_text().splitlines()[-1:] == [f"CME={cme} STOCK:BRK.B={stock}"], timeout=40)

    def signal_dashboard(number):
        for pid in children or missing("Linux's list of a process's children"):
            os.kill(pid, number)

    store.apply(*REFERENCES, price("09:00:00", "DJIA", 9800))
    with printed.open("w") as out:
        node = subprocess.Popen([program, EXAMPLE, "CME", "STOCK:BRK.B"], env=environment, stdout=out)
    try:
        wait_for("yes", "yes")
        store.apply(at("09:00:01", "halt", subject="STOCK:BRK B"))
        wait_for("yes", "halted")
        signal_dashboard(signal.SIGSTOP)  # The connection stays open, so only the missing heartbeats show the fault.
        try:
            wait_for("unknown", "unknown")
        finally:
            signal_dashboard(signal.SIGCONT)
        wait_for("yes", "halted")
        service.stop(signal.SIGKILL)
        wait_for("unknown", "unknown")
    finally:
        node.kill()
        node.wait()
