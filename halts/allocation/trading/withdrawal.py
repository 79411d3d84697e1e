"""Takes the entries that a `cancel_all` withdrew out of the books, in slices, so that it cannot delay a halt.

Nothing that was withdrawn can trade meanwhile. A request or a snapshot finishes the withdrawal before it reads the
books, and an auction waits in the backlog behind the withdrawal's reports.
"""

from itertools import islice

from halts.allocation.book.books import Books
from halts.allocation.book.resting import Holding
from halts.allocation.trading.backlog import SLICE_WORK, Gone

# A slice removes more entries than a slice of the backlog reports, so the reports cannot run out before the entries.
SLICE_ENTRIES = 4 * SLICE_WORK


class Withdrawal:
    def __init__(self, holding: Holding, books: Books, unreported: Gone) -> None:
        self._entries, self._books, self._unreported = holding.entries, books, unreported

    def remove(self, most: int | None) -> bool:
        """Remove the oldest entries, or all if `most` is None. Return whether the withdrawal is finished."""
        entries = [*islice(self._entries, most)]
        for entry in entries:
            self._books.of(entry).withdraw(entry)
        self._unreported.entries[:0] = reversed(entries)
        return not self._entries
