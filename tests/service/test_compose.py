"""Checks the Dockerfile and docker-compose.yml without containers, by running their commands as plain processes."""

import json
import os
import re
import shutil
import subprocess
import sys
from itertools import pairwise
from pathlib import Path

import pytest
import redis
import yaml

from halts.store.embedded.programs import CONDA_PREFIX
from tests.conftest import missing
from tests.feeds.stand_ins.market import Market
from tests.feeds.stand_ins.yahoo import Yahoo
from tests.servers import Namespace, eventually, free_port, run

ROOT = Path(__file__).parents[2]
SERVICES = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]


def test_ports_are_on_loopback_and_data_persists():
    for service in SERVICES.values():
        assert all(port.startswith("127.0.0.1:") for port in service["ports"])
        assert service["volumes"][0].endswith(":/data")
    assert "--appendonly yes" in " ".join(SERVICES["redis"]["command"])


def test_the_image_runs_as_an_ordinary_user_and_copies_what_exists():
    text = (ROOT / "Dockerfile").read_text()
    assert re.findall(r"^USER (\S+)", text, re.MULTILINE) == ["halts"]
    copied = [name for line in re.findall(r"^COPY (.*) /", text, re.MULTILINE) for name in line.split()]
    assert {"halts", "state_machines", "config"} <= set(copied)
    assert all((ROOT / name).exists() for name in copied)
    assert "hatch_build.py" in copied
    assert "/source[yahoo]" in text


@pytest.mark.parametrize("webhook", ["", "http://127.0.0.1:1/hook"])
def test_compose_accepts_the_file_and_passes_the_webhook_on(webhook):
    folders = os.pathsep.join([str(CONDA_PREFIX / "bin"), os.environ["PATH"]])
    compose = shutil.which("docker-compose", path=folders) or missing("docker-compose")
    command = [compose, "--env-file", os.devnull, "config", "--format", "json"]
    env = os.environ | ({"HALTS_WEBHOOK": webhook} if webhook else {})
    done = subprocess.run(command, cwd=ROOT, env=env, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    for name in ("halts-a", "halts-b"):
        service = json.loads(done.stdout)["services"][name]
        assert service["environment"]["HALTS_WEBHOOK"] == webhook
        assert "--feed yahoo" in " ".join(service["command"])


@pytest.mark.slow
def test_the_commands_and_health_checks_work(debian_redis, tmp_path):
    redis_port, processes = free_port(), {}
    client = redis.Redis("127.0.0.1", redis_port)
    vendor = Yahoo(Market(client))
    try:
        for name, service in SERVICES.items():
            (folder := tmp_path / name).mkdir()
            local = {
                "//redis:": "//127.0.0.1:",
                "0.0.0.0": "127.0.0.1",
                "6379": redis_port,
                "8330": free_port(),
                "/data": folder,
                "yahoo": f"yahoo={vendor.url}",  # A test may reach only the stand-in.
                "${HALTS_TOKEN:-}": "",
                "${HALTS_WEBHOOK:-}": "",
            }

            def localized(words, local=local):
                return [
                    re.sub("|".join(map(re.escape, local)), lambda found: str(local[found[0]]), word) for word in words
                ]

            env = os.environ | {
                "PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}",
                "HALTS_DATA_DIR": str(folder),
                "HALTS_DASHBOARD": "true",
                "XDG_CACHE_HOME": str(tmp_path / "cache"),
                "no_proxy": "127.0.0.1",
            }
            given = service.get("environment", {})
            env |= zip(given, localized(given.values()), strict=True)
            bind = ["--bind", "127.0.0.1"] if name == "redis" else []
            command = localized(service["command"])
            assert all(feed.endswith(vendor.url) for flag, feed in pairwise(command) if flag == "--feed")
            processes[name] = subprocess.Popen(command + bind, env=env)
            check = localized(service["healthcheck"]["test"][1:])
            eventually(
                lambda check=check, env=env: subprocess.run(check, env=env, capture_output=True).returncode == 0, 60
            )
        store = Namespace(client)
        eventually(lambda: "NYSE" in run("status", env=env).stdout, 60)  # With no flag, as inside a container.
        eventually(lambda: client.exists("{halts}:feed:yahoo"), 60)
        instances = {processes[name].pid: processes[name] for name in ("halts-a", "halts-b")}
        instances.pop(eventually(store.leader)).terminate()
        eventually(lambda: store.leader() in instances)
    finally:
        for process in reversed(processes.values()):
            process.terminate()
            process.wait()
        vendor.stop()
