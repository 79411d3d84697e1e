import re
from inspect import signature

from playwright.sync_api import expect

from halts import Replay
from halts.replay.sources import file_options
from halts.web.routes.replays import OPTIONS
from tests.web.desk import MARKUP

CRASH = "time,price\n2020-03-09 10:00:00,2900\n2020-03-09 10:01:00,2700\n"


def choose(page, path, text):
    path.write_text(text)
    page.set_input_files("#upload", path)


def set_field(page, name, value):
    page.fill(f"#chooser [name={name}]", value)
    page.press(f"#chooser [name={name}]", "Tab")


def open_chooser(desk):
    desk.go("replay=file")
    expect(desk.page.locator("#player")).to_be_visible()
    return desk.page


def test_every_option_of_a_replay_has_a_field(desk):
    narrowing = {"sources", "on_note", "file_options", "start", "end", "subjects"}
    assert set(OPTIONS) == {*signature(Replay).parameters, *file_options._OPTIONS} - narrowing
    assert {*desk.page.eval_on_selector_all("#chooser [name]", "all => all.map(each => each.name)")} == set(OPTIONS)


def test_each_choice_of_a_file_is_read_afresh_with_no_options_left_over(desk, tmp_path):
    page, path = open_chooser(desk), tmp_path / "S&P 500.csv"
    error, nyse = page.locator("#replay-error"), page.locator("#tile-NYSE .state")
    choose(page, path, CRASH)
    expect(error).to_contain_text("no day in it has a prior close for SPX; give one with “Prior close”")
    set_field(page, "prior_close", "2 972.37")
    expect(nyse).to_contain_text("HALTED")
    expect(page.locator("#ladders")).to_contain_text("2,764.30")

    # The slider runs on to the halt's end, although the prices stop at its start.
    page.press("#scrub", "End")
    expect(page.locator("#clock")).to_have_text("10:16:00")
    expect(nyse).to_contain_text("OPEN")

    choose(page, path, CRASH.replace("2020-03-09", "09/03/2020"))
    expect(error).to_contain_text("“Date order”")
    expect(page.locator("[name=prior_close]")).to_have_value("")
    expect(page.locator("[name=date_order]")).to_have_attribute("aria-invalid", "true")
    page.select_option("[name=date_order]", "dmy")
    set_field(page, "prior_close", "SPX=2,972.37 ES=2 964")
    expect(page.locator("#date")).to_contain_text("9 Mar 2020")


def test_a_bar_counts_from_its_end_and_a_deeper_halt_hides_the_earlier_countdown(desk):
    page = open_chooser(desk)
    rows = ["09,10:00:00,2900,2900,2890,2890", "09,10:01:00,2890,2890,2300,2300", "09,10:02:00,2300,2310,2300,2310"]
    text = "date,time,open,high,low,close\n" + "".join(f"2020-03-{row}\n" for row in rows)
    page.set_input_files("#upload", {"name": f"spx {MARKUP}.csv", "mimeType": "text/csv", "buffer": text.encode()})
    expect(page.locator("#replay-error")).to_contain_text("Prior close")
    set_field(page, "prior_close", "2972.37")
    expect(page.locator("#frame")).to_contain_text(MARKUP)
    page.fill("#exact", "2020-03-09T10:01:30")
    expect(page.locator("#ladders h3").first).to_contain_text("2,890.00")
    page.fill("#exact", "2020-03-09T10:02:01")
    expect(page.locator("#ladders h3").first).to_contain_text("2,300.00")
    expect(page.locator("#tile-NYSE")).to_contain_text("level 3")
    assert "halt ends" not in page.inner_text("#tiles").lower()
    assert page.locator("img").count() == 0


def test_a_stocks_file_has_its_own_chart_with_bands_and_its_restriction_is_listed(desk, tmp_path):
    page = open_chooser(desk)
    choose(page, tmp_path / "trades.csv", "time,price\n2025-06-11 09:30:00,50\n2025-06-11 09:31:00,49\n")
    expect(page.locator("#replay-error")).to_contain_text("“Symbol”")
    set_field(page, "symbol", "STOCK:XYZ")
    expect(page.locator("#notes")).to_contain_text("“Tier”")
    expect(page.locator("#symbols [aria-pressed=true]")).to_have_text("STOCK:XYZ")
    page.wait_for_function("() => $('chart').data[0].y.join() === '50,49'")

    desk.go("replay=drill-stock&at=2025-11-12T15:15:05Z")
    page.locator("#counts button", has_text="At a limit").click()
    expect(page.locator("#halted")).to_contain_text(re.compile("ZVV.*Limit offered at 47.50"))
    expect(page.locator("#counts b")).to_have_text(["0", "0", "1", "0"])
    page.click("#symbols button:text('STOCK:ZVV')")
    expect(page.locator("#chart-key")).to_contain_text("the estimated band")
    page.wait_for_function("() => $('chart').data[1]?.y.includes(47.5)")
    page.fill("#exact", "2025-11-12T10:21")
    expect(page.locator("#counts b")).to_have_text(["0", "0", "0", "1"])
    page.locator("#counts button", has_text="restricted").click()
    expect(page.locator("#halted")).to_contain_text("Short sales restricted through Thu 13 Nov")


def test_a_long_replay_lists_every_halt_and_says_what_its_timeline_holds_back(desk, tmp_path):
    days = [f"2020-{month:02}-{day:02}" for month in (3, 4, 5, 6) for day in range(1, 29)]
    lows = {"2020-03-09": 2700, "2020-03-12": 2700}
    bars = "".join(f"{day},3000,3000,{lows.get(day, 2990)},3000\n" for day in days)
    page = open_chooser(desk)
    choose(page, tmp_path / "spx.csv", "date,open,high,low,close\n" + bars)
    expect(page.locator("#era-halts li", has_text="NYSE")).to_have_count(2)
    page.press("#scrub", "End")
    expect(page.locator("#timeline .more")).to_contain_text(re.compile(r"100 of \d+ are shown"))
    page.get_by_role("button", name="Show the halt of NYSE at 2020-03-12").click()
    expect(page.locator("#date")).to_contain_text("12 Mar 2020")


def test_an_address_leads_to_two_eras_side_by_side_and_a_change_of_rules_keeps_the_moment(desk):
    page = desk.page
    desk.go("replay=2020-03-09&compare=2008-10-24&at=2020-03-09T13:40:00Z")
    expect(page.locator("#era-states li").nth(2)).to_have_text("CBOT■ Halted")
    expect(page.locator("#other-era-states li").nth(2)).to_have_text("CBOT● Open")
    expect(page.locator("#era-halts")).to_contain_text("Market-wide, level 1. Ended 09:49:13, after 15 min 00 s.")
    assert page.title() == "Replay · Halts"
    expect(page.locator("#act")).to_be_hidden()
    page.select_option("#compare", "")
    page.select_option("#rules", "today")
    expect(page.locator("#era-title")).to_contain_text("Today's")
    expect(page.locator("#clock")).to_have_text("09:40:00")
    page.press("#previous", "Enter")
    expect(page.locator("#clock")).to_have_text("09:34:13")
    assert page.url.endswith("#replay=2020-03-09&rules=today&at=2020-03-09T13:34:13.000Z")

    # The search and the chart's symbol stay behind.
    page.fill("#search", "zzz")
    page.click("#symbols button:text('ES')")
    page.click("#leave")
    expect(page.locator("#not-live")).to_be_hidden()
    expect(page.locator("#search")).to_have_value("")
    expect(page.locator("#symbols [aria-pressed=true]")).to_have_text("SPX")
