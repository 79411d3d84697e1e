import signal

from playwright.sync_api import expect

from tests.made_up import REFERENCES, at, price
from tests.web.desk import RECORD_ALARMS

MARKUP = "<img src=x onerror=alert(1)>"


def wait_for_quiet(page):
    """Wait until the current beep ends, and return the number of beeps so far."""
    page.wait_for_function("() => alarm.audio.currentTime >= alarm.quietUntil")
    return page.evaluate("beeps")


def test_new_alerts_and_an_outage_raise_the_alarm_and_old_alerts_do_not(page, start_dashboard, store):
    http = start_dashboard()
    store.apply(*REFERENCES, price("09:00:00", "DJIA", 9750), at("09:00:00", "halt", subject="CME", reason=MARKUP))
    page.add_init_script(RECORD_ALARMS + "localStorage.alarm = 'on';")
    page.goto(str(http.base_url))
    expect(page.locator("#open-alerts")).to_contain_text(MARKUP)
    expect(page.locator("#alerts")).to_contain_text(MARKUP)
    assert page.locator("img").count() == 0
    page.click("h1")
    expect(page.locator("#alarm")).to_have_text("Alarm is on")
    assert page.evaluate("beeps") == 0

    old = len(store.stream("alerts"))
    store.apply(at("09:01:00", "halt", subject="CBOT", reason="Fire drill"))
    expect(page.locator("#alerts")).to_contain_text("Fire drill")
    store.apply(at("09:02:00", "resume", subject="CME"), at("09:02:00", "halt", subject="STOCK:IBM"))
    expect(page.locator("#alerts")).to_contain_text("STOCK:IBM")
    expect(page.locator("#open-alerts")).not_to_contain_text(MARKUP)
    notified = [line for line in page.evaluate("notified") if line != "Connection lost." and "heartbeat" not in line]
    assert sorted(notified) == sorted(alert["text"] for alert in store.stream("alerts")[old:])

    # A lost connection raises the alarm even while the page shows a replay.
    page.click("#show-replay")
    expect(page.locator("#live-count")).to_have_text(str(len(store.get("view")["alerts"])))
    beeps = wait_for_quiet(page)
    assert beeps
    page.evaluate("notified = []")
    http.service.stop(signal.SIGKILL)
    expect(page.locator("#live-count")).to_have_text("?")
    assert wait_for_quiet(page) > beeps
    assert len(page.evaluate("notified")) == 1


def test_the_alarm_is_off_until_it_is_turned_on_and_then_reports_a_lost_heartbeat(page, start_dashboard, store):
    http = start_dashboard()
    store.apply(*REFERENCES, price("09:00:00", "DJIA", 9750))
    page.add_init_script(RECORD_ALARMS)
    page.goto(str(http.base_url))
    expect(page.locator("#timeline")).to_contain_text("NYSE")
    store.apply(at("09:01:00", "halt", subject="CBOT", reason="Fire drill"))
    expect(page.locator("#alerts")).to_contain_text("Fire drill")
    assert page.evaluate("[beeps, notified]") == [0, []]
    page.get_by_role("button", name="Alarm is off").click()
    page.wait_for_function("() => beeps")
    beeps = wait_for_quiet(page)
    http.service.send(signal.SIGSTOP)
    page.wait_for_function("() => notified.includes(`The service's heartbeat has stopped.`)")
    assert page.evaluate("beeps") > beeps
