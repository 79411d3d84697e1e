"""NYSE's trading days, late opens and early closes, which all four venues follow."""

import re
from datetime import date, time
from functools import cache

from holidays.financial.ny_stock_exchange import NewYorkStockExchange

from halts.rulebooks.entries import CalendarChanges
from state_machines.rules.base import Holiday

# The `holidays` package gives an early close's time only in the holiday's name.
_CLOSING_TIME = re.compile(r"markets close at (\d{1,2}):(\d\d)pm")


_HOLIDAYS: dict[str, Holiday] = {
    "New Year": "new_year",
    "Martin Luther King": "king",
    "Washington": "presidents",
    "Good Friday": "good_friday",
    "Memorial": "memorial",
    "Juneteenth": "juneteenth",
    "Independence": "july_4",
    "Labor": "labor",
    "Thanksgiving": "thanksgiving",
    "Christmas": "christmas",
}


class NyseCalendar:
    def __init__(self, *changes: CalendarChanges) -> None:
        """Apply rulebooks' changes to the `holidays` package's calendar. For the same day, later changes win."""
        self._trading: dict[date, bool] = {}
        for each in changes:
            self._trading |= dict.fromkeys(each.openings, True) | dict.fromkeys(each.closures, False)
        self._late_opens = {day: clock for each in changes for day, clock in each.late_opens.items()}
        self._early_closes = {day: clock for each in changes for day, clock in each.early_closes.items()}

    def is_trading_day(self, day: date) -> bool:
        return self._trading.get(day, day.weekday() < 5 and day not in _holidays(day.year))

    def holiday(self, day: date) -> Holiday | None:
        """The annual holiday on this day. None for a one-off closure, or a day that a rulebook opens or closes."""
        return None if day in self._trading else _holidays(day.year).get(day)

    def late_open(self, day: date) -> time | None:
        return self._late_opens.get(day)

    def early_close(self, day: date) -> time | None:
        return self._early_closes.get(day) or _early_closes(day.year).get(day)


@cache
def _holidays(year: int) -> dict[date, Holiday | None]:
    return {
        day: next((holiday for words, holiday in _HOLIDAYS.items() if name.startswith(words)), None)
        for day, name in NewYorkStockExchange(years=year, language="en_US").items()
    }


@cache
def _early_closes(year: int) -> dict[date, time]:
    names = NewYorkStockExchange(years=year, categories=("half_day",), language="en_US")
    found = {day: _CLOSING_TIME.search(name) for day, name in names.items()}
    return {day: time(int(match[1]) % 12 + 12, int(match[2])) for day, match in found.items() if match}
