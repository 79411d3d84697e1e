"""Gives the verdict for each order of a table, with no rules of its own.

The orders are grouped so that all the orders of a group must get the same verdict, and `decide` is called for one
order of each group. A group shares its records, apart from fields that cannot bear on a verdict, and has the same
side, flags and position of its price among the limits. Only those comparisons of prices are done in columns.
"""

from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from typing import Any

import polars as pl

from halts.history.changes import ContextRecord
from halts.history.frames import as_polars, names_in, with_columns_like
from halts.history.orders import Orders, column_names, require_columns
from halts.history.timeline import IS_SECURITY, Timeline
from state_machines.decisions.decide import decide
from state_machines.decisions.order import SIDES, checked_order
from state_machines.events import Rejected
from state_machines.status import Status
from state_machines.stock_record import StockRecord
from state_machines.subjects import STOCK_PREFIX, is_security
from state_machines.symbols.names import resolve
from state_machines.symbols.spellings import is_plain

RESULT = {"verdict": pl.String, "reason": pl.String, "kind": pl.String, "lower": pl.Float64, "upper": pl.Float64}
# Orders are judged this many at a time, which bounds the memory that a large table needs.
CHUNK_ROWS = 2_000_000

# The fields of a record that cannot change a stock's or a class's verdict, reason or kind. Any other field, including
# one that is added later, splits the groups.
_UNUSED = "seq|time|subject|text|rule|until|began|by|detail|price|window|triggers|uncertainty_s"
# The fields of a stock record that are compared with something else. Only the outcome of the comparison matters.
_TIMES = [name for name in StockRecord.__struct_fields__ if name.endswith("_time")]
_COMPARED = "|".join(["lower", "upper", *_TIMES])
# The fields of the context that bear only on stocks that have stock records.
_DATED = "trade_date|date|bands_from_ns|lapses_ns"
_JSON_VALUE = r'("(?:[^"\\]|\\.)*"|\[[^\]]*\]|\{[^}]*\}|[-\d.e]+)'


def with_verdicts(frame: Any, renames: Mapping[str, str], judge: Callable[[Orders], pl.DataFrame]) -> Any:
    """A copy of a user's polars or pandas frame, with the columns that `judge` gives for its orders."""
    names = column_names(renames)
    known = as_polars(frame, names.values())
    require_columns(names_in(frame), renames, "{}= names another")
    return with_columns_like(frame, judge(Orders(known, renames)))


def _without(fields: str) -> pl.Expr:
    """A record's JSON without the values of these fields. A null stays, so it still differs from a value."""
    return pl.col("record").str.replace_all(f'"({fields})":{_JSON_VALUE}', "$1")


def _field(name: str) -> pl.Expr:
    return pl.col("record").str.extract(f'"{name}":"([^"]*)"')


def _numbered(*columns: pl.Expr | str) -> pl.Expr:
    """A small number for each distinct combination of values."""
    return pl.struct(*columns).rank("dense").cast(pl.Int64)


def _first_of_each(keys: pl.Series) -> tuple[pl.Series, pl.Series]:
    """The first row that has each distinct key, and for every row the number of its key among those."""
    firsts = keys.arg_unique()
    firsts = firsts.gather(keys.gather(firsts).arg_sort())
    return firsts, keys.gather(firsts).search_sorted(keys)


