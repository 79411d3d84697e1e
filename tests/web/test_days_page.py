"""The day at a glance, the page of one name, and past moments."""

import re
from datetime import timedelta

from playwright.sync_api import expect

from tests.web.desk import MARKUP, PHONE, confirm, fill_in


def check_order(page, side, price, bid=""):
    page.select_option("#order [name=side]", side)
    page.fill("#order [name=price]", price)
    page.fill("#order [name=bid]", bid)
    page.press("#order [name=bid]", "Enter")
    return page.locator("#order-answer")


def test_any_name_leads_to_its_page(desk):
    page, decision = desk.page, desk.page.locator("#decision")
    desk.send("10:01:00", "halt", subject="STOCK:BRK B", reason=MARKUP, by="desk 4")
    expect(page.locator("#halted b")).to_have_text(["STOCK:BRK B and options"])
    for name, subject, state in [
        ("brk.b", "STOCK:BRK.B", "HALTED"),
        ("BRKB  251219C00500000", "CBOE:BRKB", "HALTED"),
        ("ESZ5", "CME", "MAY TRADE"),
        ("SPX", "CBOE:SPX", "MAY TRADE"),
        ("IBM,GE", "STOCK:IBM,GE", "UNKNOWN"),
        (MARKUP, MARKUP, "UNKNOWN"),
        ("es", "CME", "MAY TRADE"),
    ]:
        desk.look_up(name)
        expect(decision.locator("h2")).to_contain_text(subject)
        expect(decision.locator(".state")).to_contain_text(state)
    decision.get_by_role("link", name="STOCK:ES").press("Enter")
    expect(decision.locator("h2")).to_have_text(re.compile("^STOCK:ES"))
    expect(decision).to_contain_text("Not checked: halts, which no source covers")

    # An earlier day's halt is listed, on the page that the address alone opens.
    desk.send("10:31:00", "resume", subject="STOCK:BRK B")
    desk.begin_day()
    desk.go("name=BRK/B")
    expect(page.locator("#past-halts li")).to_have_text([re.compile("10:01:00.*onerror.*Ended 10:31:00, after 30 min")])
    assert page.locator("img").count() == 0


def test_a_malformed_name_or_time_is_refused_with_its_cause(desk):
    for path in (
        "name?name=%20",
        "story?name=CME:NOPE",
        "name?name=IBM&side=up",
        "moment?at=9999-01-01T10:00Z",
        "time?text=%00",
    ):
        reply = desk.page.request.get(f"{desk.address}api/{path}")
        assert (reply.status, bool(reply.json()["detail"])) == (400, True), path


def test_an_order_is_judged_by_the_service_and_the_answer_follows_the_market(desk):
    page = desk.page
    desk.send("10:00:00", "band", subject="STOCK:ORD", lower=1000, upper=1100)
    desk.send("10:00:00", "short_restriction", subject="STOCK:ORD", on=True)
    desk.look_up("ORD")
    through = desk.date + timedelta(days=1)
    expect(page.locator("#decision")).to_contain_text(f"Restricted through Wed {through.day} {through:%b}")
    expect(check_order(page, "buy", "1,200")).to_contain_text("No: beyond the limit")
    expect(check_order(page, "sell_short", "1050", "1050")).to_contain_text("No: short sale restricted")
    expect(check_order(page, "buy", "cheap")).to_contain_text("No answer. Price: ")
    answer = check_order(page, "sell_short", "1050.01", "1050")
    expect(answer).to_contain_text("YesSTOCK:ORD may trade.")
    desk.send("10:01:00", "halt", subject="STOCK:ORD")
    expect(answer).to_contain_text("No: halted")
    desk.send("10:02:00", "resume", subject="STOCK:ORD")
    expect(answer).to_contain_text("Yes")
    page.route("**/api/name?*", lambda route: route.abort())
    expect(answer).to_contain_text("No answer")
    expect(page.locator("#decision .state")).to_contain_text("UNKNOWN")


