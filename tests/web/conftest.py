import os
import shutil

import httpx
import pytest
from playwright.sync_api import expect, sync_playwright

from tests.conftest import missing
from tests.servers import eventually

TOKEN = "sesame"
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]

expect.set_options(timeout=30_000)


@pytest.fixture
def start_dashboard(server, start_service):
    clients = []

    def start(*arguments, token=TOKEN, until="leading"):
        env = os.environ | {"HALTS_TOKEN": token}
        flags = ["--redis", server.url, "--clock", "events", "--dashboard", "--port", 0]
        service = start_service(*flags, *arguments, env=env, until=until)
        clients.append(
            http := httpx.Client(base_url=service.logged("dashboard")["address"], timeout=60, trust_env=False)
        )
        http.service = service
        eventually(lambda: http.get("/readyz").status_code == 200)
        return http

    yield start
    for client in clients:
        client.close()


@pytest.fixture
def http(start_dashboard):
    return start_dashboard()


@pytest.fixture(scope="module")
def browser():
    chromium = shutil.which("chromium") or shutil.which("chromium-browser") or missing("Chromium")
    with sync_playwright() as playwright, playwright.chromium.launch(executable_path=chromium, args=QUIET) as browser:
        yield browser


@pytest.fixture
def page(browser):
    """It fails the test on any script error, or any request that leaves the machine."""
    faults = []
    with browser.new_context(viewport={"width": 1440, "height": 1000}) as context:
        page = context.new_page()
        page.on("pageerror", lambda error: faults.append(error.stack))
        page.on("console", lambda message: "Content Security" in message.text and faults.append(message.text))
        page.on("request", lambda r: r.url.startswith(("http://127.0.0.1", "file:", "data:")) or faults.append(r.url))
        yield page
    assert not faults
