"""Runs the Node.js example, with the real `redis` package, through a halt, a dead feed and a dead service."""

import os
import shutil
import signal
import subprocess
from pathlib import Path

from halts.client import Sender
from tests.conftest import missing
from tests.servers import eventually

EXAMPLE = Path(__file__).parents[2] / "examples/node"


def test_it_never_says_open_for_a_halt_a_dead_feed_or_a_dead_service(server, store, start_service, tmp_path):
    folder = shutil.copytree(EXAMPLE, tmp_path / "node")
    install = ["npm", "install", "--no-audit", "--no-fund", "--no-package-lock", "--ignore-scripts", "--prefer-offline"]
    if not shutil.which("npm") or subprocess.run(install, cwd=folder, capture_output=True, timeout=120).returncode:
        missing("Node.js, and npm with its package `redis`")
    assert len((folder / "is_open.mjs").read_text().splitlines()) <= 15
    service = start_service("--redis", server.url, "--start-at", "2025-06-11T10:00:00-04:00")
    printed, environment = tmp_path / "printed", os.environ | {"HALTS_REDIS": server.url}

    def wait_for_answer(answer):
        eventually(lambda: printed.read_text().splitlines()[-2:] == [answer] * 2)

    with printed.open("w") as out, Sender(server.url) as sender:
        node = subprocess.Popen(["node", "is_open.mjs", "NYSE"], cwd=folder, env=environment, stdout=out)
        try:
            wait_for_answer("do not trade")
            sender.reference("SPX", 5000)
            sender.price("SPX", 4990)
            wait_for_answer("open")
            wait_for_answer("do not trade")  # The feed is silent, but not yet for long enough to change the record.
            assert store.status("NYSE")["state"] == "open"
            sender.price("SPX", 4600)  # No index values are expected in a halt, so only the record can stop trading.
            eventually(lambda: store.status("NYSE")["state"] == "halted")
            count = len(printed.read_text().splitlines())
            eventually(lambda: len(printed.read_text().splitlines()) > count + 3)
            assert "open" not in printed.read_text().splitlines()[count + 1 :]
            sender.price("SPX", 4991)
            sender.send({"type": "void", "level": 1, "reason": "a test"})
            wait_for_answer("open")
            service.stop(signal.SIGKILL)
            wait_for_answer("do not trade")
            assert store.get("heartbeat") is None
            server.stop()
            count = len(printed.read_text().splitlines())
            eventually(lambda: len(printed.read_text().splitlines()) > count + 3)
            wait_for_answer("do not trade")
        finally:
            node.kill()
            node.wait()
