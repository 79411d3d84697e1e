import re
import signal
from itertools import combinations

from playwright.sync_api import expect

from tests.cli.in_process import run
from tests.made_up import REFERENCES, at, price, write_events
from tests.servers import eventually
from tests.web.desk import MARKUP, confirm, fill_in, review


def open_live(page, http, store):
    store.apply(*REFERENCES, price("09:00:00", "DJIA", 9750))
    page.goto(str(http.base_url))
    expect(page.locator("#tile-NYSE .state")).to_contain_text("OPEN")


def scrub(page, time):
    page.locator("#scrub").evaluate(
        "(node, time) => { node.value = Date.parse(time); node.dispatchEvent(new Event('input')); }", time
    )


def test_a_halt_appears_counts_down_and_clears(page, http, store):
    open_live(page, http, store)
    nyse = page.locator("#tile-NYSE")
    expect(page.locator("#ladders")).to_contain_text("900.00 away")
    expect(page.locator("#tile-CME")).to_contain_text("5% limit lapsesin 5 h 30 min")
    store.apply(price("09:10:00", "DJIA", 8850))
    expect(nyse).to_contain_text("HALTED1 h 00 minleft, until 11:10:00Circuit breaker, level 1CollarSell-plus")
    expect(page.locator("#tile-CBOE")).to_contain_text("Index exerciseRestricted")
    expect(page.locator("#timeline")).to_contain_text("NYSE Rule 80B, 10% level")
    store.apply(at("10:09:30", "clock"))
    expect(nyse.locator(".countdown")).to_have_text("30 s")
    expect(page.locator("#chart-key")).to_have_text("Red shading marks a halt of NYSE.")
    page.select_option("#zone", label="Chicago time")
    expect(nyse).to_contain_text("until 10:10:00")
    store.apply(at("10:10:00", "clock"))
    expect(nyse.locator(".state")).to_contain_text("OPEN")


def test_an_operator_action_needs_confirming_and_its_reason_stays_text(page, http, store):
    open_live(page, http, store)
    store.apply(at("09:00:00", "halt", subject="STOCK:IBM", reason="News pending"))
    page.click("#act")
    for name, value in {
        "subject": "CBOE:OEX",
        "minutes": "20",
        "reason": MARKUP,
        "by": "desk 4",
        "token": "wrong",
    }.items():
        page.fill(f"[name={name}]", value)
    page.click("#submit")
    expect(page.locator("#action-error")).to_contain_text("token is missing or wrong")
    assert not store.status("CBOE:OEX")
    page.fill("[name=token]", "sesame")
    page.click("#submit")
    expect(page.locator("#summary")).to_contain_text("until about 10:20:00.This halts CBOE:OEX")
    assert not store.status("CBOE:OEX")
    page.click("#submit")
    expect(page.locator("#halted")).to_contain_text(MARKUP)
    expect(page.locator("#actions")).to_contain_text("desk 4Halt CBOE:OEX until 10:20:00. This halted CBOE:OEX")
    expect(page.locator("#actions")).to_contain_text(MARKUP)
    assert page.locator("img").count() == 0
    assert [(action["by"], action["reason"]) for action in store.stream("actions")] == [("desk 4", MARKUP)]
    page.fill("#search", "ibm")
    expect(page.locator("#halted li")).to_have_text(["10:00:00STOCK:IBMNews pendingResume"])


def test_the_search_reads_names_as_questions_do(page, http, store):
    open_live(page, http, store)
    store.apply(*(at("09:00:01", "halt", subject=name) for name in ("STOCK:BRK B", "STOCK:AAPL", "CBOE:OEX")))
    for name, found in [("brk.b", "STOCK:BRK B"), ("AAPL.O", "STOCK:AAPL"), ("OEX   031018C00500000", "CBOE:OEX")]:
        page.fill("#search", name)
        expect(page.locator("#halted li")).to_have_text([re.compile(found)])
    page.fill("#search", "BRK.A")
    expect(page.locator("#halted li")).to_have_text(["None matches."])


def test_the_other_operator_actions(page, http, store):
    open_live(page, http, store)
    forms = {
        "reference": {"price": "5000", "date": "2003-10-16"},
        "restrict_exercise": {"underlying": "IBM"},
        "allow_exercise": {"underlying": "IBM"},
        "reopened": {"percent": "60"},
        "resume": {"subject": "NYSE"},
    }
    for kind, values in forms.items():
        review(page, kind, **values)
        confirm(page)
    assert [action["type"] for action in store.stream("actions")] == list(forms)


