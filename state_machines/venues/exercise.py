"""May an option be exercised? The answer follows from published statuses, so a subscriber can work it out too."""

from datetime import date
from typing import Literal

from msgspec import Struct

from state_machines.events import Exercise
from state_machines.rules.cboe import CboeRules
from state_machines.rules.sessions import Calendar, add_trading_days
from state_machines.status import Status
from state_machines.subjects import CLASS_PREFIX
from state_machines.symbols.names import is_readable


class Ruling(Struct, frozen=True):
    """Whether a series may be exercised, with the rule and a sentence that say why."""

    restricted: bool
    reason: Literal["not_restricted", "halt", "last_day", "discretionary", "near_expiration", "not_covered", "unknown"]
    rule: str
    text: str


def rule_on(
    series: Exercise, today: date, cboe: Status, option_class: Status | None, rules: CboeRules, calendar: Calendar
) -> Ruling:
    def within(business_days: int) -> bool:
        return add_trading_days(calendar, series.expiration, -business_days) <= today <= series.expiration

    def unrestricted(rule: str, text: str) -> Ruling:
        """Allow the exercise, unless the class's name is unreadable and so may be restricted in another spelling."""
        if is_readable(CLASS_PREFIX + series.underlying):
            return Ruling(False, "not_restricted", rule, text)
        return Ruling(False, "unknown", rule, f"Halts cannot read {series.underlying} as one symbol with no prefix.")

    if series.kind == "equity":
        rule, days = rules.equity_exercise.citation, rules.equity_exercise.exempt_business_days
        if option_class is None or option_class.equity_exercise != "restricted":
            return unrestricted(rule, "CBOE has not restricted exercise in this class.")
        if within(days):
            return Ruling(False, "near_expiration", rule, f"No restriction holds in the last {days} business days.")
        return Ruling(True, "discretionary", rule, "CBOE has restricted exercise in this class.")

    rule = rules.index_exercise.citation
    if (series.style, series.settlement) != ("american", "cash"):
        return Ruling(False, "not_covered", rule, "Halts restrict only American-style, cash-settled index options.")
    halted = "restricted" in (cboe.index_exercise, option_class and option_class.index_exercise)
    if not halted and cboe.state != "unknown":
        return unrestricted(rule, "No halt restricts exercise.")
    on_the_day = rules.index_exercise.exempt_from == "expiration_day" and calendar.is_trading_day(series.expiration)
    if within(0 if on_the_day else 1):
        return Ruling(False, "last_day", rule, "No restriction holds on a series' last business day.")
    if halted:
        return Ruling(True, "halt", rule, "Exercise is restricted because of a trading halt.")
    return Ruling(False, "unknown", rule, "No restriction is known, but neither is whether CBOE is halted.")
