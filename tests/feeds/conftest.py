import json

import pytest
import yfinance

from halts.client import Client
from halts.feeds.vendors import yahoo
from tests.feeds.rig import STAND_INS, LoopbackRig, SimulatedRig
from tests.feeds.stand_ins.databento import KEY
from tests.feeds.stand_ins.market import Market
from tests.feeds.stand_ins.stock_vendor import ENVIRONMENT
from tests.processes import Process
from tests.servers import HALTS, eventually

MORNING = "2020-03-09T09:34:05-04:00"


def _set_keys(monkeypatch):
    for variable, key in (ENVIRONMENT | {"DATABENTO_API_KEY": KEY}).items():
        monkeypatch.setenv(variable, key)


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

    def feed(self, name, *flags):
        self.processes.append(Process([*HALTS, "feed", self.address(name), "--redis", self.url, *flags]))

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
    _set_keys(monkeypatch)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))  # Where yfinance keeps its cookie.
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    desk = Desk(server, store, start_service, tmp_path)
    yield desk
    desk.close()


def _rigs(kind, monkeypatch):
    _set_keys(monkeypatch)
    rigs = []

    def make(at=MORNING):
        rigs.append(kind(at))
        return rigs[-1]

    yield make
    for rig in rigs:
        rig.close()


@pytest.fixture(scope="session")
def yfinance_cache(tmp_path_factory):
    """Keeps yfinance's cookie out of the user's own cache."""
    yfinance.set_tz_cache_location(str(tmp_path_factory.mktemp("yfinance")))


@pytest.fixture
def loopback(monkeypatch, yfinance_cache):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    yahoo._data.cache_clear()  # yfinance has one HTTP client for the process, which points at the last stand-in.
    yield from _rigs(LoopbackRig, monkeypatch)


@pytest.fixture
def simulated(monkeypatch):
    yield from _rigs(SimulatedRig, monkeypatch)
