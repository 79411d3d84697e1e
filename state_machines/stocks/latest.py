"""The latest stock record of each stock, found under any spelling of its name or of its options' name."""

from collections import UserDict
from collections.abc import Iterable

from state_machines.stock_record import StockRecord
from state_machines.subjects import CLASS_PREFIX, STOCK_PREFIX
from state_machines.symbols.spellings import options_on, readings, unadjusted


def _root(stock: str) -> str:
    return readings(options_on(stock))[0].removeprefix(CLASS_PREFIX)


class LatestStocks(UserDict[str, StockRecord]):
    """The latest record by subject. Add records with `put`, which also indexes their option roots."""

    def __init__(self, records: Iterable[StockRecord] = ()) -> None:
        super().__init__()
        self._by_root: dict[str, str] = {}  # Only for roots that differ from the symbol: BRKB for STOCK:BRK B.
        for record in records:
            self.put(record)

    def put(self, record: StockRecord) -> None:
        """A blank record removes the stock."""
        subject = record.subject
        if record.is_blank:
            if self.pop(subject, None) and self._by_root.get(_root(subject)) == subject:
                del self._by_root[_root(subject)]
            return
        if " " in subject and subject not in self:
            self._by_root[_root(subject)] = subject
        self[subject] = record

    def of(self, subject: str) -> list[StockRecord]:
        """The record of each stock that the name could mean. For an option class, that is its underlying stock."""
        names = readings(subject)
        if subject.startswith(CLASS_PREFIX):
            roots = [unadjusted(name.removeprefix(CLASS_PREFIX)) for name in names]
            names = tuple(name for root in roots for name in (STOCK_PREFIX + root, self._by_root.get(root, "")))
        return [self[name] for name in names if name in self.data]
