"""The conditions under which a subject trades now: all of a decision that does not depend on the order."""

from decimal import Decimal
from typing import Literal

from msgspec import Struct

from state_machines.decisions.decision import Unchecked
from state_machines.decisions.effective_status import effective_status
from state_machines.decisions.published import Context, Published
from state_machines.status import Status
from state_machines.stock_record import StockRecord
from state_machines.subjects import CLASS_PREFIX, STOCK_PREFIX, is_security
from state_machines.symbols.names import DeliveryMonth, delivery_month, lead_months, resolve
from state_machines.symbols.spellings import plain_name
from state_machines.units import chicago_date, price_decimal


class Limits(Struct, frozen=True, gc=False):
    """A future's price limits, or a stock's price band."""

    lower: Decimal | None = None
    upper: Decimal | None = None
    at_limit: Literal["offered", "bid"] | None = None
    straddle: bool = False
    rule: str = ""
    estimated: bool = False
    unchecked: bool = False  # Limits may be in force, and are not known.
    lacks: str = ""  # What Halts would need in order to estimate a stock's band.


class Restriction(Struct, frozen=True, gc=False):
    """A stock's short-sale restriction. `on` is None if it is not known."""

    on: bool | None
    rule: str = ""
    estimated: bool = False
    unchecked: bool = False


class Conditions(Struct, frozen=True, gc=False):
    subject: str
    status: Status
    limits: Limits = Limits()
    restriction: Restriction | None = None  # None for anything but a stock.
    underlying: Limits = Limits()  # For an option class, the band of its stock.
    unchecked: tuple[Unchecked, ...] = ()  # The facts that are unknown for every order.


def conditions_of(published: Published, name: str, *, extended: bool = False) -> Conditions:
    """Raises Rejected for a malformed name."""
    status, context = effective_status(published, name, extended=extended), published.context
    subject = plain_name(status.subject)
    if status.reason == "no_heartbeat":
        return Conditions(subject, status)
    if not is_security(subject):
        return Conditions(subject, status, _futures_limits(status, resolve(name, published.contracts).month, context))
    stocks = published.stocks.of(status.subject)
    band = next(filter(None, (band_of(stock, context) for stock in stocks)), None)
    unchecked: tuple[Unchecked, ...] = () if "halts" in context.covered else ("halts",)
    if subject.startswith(CLASS_PREFIX):
        return Conditions(subject, status, underlying=band or Limits(), unchecked=unchecked)
    assert subject.startswith(STOCK_PREFIX)
    if "listings" not in context.covered:
        unchecked += ("listing",)
    in_day = (nyse := published.records.get("NYSE")) is not None and nyse.session == "day"
    band = band or (_no_band(stocks, context) if in_day else Limits())
    return Conditions(subject, status, band, restriction_of(stocks, context), unchecked=unchecked)


def _futures_limits(status: Status, month: DeliveryMonth | None, context: Context) -> Limits:
    """Each delivery month has its own limits, and Halts knows only those of the month that its feed follows."""
    if month:
        followed = delivery_month(context.months.get(status.subject, ""))
        if month not in ({followed} if followed else lead_months(chicago_date(status.time))):
            return Limits(unchecked=True)
    return Limits(status.limit_down, status.limit_up, status.at_limit, rule=status.rule)


def _no_band(stocks: list[StockRecord], context: Context) -> Limits:
    """A stock with no band in regular hours is unchecked, unless its tier or an unbroken source shows it has none."""
    if stocks and all(stock.tier == 0 for stock in stocks):
        return Limits()
    has_lapsed = any((stock.band_time or 0) >= context.bands_from_ns for stock in stocks)
    if "bands" in context.covered:
        return Limits(unchecked=has_lapsed)
    if not stocks or has_lapsed:
        return Limits(unchecked=True)
    needs = {"tier": stocks[0].tier, "prior close": context.date in stocks[0].estimated_on}
    return Limits(unchecked=True, lacks=" and no ".join(name for name, is_known in needs.items() if not is_known))


def band_of(stock: StockRecord, context: Context) -> Limits | None:
    lapse_ns = 0 if stock.band_estimated else context.lapses_ns.get(stock.band_source or "bands", 0)
    if stock.band_time is None or stock.band_time < max(context.bands_from_ns, lapse_ns):
        return None
    lower, upper = price_decimal(stock.lower), price_decimal(stock.upper)
    return Limits(lower, upper, stock.at_limit, stock.straddle, context.band_rule, stock.band_estimated)


def restriction_of(stocks: list[StockRecord], context: Context) -> Restriction:
    today, rule = context.date, context.restriction_rule
    if today is None:
        return Restriction(None, rule, unchecked=True)
    for stock in stocks:
        if stock.restricted_through and today <= stock.restricted_through:
            is_official = stock.officially_through is not None and today <= stock.officially_through
            return Restriction(True, rule, stock.restriction_estimated and not is_official)
    if "short_restrictions" in context.covered or any(_is_cleared(stock, context) for stock in stocks):
        return Restriction(False, rule)
    for stock in stocks:
        if today in stock.estimated_on:
            return Restriction(False, rule, estimated=True, unchecked=not _is_verified(stock, context))
    # Before Rule 201 no stock was restricted by it, but Halts does not know the price tests of earlier years.
    return Restriction(None if rule else False, rule, unchecked=True)


def _is_verified(stock: StockRecord, context: Context) -> bool:
    """Whether Halts has seen every price that could have triggered a restriction for today."""
    dates = (*stock.verified_on, *(stock.verified_at_open if context.before_open else ()))
    return context.date in dates and (stock.verified_time or 0) >= context.lapses_ns.get(stock.verified_source or "", 0)


def _is_cleared(stock: StockRecord, context: Context) -> bool:
    """Whether a source has said that the stock is not restricted today, and has not lapsed since."""
    lapse_ns = context.lapses_ns.get(stock.unrestricted_source or "short_restrictions", 0)
    return stock.unrestricted_on == context.date and (stock.unrestricted_time or 0) >= lapse_ns
