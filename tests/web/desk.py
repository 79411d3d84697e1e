"""One page and one service that many tests share. Each test gets a trade date of its own, with made-up prices."""

from datetime import date, timedelta

from playwright.sync_api import expect

MARKUP = "<img src=x onerror=alert(1)></script><b>bold</b>"
LAPTOP, PHONE = {"width": 1440, "height": 1000}, {"width": 375, "height": 800}
# Counts the real beeps, and replaces Notification with a recorder, because a headless browser shows no notifications.
RECORD_ALARMS = """
window.beeps = 0;
window.notified = [];
const start = OscillatorNode.prototype.start;
OscillatorNode.prototype.start = function () { beeps++; start.call(this); };
window.Notification = class {
  static permission = "granted";
  static requestPermission() {}
  constructor(title, { body }) { notified.push(...body.split("\\n")); }
};
"""


def review(page, kind, **values):
    page.click("#act")
    page.select_option("[name=type]", kind)
    fill_in(page, **values)


def fill_in(page, **values):
    for name, value in ({"reason": "drill", "by": "desk 4", "token": "sesame"} | values).items():
        page.fill(f"#action [name={name}]", value)
    page.click("#submit")


def confirm(page):
    page.get_by_role("button", name="Confirm").click()
    expect(page.locator("#dialog")).to_be_hidden()


class Desk:
    def __init__(self, page, store, address):
        self.page, self.store, self.address = page, store, address
        self.date, self._halted, self._clock = date(2025, 4, 1), set(), "10:00:00"

    def begin_day(self):
        """Each test has a Tuesday and the days after it. There are enough before the clocks change in November."""
        self.date += timedelta(days=7 - (self.date.weekday() - 1) % 7)
        references = [
            self.event("10:00:00", "reference", symbol=name, price=5000) for name in ("SPX", "ES", "YM", "DJIA")
        ]
        self.store.apply(*references, self.event("10:00:00", "price", symbol="SPX", price=4990))
        expect(self.page.locator("#date")).to_contain_text(f"{self.date.day} {self.date:%b}")
        expect(self.page.locator("#tile-NYSE .state")).to_contain_text("OPEN")

    def event(self, clock, kind, /, **fields):
        self._clock = clock
        if kind == "halt":
            self._halted.add(fields["subject"])
        return {"time": self.time(clock), "type": kind, **fields}

    def time(self, clock):
        return f"{self.date}T{clock}-04:00"

    def send(self, clock, kind, /, **fields):
        self.store.apply(self.event(clock, kind, **fields))

    def go(self, fragment):
        self.page.evaluate("(fragment) => { location.hash = fragment; }", fragment)

    def look_up(self, name):
        self.page.fill("#name", name)
        self.page.press("#name", "Enter")

    def tidy(self):
        page = self.page
        self.store.apply(
            self.event(self._clock, "clock"),
            *(self.event(self._clock, "resume", subject=name) for name in self._halted),
        )
        self._halted.clear()
        page.unroute_all()
        page.evaluate("$('dialog').close(); $('outcome').hidden = true; resetChoices(); location.hash = ''")
        page.select_option("#zone", index=0)
        page.set_viewport_size(LAPTOP)
        faults = [page.faults.pop() for _ in list(page.faults)]
        assert not faults