def test_a_correction_says_what_it_will_do_and_then_what_it_did(page, http, store):
    open_live(page, http, store)
    summary, outcome, nyse = page.locator("#summary"), page.locator("#outcome"), page.locator("#tile-NYSE")
    review(page, "breaker", level="2", began="09:55")
    expect(summary).to_contain_text("This halts NYSE and CBOE until 11:55:00 New York time.")
    assert store.status("NYSE")["state"] == "open"
    confirm(page)
    expect(outcome).to_contain_text("This halted NYSE")
    expect(nyse).to_contain_text("until 11:55:00")
    for sentence in ("This opened NYSE", "Nothing changed. Level 1 has not been reached today."):
        review(page, "void", level="1")
        confirm(page)
        expect(outcome).to_contain_text(sentence)

    review(page, "watch", seconds="30")
    confirm(page)
    review(page, "reference", price="980")
    expect(page.locator("#action-error")).to_contain_text("980.00 is more than 25% from its latest price, 9750.00")
    page.click("#cancel")
    store.apply(at("09:00:30", "clock"))
    expect(nyse).to_contain_text("UNKNOWNThe DJIA feed is silent")
    expect(page.locator("#tile-CBOE")).to_contain_text("Index exerciseUnknown")
    expect(page.locator("#feeds")).to_contain_text("DJIA30 s agoStale: silentWatch: 30 s")
    expect(page.locator("#ladders")).to_contain_text("Level 1price is stale")
    store.apply(*(price(f"09:01:0{n}", "DJIA", value) for n, value in enumerate((9750, 8800, 9750))))
    expect(page.locator("#banner")).to_contain_text("Level 1 may come from a bad print")


def test_a_lost_heartbeat_or_connection_stops_showing_open(page, start_dashboard, store):
    http = start_dashboard()
    open_live(page, http, store)
    http.service.send(signal.SIGSTOP)
    expect(page.locator("#banner")).to_contain_text("heartbeat has stopped")
    assert "open" not in page.inner_text("body").lower()
    http.service.send(signal.SIGCONT)
    expect(page.locator("#tile-NYSE .state")).to_contain_text("OPEN")
    http.service.stop(signal.SIGKILL)
    expect(page.locator("#banner")).to_contain_text("Connection lost")
    assert "open" not in page.inner_text("body").lower()


def test_a_replay_can_be_scrubbed_and_played_and_leaves_the_live_market_alone(page, http, store):
    open_live(page, http, store)
    mark, nyse = store.get("mark"), page.locator("#tile-NYSE .state")
    page.click("#show-replay")
    expect(page.locator("#frame")).to_contain_text("Replay of 2020-03-09")
    for time, state in [("13:34:12", "OPEN"), ("13:34:13", "HALTED"), ("13:00:00", "CLOSED"), ("13:48:00", "HALTED")]:
        scrub(page, f"2020-03-09T{time}Z")
        expect(nyse).to_contain_text(state)
    page.select_option("#speed", "60")
    page.click("#play")
    expect(nyse).to_contain_text("OPEN")
    page.click("#play")
    expect(page.locator("#play")).to_have_text("Play")
    page.select_option("#rules", "today")
    page.select_option("#day", "drill-reopening")
    page.select_option("#rules", "")
    expect(page.locator("#frame")).to_contain_text("Replay of drill-reopening")
    scrub(page, "2026-01-01T00:00:00Z")
    for words in ("Queued for the auction", "The auction in JUN25 50 C matches", "its entitlement"):
        expect(page.locator("#fills")).to_contain_text(words)
    assert store.get("mark") == mark


def test_a_report_is_one_file_that_needs_no_server(page, tmp_path):
    events = [*REFERENCES, price("09:10:00", "DJIA", 8850), at("11:00:00", "halt", subject="CME", reason=MARKUP)]
    report, requests = tmp_path / "report.html", []
    assert run("replay", write_events(tmp_path / "day.jsonl", events), "--report", report).returncode == 0
    page.on("request", lambda request: requests.append(request.url))
    page.goto(report.as_uri())
    expect(page.locator("#timeline")).to_contain_text(MARKUP)
    expect(page.locator("#chart")).to_contain_text("Level 1")
    assert requests == [report.as_uri()]


def test_the_page_fits_a_phone(page, http, store):
    page.set_viewport_size({"width": 375, "height": 800})
    open_live(page, http, store)
    store.apply(price("09:10:00", "DJIA", 8850))
    eventually(lambda: "reaches level 1" in page.inner_text("#timeline"))
    assert page.evaluate("document.documentElement.scrollWidth") <= 375
    expect(page.locator("#chart .annotation")).to_have_count(3)
    labels = "#chart :is(.annotation, .xtick, .ytick) text"
    boxes = page.eval_on_selector_all(labels, "nodes => nodes.map(node => node.getBoundingClientRect().toJSON())")
    for a, b in combinations(boxes, 2):
        assert a["right"] <= b["left"] or b["right"] <= a["left"] or a["bottom"] <= b["top"] or b["bottom"] <= a["top"]


