import json
import subprocess

import pytest

from halts.client import Client
from tests.feeds.stand_ins.databento import KEY, Databento
from tests.feeds.stand_ins.ibkr import Ibkr
from tests.feeds.stand_ins.market import Market
from tests.feeds.stand_ins.yahoo import Yahoo
from tests.servers import HALTS, eventually

STAND_INS = {"yahoo": Yahoo, "databento": Databento, "ibkr": Ibkr}


class Desk:
    """A service on a drill's clock, the stand-in vendors that feed it, and a client that subscribes to it."""

    def __init__(self, server, store, start_service, folder):
        self.url, self.store, self._start_service, self.folder = server.url, store, start_service, folder
        self.market, self.vendors, self.processes = Market(server.redis), {}, []
        self.client = Client(server.url, timeout_s=10)

    def address(self, name):
        """Return a `--feed` value that points at the stand-in, so that no test reaches the real vendor."""
        return f"{name}={self.vendor(name).url}"

    def vendor(self, name):
        if name not in self.vendors:
            self.vendors[name] = STAND_INS[name](self.market)
        return self.vendors[name]

    def serve(self, at, *feeds, flags=(), until="leading"):
        flags = [*flags, *(f"--feed={self.address(name)}" for name in feeds)]
        self.service = self._start_service(
            "--redis", self.url, "--data-dir", self.folder, "--start-at", at, *flags, until=until
        )
        self.client.start()
        return self.service

    def feed(self, name):
        self.processes.append(subprocess.Popen([*HALTS, "feed", self.address(name), "--redis", self.url]))

    def wait(self, subject, **facts):
        try:
            eventually(lambda: facts.items() <= self.store.status(subject).items(), timeout=60)
        except AssertionError as error:
            error.add_note(f"{facts} is not in {self.store.status(subject)}\n{self.service.log_path.read_text()}")
            raise
        return self.store.status(subject)

    def states(self, subject):
        states = [record["state"] for record in self.store.stream("changes") if record["subject"] == subject]
        return [state for number, state in enumerate(states) if state not in states[number - 1 : number]]

    def logged(self, words):
        lines = self.service.log_path.read_text().splitlines()
        return [json.loads(line) for line in lines if words in line]

    def close(self):
        self.client.close()
        for process in self.processes:
            process.kill()
            process.wait()
        for vendor in self.vendors.values():
            vendor.stop()


@pytest.fixture
def desk(server, store, start_service, tmp_path, monkeypatch):
    monkeypatch.setenv("DATABENTO_API_KEY", KEY)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))  # Where yfinance keeps its cookie.
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    desk = Desk(server, store, start_service, tmp_path)
    yield desk
    desk.close()
