"""What the page shows when the service, its index feed, its stream or its history fails."""

import shutil
from datetime import UTC, datetime

from playwright.sync_api import expect

from halts.service.alerts import monitor
from halts.service.settings import Settings
from halts.store.heartbeat import decode_heartbeat
from tests.made_up import REFERENCES, at, price
from tests.servers import free_port
from tests.web.conftest import serving
from tests.web.desk import RECORD_ALARMS


def test_a_restart_keeps_the_day_breaks_the_chart_and_raises_no_second_alarm(
    page, server, store, tmp_path, monkeypatch
):
    settings, port = Settings(redis=server.url, clock="events", data_dir=str(tmp_path)), free_port()
    page.add_init_script(RECORD_ALARMS + "localStorage.alarm = 'on';")
    with serving(settings, port) as http:
        store.apply(*REFERENCES, price("09:00:00", "DJIA", 9750))
        store.apply(price("09:00:05", "DJIA", 9740))
        store.apply(price("09:00:10", "DJIA", 9730))
        page.goto(str(http.base_url))
        expect(page.locator("#timeline")).to_contain_text("NYSE")
    expect(page.locator("#banner")).to_contain_text("Every state is unknown")

    # Both services run in this process, so the second needs a later start than the process's own.
    monkeypatch.setattr(monitor.Alerts.on_leadership, "__defaults__", (datetime.now(UTC).timestamp(),))
    with serving(settings, port):
        store.apply(price("09:20:00", "DJIA", 9600))
        expect(page.locator("#alerts")).to_contain_text("RestartThe service has restarted")
        page.wait_for_function("() => /^9750,9740,9730,,+9600$/.test($('chart').data[0].y.join())")
        assert not [line for line in page.evaluate("notified") if "restarted" in line]

        shutil.rmtree(tmp_path / "history")
        store.apply(at("09:21:00", "halt", subject="CME"))
        expect(page.locator("#notice")).to_contain_text("the service's history is missing")
        expect(page.locator("#timeline")).to_have_text("Not known, because history cannot be read.")
        expect(page.locator("#tile-CME .state")).to_contain_text("HALTED")


def test_a_dead_index_raises_the_alarm_at_once_and_a_silent_stream_is_reopened(page, server, store, tmp_path):
    def send(kind, **fields):
        now = decode_heartbeat(store.redis.get("{halts}:heartbeat")).now()
        store.apply({"time": str(now), "type": kind, "symbol": "SPX", **fields})

    # The page's first stream never answers and never closes.
    held = []
    page.route("**/api/live", lambda route: route.continue_() if held else held.append(route))
    page.add_init_script(RECORD_ALARMS + "localStorage.alarm = 'on';")
    with serving(Settings(redis=server.url, start_at="2025-06-11T10:00:00-04:00", data_dir=str(tmp_path))) as http:
        page.goto(str(http.base_url))
        expect(page.locator("#context")).to_contain_text("Drill")
        send("reference", price=5000)
        send("price", price=4990)
        expect(page.locator("#tile-NYSE .state")).to_contain_text("OPEN")
        expect(page.locator("#timeline li", has_text="NYSE").first).to_contain_text("Open")
        page.evaluate("notified = []")
        expect(page.locator("#tile-NYSE .state")).to_contain_text("UNKNOWN")
        page.wait_for_function("() => notified.some(line => /SPX.* stopped, so a halt could go unseen/.test(line))")
        expect(page.locator("#timeline li", has_text="NYSE").first).to_contain_text("UnknownThe SPX feed")