def test_estimates_are_marked_and_an_operator_can_end_a_false_one(desk):
    page, decision, stock = desk.page, desk.page.locator("#decision"), "STOCK:EST"
    desk.store.apply(
        desk.event("10:00:00", "listing", subject=stock, tier=1),
        desk.event("10:00:00", "reference", symbol=stock, price=50),
        *(desk.event(f"10:0{minute}:00", "price", symbol=stock, price=44) for minute in range(3)),
        desk.event("10:03:00", "quote", symbol=stock, bid=41, ask="41.80"),
        desk.event("10:04:00", "clock"),
    )
    page.click("#counts button:has-text('Paused')")
    expect(page.locator("#halted li")).to_contain_text(["Estimated"])
    page.locator("#halted").get_by_role("link", name=stock).click()
    expect(decision).to_contain_text("Volatility pauseEstimated")
    expect(page.locator("#past-halts .estimate")).to_be_visible()
    expect(page.locator("#name-chart-key")).to_contain_text(
        "Dotted yellow: the estimated band. Red: a halt or a pause."
    )
    page.wait_for_function("() => $('name-chart').data?.length === 3")
    chart = page.evaluate("({ y: $('name-chart').data.map(each => each.y[0]), shapes: $('name-chart').layout.shapes })")
    assert chart["y"] == [44, 41.8, 46.2]
    assert chart["shapes"][-1]["x0"] == f"{desk.date}T10:03:15.000"
    for name, result in [("End this estimated pause", "MAY TRADE"), ("Lift the restriction", "Not restricted")]:
        page.get_by_role("button", name=name).click()
        fill_in(page)
        confirm(page)
        expect(decision).to_contain_text(result)


def test_the_glance_counts_by_kind_and_drops_what_has_expired(desk):
    page, counts = desk.page, desk.page.locator("#counts b")
    desk.store.apply(
        desk.event("10:00:00", "feed", name="lists", covers=["halts", "short_restrictions"], stale_after_s=3600),
        desk.event("10:00:00", "halt", subject="STOCK:NEWS", kind="news"),
        desk.event("10:00:00", "halt", subject="STOCK:SEC", kind="regulatory"),
        desk.event("10:00:00", "halt", subject="STOCK:FAST", kind="luld"),
        desk.event("10:00:00", "band", subject="STOCK:LOW", lower=9, upper=11, at_limit="offered"),
        desk.event("10:00:00", "short_restriction", subject="STOCK:DOWN", on=True),
    )
    expect(counts).to_have_text(["2", "1", "1", "1"])
    expect(page.locator("#coverage dd")).to_have_text([re.compile("Covered|lists"), re.compile("No source")] * 2)
    page.press("#kinds button:text('News 1')", "Enter")
    expect(page.locator("#halted li")).to_contain_text(["STOCK:NEWS"])
    expect(page.locator("#kinds [aria-pressed=true]")).to_be_focused()
    page.fill("#search", "low.n")
    expect(page.locator("#halted li")).to_have_text(["STOCK:LOWLimit offered at 9.00"])
    desk.send("11:30:00", "clock")
    expect(page.locator("#coverage")).to_contain_text("Stale: lists")
    desk.send("11:30:00", "feed", name="lists", retired=True)
    desk.date += timedelta(days=2)
    desk.send("10:00:00", "clock")
    expect(counts.nth(2)).to_have_text("0")
    expect(counts.nth(3)).to_have_text("0")


