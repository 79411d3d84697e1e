"""Works out the `Context` of decisions from the market's facts."""

from datetime import date

from state_machines.decisions.published import Context
from state_machines.facts.facts import Facts
from state_machines.rules.schedule import Schedule, TradingDay


def context_at(now_ns: int, day: TradingDay, facts: Facts, schedule: Schedule) -> Context:
    lists, rules, today = facts.lists, day.rules.stocks, stocks_trade_date(now_ns, day, schedule)
    session_ns = max((edge_ns for edge_ns in day.stock_session_edges_ns if edge_ns <= now_ns), default=day.start_ns)
    return Context(
        date=today,
        before_open=today == day.date and now_ns < day.nyse.start_ns,
        covered=lists.covered(now_ns),
        stale=lists.stale(now_ns),
        bands_from_ns=max(session_ns, lists.bands_from_ns),
        lapses_ns=lists.lapses(now_ns),
        months={
            contract.subject: month
            for symbol, contract in facts.symbols.contracts.items()
            if symbol in facts.health and (month := facts.health[symbol].sources.instrument)
        },
        band_rule=rules.bands.citation if rules.bands else "",
        restriction_rule=rules.restriction.citation if rules.restriction else "",
    )


def stocks_trade_date(now_ns: int, day: TradingDay, schedule: Schedule) -> date:
    """The futures begin a trade date while the stocks are still in the previous date's extended hours."""
    is_evening = any(part.name == "after_close" and now_ns < part.end_ns <= day.midnight_ns for part in day.extended)
    return schedule.before(day.date).date if is_evening else day.date
