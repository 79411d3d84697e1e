from playwright.sync_api import expect

from tests.servers import run


def test_the_dashboard_calls_a_drills_prices_made_up(page, http, server):
    assert run("replay", "drill-afternoon", "--publish", "--redis", server.url).returncode == 0
    page.goto(str(http.base_url))
    expect(page.locator("#context")).to_contain_text("Made-up prices (drill-afternoon)")
