from playwright.sync_api import expect

from tests.web.desk import PHONE, confirm, fill_in, review


def test_a_halts_length_counts_from_its_confirmation(desk):
    review(desk.page, "halt", subject="STOCK:LATE", minutes="1")
    expect(desk.page.locator("#summary")).to_contain_text("for 1 min from when you confirm")
    expect(desk.page.locator("#action-context")).to_contain_text("Rehearsal")
    expect(desk.page.locator("#summary")).to_be_focused()
    desk.page.keyboard.press("Enter")  # Neither a second Enter nor a double click confirms.
    desk.page.dispatch_event("#submit", "click", {"detail": 2})
    desk.send("10:02:00", "clock")
    expect(desk.page.locator("#clock")).to_have_text("10:02:00")
    confirm(desk.page)
    status = desk.store.status("STOCK:LATE")
    assert (status["state"], status["until"]) == ("halted", f"{desk.date}T14:03:00Z")


def test_a_breaker_whose_end_passes_during_the_review_is_not_sent(desk):
    page, before = desk.page, desk.store.stream("actions")
    review(page, "breaker", level="1", began="09:55", ends="10:01")
    expect(page.locator("#summary b")).to_have_text("Enter a level 1 halt that began at 09:55:00 and ends at 10:01:00.")
    desk.send("10:02:00", "clock")
    expect(page.locator("#clock")).to_have_text("10:02:00")
    page.click("#submit")
    expect(page.locator("#action-error")).to_contain_text("end has passed since the review")
    assert desk.store.stream("actions") == before


def test_the_review_gives_the_date_of_a_later_end_in_the_chosen_zone(desk):
    desk.page.select_option("#zone", label="Chicago time")
    review(desk.page, "halt", subject="STOCK:LONG", minutes="1440")
    expect(desk.page.locator(".zone-name")).to_have_text(["Chicago time"] * 2)
    summary = desk.page.locator("#summary")
    expect(summary.locator("b")).to_contain_text(f"{desk.date.day + 1} {desk.date:%b} 09:00:00")
    expect(summary.locator(".effect")).to_contain_text("until 09:00:00 Chicago time on 2025-")


def test_a_reference_is_typed_as_the_page_prints_it_and_errors_speak_of_the_form(desk):
    page, error = desk.page, desk.page.locator("#action-error")
    desk.send("10:00:00", "watch", symbol="SPX", stale_after_s=600)  # Only a watched symbol's reference is questioned.
    desk.send("10:00:01", "price", symbol="SPX", price=4991)
    review(page, "reference", price="five")
    expect(page.locator("#reference-symbol")).to_have_value("SPX")
    expect(error).to_contain_text("Price: ")
    assert "line" not in error.inner_text().lower()
    fill_in(page, price="2,972.37")
    expect(error).to_contain_text("if it is right, tick “Force it”.")
    page.check("[name=force]")
    page.click("#submit")
    expect(page.locator("#summary b")).to_have_text("Set the reference of SPX to 2,972.37, by force.")
    desk.send("10:00:01", "watch", symbol="SPX", stale_after_s=None)


def test_a_confirmation_cannot_be_left_and_its_outcome_is_on_the_screen(desk):
    page, held = desk.page, []
    page.set_viewport_size(PHONE)
    desk.send("10:00:00", "halt", subject="STOCK:FAR")
    page.get_by_role("button", name="Resume STOCK:FAR").click()
    assert page.evaluate("$('action').scrollWidth <= $('action').clientWidth")
    fill_in(page)
    page.route("**/api/events*", lambda route: held.append(route))
    page.get_by_role("button", name="Confirm").click()
    expect(page.locator("#cancel")).to_be_disabled()
    page.keyboard.press("Escape")
    expect(page.locator("#dialog")).to_be_visible()
    held[0].continue_()
    expect(page.locator("#outcome")).to_contain_text("STOCK:FAR")
    expect(page.locator("#outcome")).to_be_in_viewport(ratio=1)
    assert page.evaluate("scrollY") > 0