def test_a_past_moment_shows_what_was_told_then_and_cannot_be_taken_for_live(desk):
    page, nyse = desk.page, desk.page.locator("#tile-NYSE .state")
    desk.send("10:05:00", "halt", subject="STOCK:THEN", reason="News pending")
    desk.send("10:10:00", "price", symbol="SPX", price=4600)
    desk.send("10:40:00", "resume", subject="STOCK:THEN")
    expect(page.locator("#clock")).to_have_text("10:40:00")
    page.select_option("#zone", label="Chicago time")
    for typed, error in [("teatime", "Expected a time like"), ("15:00", "has not come yet"), ("9:12", "")]:
        page.fill("#at", typed)
        page.press("#at", "Enter")
        expect(page.locator("#find-error")).to_contain_text(error)
    expect(page.locator("#frame")).to_have_text(re.compile("The past, not the live market.* 09:12:00 Chicago time"))
    expect(nyse).to_contain_text("HALTED")
    expect(page.locator("#timeline li").first).to_contain_text("09:10:00")
    assert page.title() == "Past · Halts"
    assert page.get_by_role("button", name=re.compile("Operator action|Resume")).count() == 0
    page.mouse.wheel(0, 2000)
    expect(page.locator("#frame")).to_be_in_viewport()
    page.locator("#halted").get_by_role("link", name="STOCK:THEN").click()
    expect(page.locator("#past-halts")).to_contain_text("News pending. No end is set.")
    expect(check_order(page, "buy", "10")).to_contain_text("No: halted")
    page.click("#leave")
    expect(page.locator("#decision .state")).to_contain_text("MAY TRADE")
    desk.go("at=2019-05-06T14:00:00Z")
    expect(page.locator("#banner")).to_have_text("No history is kept for that time.")
    expect(page.locator("#tiles .unknown")).to_have_count(4)


def test_every_view_fits_a_phone_with_controls_that_a_finger_can_hit(desk):
    page, name = desk.page, "STOCK:ABCDEFGHIJ"
    page.set_viewport_size(PHONE)
    desk.send("10:00:00", "halt", subject=name)
    for fragment, ready in [
        ("", f"#halted a:text('{name}')"),
        (f"name={name}", "#past-halts b"),
        (f"at={desk.time('10:00:00')}", "#halted a"),
        ("replay=2020-03-09&compare=today", "#other-era-halts b"),
    ]:
        desk.go(fragment)
        expect(page.locator(ready).first).to_be_visible()
        assert page.evaluate("document.documentElement.scrollWidth") <= PHONE["width"]
        heights = "all => all.filter(each => each.offsetHeight).map(each => each.offsetHeight)"
        assert min(page.eval_on_selector_all("button, select, input:not([type=checkbox])", heights)) >= 44
        assert max(page.eval_on_selector_all(".wide b", heights)) < 30  # No ticker is broken over two lines.


def test_a_flood_of_stock_halts_and_a_reload_lose_neither_the_timeline_nor_the_zone(desk):
    page = desk.page
    page.select_option("#zone", label="Chicago time")
    desk.send("10:10:00", "price", symbol="SPX", price=4600)
    until = desk.time("10:30:00")
    flood = [
        {"time": desk.time("10:11:00"), "type": "halt", "subject": f"STOCK:F{n}X", "until": until} for n in range(1100)
    ]
    desk.store.apply(*flood, desk.event("10:12:00", "clock"))
    page.reload()
    expect(page.locator("#counts b").first).to_have_text("1,100")
    expect(page.locator("#timeline")).to_contain_text("reaches level 1")
    expect(page.locator("#open-alerts")).to_contain_text("NYSE is halted until 09:25:00 Chicago time")
    page.wait_for_function("() => $('chart').data?.[0].y.join() === '4990,4600'")
    assert re.match("Not live · NYSE, .* halted", page.title())


def test_open_alerts_keep_their_figures_current_and_a_warning_does_not_make_the_title_unknown(desk):
    for clock, value in [("10:01:00", 4690), ("10:02:00", 4660)]:
        desk.send(clock, "price", symbol="SPX", price=value)
        expect(desk.page.locator("#open-alerts")).to_contain_text(f"The SPX at {value}.00")
    desk.send("10:03:00", "feed", name="nasdaq", ok=False)
    expect(desk.page.locator("#banner")).to_contain_text("Stock halts may be missing")
    assert desk.page.title() == "Not live · Halts"
    desk.send("10:03:00", "feed", name="nasdaq", retired=True)
