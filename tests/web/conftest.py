import asyncio
import os
import shutil
import socket
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager

import httpx
import pytest
import uvicorn
from playwright.sync_api import expect, sync_playwright

from halts.service.settings import Settings
from halts.service.startup import prepared
from halts.web.app import create_app
from tests.conftest import missing
from tests.servers import Namespace, Server, eventually
from tests.web.desk import RECORD_ALARMS, Desk

TOKEN = "sesame"
NO_BACKGROUND_TRAFFIC = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-quic",
]

expect.set_options(timeout=30_000)


@pytest.fixture
def start_dashboard(server, start_service):
    """Starts `halts serve` with its dashboard, for tests that need real processes. Returns an HTTP client."""
    clients = []

    def start(*arguments, token=TOKEN, until="leading"):
        env = os.environ | {"HALTS_TOKEN": token}
        flags = ["--redis", server.url, "--clock", "events", "--dashboard", "--port", 0]
        service = start_service(*flags, *arguments, env=env, until=until)
        clients.append(
            http := httpx.Client(base_url=service.logged("dashboard")["address"], timeout=60, trust_env=False)
        )
        http.service = service
        eventually(lambda: http.get("/readyz").status_code == 200, timeout=120)  # The dashboard has a low priority.
        return http

    yield start
    for client in clients:
        client.close()


@contextmanager
def serving(settings, port=0):
    """An HTTP client of a service and dashboard that run on threads, which start much faster than processes."""
    with ExitStack() as stack:
        service, url = stack.enter_context(prepared(settings))
        listener = stack.enter_context(socket.create_server(("127.0.0.1", port)))
        address = f"http://127.0.0.1:{listener.getsockname()[1]}/"
        app = create_app(url, settings, TOKEN)
        dashboard = uvicorn.Server(uvicorn.Config(app, log_config=None, ws="none", timeout_graceful_shutdown=0.1))
        threads = stack.enter_context(ThreadPoolExecutor(2))
        stack.callback(threads.submit(service.run).result)
        stack.callback(service.stop)
        stack.callback(threads.submit(asyncio.run, dashboard.serve([listener])).result)
        stack.callback(setattr, dashboard, "should_exit", True)
        client = stack.enter_context(httpx.Client(base_url=address, timeout=60, trust_env=False))
        eventually(lambda: client.get("/readyz").status_code == 200)
        yield client


@pytest.fixture
def http(server, tmp_path):
    with serving(Settings(redis=server.url, clock="events", data_dir=str(tmp_path / "data"))) as client:
        yield client


@pytest.fixture(scope="module")
def browser():
    """Closed after each module, because an open Playwright breaks `asyncio.run` in other tests."""
    chromium = shutil.which("chromium") or shutil.which("chromium-browser") or missing("Chromium")
    with (
        sync_playwright() as playwright,
        playwright.chromium.launch(executable_path=chromium, args=NO_BACKGROUND_TRAFFIC) as browser,
    ):
        yield browser


@contextmanager
def checked_page(browser):
    """A browser page that fails the test on any script error, or on any request to another machine."""
    faults = []
    with browser.new_context(viewport={"width": 1440, "height": 1000}) as context:
        page = context.new_page()
        page.on("pageerror", lambda error: faults.append(error.stack))
        page.on("console", lambda message: "Content Security" in message.text and faults.append(message.text))
        page.on("request", lambda r: r.url.startswith(("http://127.0.0.1", "file:", "data:")) or faults.append(r.url))
        page.faults = faults
        yield page
    assert not faults


@pytest.fixture
def page(browser):
    with checked_page(browser) as page:
        yield page


@pytest.fixture(scope="module")
def shared_desk(browser, tmp_path_factory):
    folder = tmp_path_factory.mktemp("desk")
    server = Server(folder / "redis")
    try:
        settings = Settings(redis=server.url, clock="events", data_dir=str(folder / "data"))
        with serving(settings) as http, checked_page(browser) as page:
            page.add_init_script(RECORD_ALARMS)
            page.goto(str(http.base_url))
            yield Desk(page, Namespace(server.redis), str(http.base_url))
    finally:
        server.stop()


@pytest.fixture
def desk(shared_desk):
    """The module's one page and one service, on the live view of a new trade date, at 10:00 in New York."""
    shared_desk.begin_day()
    yield shared_desk
    shared_desk.tidy()
