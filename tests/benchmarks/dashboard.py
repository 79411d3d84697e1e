"""Shows what a day with 12,000 stocks and 2,000 halts costs the dashboard's server and a browser."""

import os
import shutil
import tempfile
import time
from pathlib import Path

import httpx
from playwright.sync_api import sync_playwright

from tests.servers import Namespace, Server, Service, eventually
from tests.web.conftest import NO_BACKGROUND_TRAFFIC

STOCKS, HALTS, RESTRICTED, SECONDS, BANDS_A_SECOND = 12_000, 2000, 1000, 10, 1000
TRACED = {"traceConfig": {"includedCategories": ["disabled-by-default-devtools.timeline"]}}


def event(second, kind, /, **fields):
    return {"time": f"2026-10-14T14:00:{second:02}Z", "type": kind, **fields}


def band(second, number):
    at_limit = "offered" if number % 50 == 0 else None
    return event(second, "band", subject=f"STOCK:S{number}X", lower=9, upper=11 + second, at_limit=at_limit)


def cpu_s(pid):
    ticks = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[11:13]
    return sum(map(int, ticks)) / os.sysconf("SC_CLK_TCK")


def dashboard_pid(service):
    lists = Path(f"/proc/{service.pid}/task").glob("*/children")
    children = [pid for path in lists for pid in path.read_text().split()]
    return next(pid for pid in children if b"spawn_main" in Path(f"/proc/{pid}/cmdline").read_bytes())


def busy_market(page, store):
    """Each second, many bands move, a stock halts and the index changes, while a user goes through the lists."""
    for second in range(1, SECONDS + 1):
        began = time.monotonic()
        bands = (band(second, HALTS + (second * BANDS_A_SECOND + n) % (STOCKS - HALTS)) for n in range(BANDS_A_SECOND))
        news = (
            event(second, "halt", subject=f"STOCK:N{second}X"),
            event(second, "price", symbol="SPX", price=5990 - second),
        )
        store.apply(*bands, *news)
        search = f"s{second}" if second > SECONDS / 2 else ""
        page.evaluate(
            "([n, text]) => { $('counts').children[n]?.click(); $('search').value = text; }", [second % 4, search]
        )
        page.wait_for_timeout(max(0, 1 - (time.monotonic() - began)) * 1000)


def tasks_ms(page, work):
    """The CPU time of each task on the page's main thread. Unlike elapsed time, other programs do not lengthen it."""
    session, events, done = page.context.new_cdp_session(page), [], []
    session.on("Tracing.dataCollected", lambda data: events.extend(data["value"]))
    session.on("Tracing.tracingComplete", lambda _: done.append(True))
    session.send("Tracing.start", TRACED)
    work()
    session.send("Tracing.end")
    eventually(lambda: page.wait_for_timeout(50) or done)
    main = {(each["pid"], each["tid"]) for each in events if each.get("args", {}).get("name") == "CrRendererMain"}
    tasks = (each for each in events if each["name"] == "RunTask" and (each["pid"], each["tid"]) in main)
    return [each.get("tdur", 0) / 1000 for each in tasks]


def measure(service, store):
    address = service.logged("dashboard")["address"]
    store.apply(event(0, "reference", symbol="SPX", price=6000), event(0, "price", symbol="SPX", price=5990))
    for first in range(0, STOCKS, 2000):
        store.apply(*(band(0, number) for number in range(first, first + 2000)))
    store.apply(*(event(0, "halt", subject=f"STOCK:S{n}X", kind=("news", "luld")[n % 2]) for n in range(HALTS)))
    store.apply(*(event(0, "short_restriction", subject=f"STOCK:S{HALTS + n}X", on=True) for n in range(RESTRICTED)))
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    with sync_playwright() as playwright, httpx.Client(base_url=address, timeout=60, trust_env=False) as http:
        page = playwright.chromium.launch(executable_path=chromium, args=NO_BACKGROUND_TRAFFIC).new_page()
        page.goto(address)
        for ready in ("#counts b:text('1,000')", "#timeline b"):
            page.wait_for_selector(ready, timeout=120_000)
        with http.stream("GET", "/api/live") as frames:
            yield "a frame", f"{len(next(line for line in frames.iter_lines() if line.startswith('data'))):,} bytes", ""
        yield "the lists, sent when they change", f"{len(http.get('/api/glance').content):,} bytes", ""
        pid = dashboard_pid(service)
        before_s = cpu_s(pid)
        tasks = tasks_ms(page, lambda: busy_market(page, store))
        yield "the server's CPU", f"{(cpu_s(pid) - before_s) / SECONDS * 1000:.0f} ms for each busy second", ""
        yield "the page's CPU", f"{sum(tasks) / SECONDS:.0f} ms for each busy second", ""
        yield "the page's longest task", f"{max(tasks):.0f} ms", "under 100 ms"


def run():
    with tempfile.TemporaryDirectory() as name:
        server = Server(Path(name, "redis"))
        flags = "--redis", server.url, "--clock", "events", "--data-dir", name, "--dashboard", "--port", 0
        service = Service(Path(name, "log"), *flags)
        try:
            service.logged("leading")
            yield from measure(service, Namespace(server.redis))
        finally:
            service.stop()
            server.stop()