def test_a_contract_gets_a_tile_once_something_is_sent_for_it(page, start_dashboard, store):
    http = start_dashboard()

    def reference(symbol, value):
        return {"time": "2025-06-11T14:00:00Z", "type": "reference", "symbol": symbol, "price": value}

    store.apply(reference("SPX", 5000), reference("NDX", 20000))
    page.goto(str(http.base_url))
    expect(page.locator("#tile-NYSE .state")).to_contain_text("OPEN")
    expect(page.locator(".tile")).to_have_count(4)
    store.apply(reference("MNQ", 20000))
    expect(page.locator("[id='tile-CME:NQ']")).to_contain_text("Nasdaq-100 futures●OPENDay session7% limit18,600.00")
    expect(page.locator("#reference-symbol")).to_contain_text("RTY")
    http.service.stop()
    expect(page.locator(".tile.unknown")).to_have_count(5)


def test_an_empty_service_says_what_to_do_and_then_shows_where_its_references_came_from(page, http, store):
    def event(clock, kind, **fields):
        return {"time": f"2025-06-11T{clock}-04:00", "type": kind, **fields}

    page.goto(str(http.base_url))
    steps, spx = page.locator("#first-steps"), page.locator("#references tr", has_text="SPX")
    expect(steps).to_be_visible()
    store.apply(event("15:59:50", "watch", symbol="SPX", stale_after_s=60, source="desk"))
    expect(page.locator("#references th")).to_have_text(["Symbol", "For Wed 11 Jun", "For Thu 12 Jun"])
    expect(spx).to_have_text("SPXMissing EnterNot yet Enter")
    expect(steps).to_be_visible()
    spx.get_by_role("button").first.click()
    fill_in(page, price="6000")
    confirm(page)
    expect(steps).to_be_hidden()
    store.apply(event("15:59:55", "price", symbol="SPX", price=5990), event("16:00:05", "clock"))
    expect(spx).to_have_text("SPX6,000.00Sent to Halts5,990.00Derived from the feed")
    expect(page.locator("#references")).to_contain_text("YMMissing EnterMissing Enter")
    expect(page.locator("#feeds")).to_contain_text("SPXdesk10 s agoNot needed now")
    store.apply(event("16:00:06", "reference", symbol="SPX", price=5800))
    expect(spx).to_contain_text("Disputed")
    store.apply(event("16:00:07", "reference", symbol="SPX", price=5800, force=True))
    expect(spx).to_contain_text("5,800.00Forced by a person")
    assert "Collar" not in page.inner_text("#tiles")


def test_each_halted_stock_is_one_row_with_its_action(page, http, store):
    def event(kind, **fields):
        return {"time": "2025-06-11T14:00:00Z", "type": kind, **fields}

    halts = [event("halt", subject=f"STOCK:S{number}X", reason="Pause") for number in range(200)]
    store.apply(event("reference", symbol="SPX", price=5000), *halts)
    page.goto(str(http.base_url))
    rows = page.locator("#halted li")
    expect(rows.last).to_contain_text("100 of 200 are shown")
    rows.last.get_by_role("button").click()
    expect(rows).to_have_count(200)
    expect(page.locator("#tile-NYSE")).to_contain_text("Single stocks halted200")
    store.apply(event("restrict_exercise", underlying="S77X"))
    page.fill("#search", "s77x")
    expect(rows.locator("button")).to_have_text(["Resume", "Allow exercise", "Resume"])
    page.get_by_role("button", name="Allow exercise").click()
    fill_in(page)
    confirm(page)
    expect(rows).to_have_text(["10:00:00STOCK:S77X and optionsPauseResume"])
    rows.get_by_role("button").click()
    fill_in(page)
    confirm(page)
    expect(rows).to_have_text(["None matches."])
    assert store.status("CBOE:S77X")["state"] == "open"


def test_the_dashboard_calls_a_drills_prices_made_up(page, http, server):
    assert run("replay", "drill-afternoon", "--publish", "--redis", server.url).returncode == 0
    page.goto(str(http.base_url))
    expect(page.locator("#context")).to_contain_text("Made-up prices (drill-afternoon)")
    # The demo stops its service after each day.
    page.route("**/api/live", lambda route: route.abort())
    page.evaluate("live.source.onerror()")
    expect(page.locator("#banner")).to_have_text(re.compile("The day that was being played is over.*unknown"))
