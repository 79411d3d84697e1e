"""The latest stock record of each stock, found under any spelling of its name or of its options' name."""

from collections.abc import Iterable

from state_machines.events import CLASS_PREFIX, STOCK_PREFIX
from state_machines.stock_record import StockRecord
from state_machines.symbols.spellings import options_on, readings, unadjusted


class LatestStocks(dict[str, StockRecord]):
    """The latest record by subject. Add records with `put`, which also indexes their option roots."""

    def __init__(self, records: Iterable[StockRecord] = ()) -> None:
        self._by_root: dict[str, str] = {}  # Only for roots that differ from the symbol: BRKB for STOCK:BRK B.
        for record in records:
            self.put(record)

    def put(self, record: StockRecord) -> None:
        if " " in record.subject and record.subject not in self:
            self._by_root[readings(options_on(record.subject))[0].removeprefix(CLASS_PREFIX)] = record.subject
        self[record.subject] = record

    def of(self, subject: str) -> list[StockRecord]:
        """The record of each stock that the name could mean. For an option class, that is its underlying stock."""
        names = readings(subject)
        if subject.startswith(CLASS_PREFIX):
            roots = [unadjusted(name.removeprefix(CLASS_PREFIX)) for name in names]
            names = tuple(name for root in roots for name in (STOCK_PREFIX + root, self._by_root.get(root, "")))
        return [self[name] for name in names if name in self]