class Groups:
    """Numbers the states of a timeline, so that two states with one number give the same verdicts."""

    def __init__(self, timeline: Timeline) -> None:
        self.timeline = timeline
        self._changes = timeline.changes.with_columns(position=pl.int_range(1, pl.len() + 1, dtype=pl.Int64))
        self._stride = self._changes.height + 1

    @cached_property
    def _shared(self) -> pl.DataFrame:
        """For each position, three numbers that identify the market-wide state: venues, context and outages.

        `exact` differs after every change. `dated` serves a ticker with a stock record, and `undated` one without.
        """
        kind, subject = pl.col("type"), pl.col("subject")

        def latest(is_wanted: pl.Expr, name: str, fields: str = _UNUSED) -> pl.Expr:
            return pl.when(is_wanted).then(_without(fields).fill_null("")).forward_fill().alias(name)

        common = [latest(subject == "NYSE", "a"), latest(subject == "CBOE", "b"), latest(kind == "outage", "c")]
        numbers = self._changes.filter(~IS_SECURITY).select(
            "position",
            exact="position",
            dated=_numbered(*common, latest(kind == "context", "d")),
            undated=_numbered(*common, latest(kind == "context", "d", _DATED)),
        )
        positions = pl.select(position=pl.int_range(self._stride, dtype=pl.Int64))
        return positions.join_asof(numbers, on="position").drop("position").fill_null(0)

    @cached_property
    def _own(self) -> pl.DataFrame:
        """Each change of a stock or class, with a number for its record, and the record's band."""
        records = map(self.timeline.record, self.timeline.rows(("context", "")))
        contexts = [each.context for each in records if isinstance(each, ContextRecord)]
        cutoffs = {time_ns for each in contexts for time_ns in (each.bands_from_ns, *each.lapses_ns.values())}
        changes = self._changes.filter(IS_SECURITY)

        def rank(name: str) -> pl.Series:
            times = changes.select(_field(name).str.to_datetime("%Y-%m-%dT%T%.fZ", time_unit="ns")).to_series()
            ordered = pl.Series(name, sorted(cutoffs), pl.Int64)
            return ordered.search_sorted(times.to_physical().fill_null(0), side="right")

        return changes.with_columns(*map(rank, _TIMES)).select(
            "type",
            "subject",
            "position",
            number=_numbered(_without(f"{_UNUSED}|{_COMPARED}"), *_TIMES),
            lower=_field("lower").cast(pl.Float64),
            upper=_field("upper").cast(pl.Float64),
        )

    @cached_property
    def _classes_named(self) -> set[str]:
        """The option classes that have sessions of their own."""
        records = map(self.timeline.record, self.timeline.rows(("status", "CBOE")))
        return {root for each in records if isinstance(each, Status) for root in each.classes or ()}

    def _links(self, number: int, subject: str) -> Iterator[tuple[int, str, str, bool]]:
        """The types and subjects of change that bear on a subject, each with whether the subject is plain.

        A plain subject is a ticker with no other spelling. All plain stocks obey the same rules, as do plain classes.
        """
        keys, ticker = self.timeline.own_keys(subject), subject.partition(":")[2]
        plain = (
            is_security(subject)
            and is_plain(ticker)
            and ticker not in self._classes_named
            and all(other.partition(":")[2] == ticker for _, other in keys)
        )
        yield number, "", subject, plain
        yield from (
            (number, kind, other, plain) for kind, other in keys if not plain or kind == "stock" or other == subject
        )

    def _states(self, subjects: list[str]) -> pl.DataFrame:
        """Each subject's own state after each of its changes. Rows are sorted by `key`: subject, then position."""
        schema = {"name": pl.Int64, "type": pl.String, "subject": pl.String, "plain": pl.Boolean}
        links = pl.DataFrame(
            [link for each in enumerate(subjects) for link in self._links(*each)], schema, orient="row"
        )
        kind, name, plain = pl.col("type"), pl.col("name"), pl.col("plain")

        def latest(wanted: str, column: str) -> pl.Expr:
            """The column's value at the subject's latest change of this type. Each subject has a first, empty row."""
            row = pl.when(kind.is_in([wanted, ""])).then(pl.int_range(pl.len())).forward_fill()
            return pl.col(column).gather(row)

        is_stock = pl.when(kind == "").then(pl.col("subject").str.starts_with(STOCK_PREFIX)).forward_fill()
        states = (
            links.join(self._own, on=["type", "subject"], how="left")
            .with_columns(key=name * self._stride + pl.col("position").fill_null(0))
            .sort("key")
            .select(
                "key",
                "plain",
                is_stock=is_stock,
                status=latest("status", "number"),
                stock=latest("stock", "number"),
                lower=latest("stock", "lower"),
                upper=latest("stock", "upper"),
                alone=pl.when(~plain).then("key"),
            )
        )
        return states.select(
            "key",
            "plain",
            "lower",
            "upper",
            own=_numbered("is_stock", "status", "stock", "alone"),
            shared=pl.when(~plain).then(0).when(pl.col("stock").is_not_null()).then(1).otherwise(2).cast(pl.Int64),
        )

    def judge(self, orders: Orders, rows: pl.DataFrame) -> pl.DataFrame:
        """The columns of RESULT for some of `orders.rows`."""
        chunks = (self._judge_chunk(orders, chunk) for chunk in rows.iter_slices(CHUNK_ROWS))
        return pl.concat([pl.DataFrame(schema=RESULT), *chunks])

    def _judge_chunk(self, orders: Orders, rows: pl.DataFrame) -> pl.DataFrame:
        timeline, stride = self.timeline, self._stride
        used = rows["name"].gather(rows["name"].arg_unique())  # Series.unique would sort, which takes longer.
        subjects = [self._subject(orders, rows, number) for number in used]
        numbers = {subject: number for number, subject in enumerate(dict.fromkeys(subjects))}
        by_name = pl.zeros(len(orders.names), pl.Int64, eager=True).scatter(used, [numbers[each] for each in subjects])
        states = self._states(list(numbers))
        positions = timeline.times.search_sorted(rows["time"], side="right").cast(pl.Int64)
        own = states[states["key"].search_sorted(by_name.gather(rows["name"]) * stride + positions, side="right") - 1]
        shared = pl.concat(self._shared.get_columns()).gather(own["shared"] * stride + positions)

        firsts, groups = _first_of_each((own["own"] * stride + shared) * 2 + rows["extended"].cast(pl.Int64))
        asked = zip(positions.gather(firsts), rows["name"].gather(firsts), rows["extended"].gather(firsts), strict=True)
        limits = [timeline.conditions(at, orders.names[name], extended).limits for at, name, extended in asked]

        def limit(side: str) -> pl.Series:
            """Each order's limit on this side. Plain stocks share a group, so their limits come from their records."""
            prices = [None if (price := getattr(each, side)) is None else float(price) for each in limits]
            if not any(prices):
                return pl.repeat(None, rows.height, dtype=pl.Float64, eager=True).alias(side)
            found = pl.Series(side, prices, pl.Float64).gather(groups)
            return own[side].zip_with(own["plain"] & found.is_not_null(), found)

        rows = rows.with_columns(limit("lower"), limit("upper"), position=positions, group=groups)
        firsts, groups = _first_of_each(_order_shapes(rows))
        answers = []
        for row in rows[firsts].iter_rows(named=True):
            conditions = timeline.conditions(row["position"], orders.names[row["name"]], row["extended"])
            order = checked_order(SIDES[row["side"]], row["price"], row["bid"], row["market"])
            decision = decide(conditions, order, strict=row["strict"])
            answers.append((decision.verdict.value, decision.reason, decision.kind))
        texts = pl.DataFrame(answers, dict(list(RESULT.items())[:3]), orient="row")
        return texts[groups].with_columns(rows["lower"], rows["upper"])

    def _subject(self, orders: Orders, rows: pl.DataFrame, number: int) -> str:
        """A future keeps the name that it was given, since its delivery month matters."""
        try:
            subject = resolve(name := orders.names[number], self.timeline.contracts).subject
        except Rejected as error:
            orders.refuse("subject", rows.filter(name=number)["row"][0], str(error))
        return subject if is_security(subject) else name


def _order_shapes(rows: pl.DataFrame) -> pl.Series:
    """One number for each order's group, side and flags, and for how its price compares with the others."""
    price = pl.col("price")

    def compared(other: str) -> pl.Expr:
        return ((price >= pl.col(other)).cast(pl.UInt8) + (price > pl.col(other)).cast(pl.UInt8)).fill_null(3)

    is_price = ((price > 0) & price.is_finite()).cast(pl.UInt8).fill_null(2)
    given = [name for name in ("lower", "upper", "bid") if rows[name].null_count() < rows.height]
    terms = pl.col("side").cast(pl.UInt16)
    for digit in is_price, *map(compared, given), pl.col("market"), pl.col("strict"):
        terms = terms * 4 + digit.cast(pl.UInt16)  # The side and six digits fit in 16 bits.
    return rows.select(pl.col("group").cast(pl.Int64) * 2**16 + terms).to_series()
