"""The public way to ask what a service published in the past."""

import time
from datetime import datetime
from functools import cached_property
from os import PathLike, environ
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

from halts.errors import InputError
from halts.history.typed_times import typed_time
from halts.parsing import option
from halts.rulebooks.rulebook import Rulebook, RulesChoice
from halts.store.discovery import default_data_dir
from halts.store.keys import DEFAULT_NAMESPACE, Keys
from state_machines.decisions.decision import Decision
from state_machines.decisions.order import Number, checked_flag, checked_order
from state_machines.events import Rejected, Side
from state_machines.units import SECOND_NS

if TYPE_CHECKING:  # polars is slow to import, and the client must not load it.
    import polars as pl

    from halts.history.explanation import Explanation
    from halts.history.folder import Folder
    from halts.history.orders import Orders

# A running service records its history a moment late, so a question about the last few seconds waits this long.
MAX_WAIT_S = 1
RECENT_NS = 2 * SECOND_NS

Frame = TypeVar("Frame")


class History:
    """What the service with this data folder told its subscribers. `notes` gathers the latest call's caveats."""

    def __init__(
        self,
        data_dir: str | PathLike[str] | None = None,
        *,
        namespace: str = DEFAULT_NAMESPACE,
        rules: RulesChoice = None,
        rehearsal: bool | None = None,
    ) -> None:
        """`data_dir` defaults to the service's own default. `rules` serves only `next_open` and archived days.

        If the folder has the history of both a live service and a rehearsal, `rehearsal=True` chooses the rehearsal.
        """
        from halts.history.database import folder_for

        given = data_dir or environ.get("HALTS_DATA_DIR")
        homes = [Path(given).expanduser()] if given else [default_data_dir(live=each) for each in (True, False)]
        kinds, name = (True, False) if rehearsal is None else (not rehearsal,), Keys(namespace).namespace
        choices = [(home, folder_for(home, name, live=live)) for home in homes for live in kinds]
        found = [each for each in choices if each[1].is_dir()]
        found += [each for each in choices if (each[0] / "archive" / name).is_dir()]
        if not found:
            raise InputError(
                f"{homes[0]} holds no history or archive of the namespace {name}; give a service's data folder"
            )
        self._archive, self._path, self._rules = found[0][0] / "archive" / name, found[0][1], rules
        self.notes: list[str] = []

    @cached_property
    def _folder(self) -> "Folder":
        from halts.history.folder import Folder

        return Folder(self._path, self._archive, Rulebook(self._rules), self._note)

    def _note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def check(
        self,
        subject: str,
        side: Side | None = None,
        price: Number | None = None,
        extended: bool = False,
        bid: Number | None = None,
        market: bool = False,
        strict: bool | None = None,
        *,
        at: str | datetime,
    ) -> Decision:
        """The decision that `Client.check` gave at that time. A time with no zone is New York's."""
        return explanation(self, subject, side, price, extended, bid, market, strict, at=at, neighbours=0).decision

    def verdicts(self, frame: Frame, **columns: str) -> Frame:
        """Like `Replay.verdicts`, with the decisions that subscribers were given."""
        from halts.history.verdicts import with_verdicts

        result: Frame = with_verdicts(frame, columns, self._judge)
        return result

    def _judge(self, orders: "Orders") -> "pl.DataFrame":
        """One day is in memory at a time."""
        import polars as pl

        from halts.history.explanation import FROM_ARCHIVE
        from halts.history.verdicts import RESULT, Groups

        self.notes = []
        left, results = orders.rows.sort("time"), [pl.DataFrame(schema=RESULT)]
        order = left["row"].arg_sort()
        while left.height:
            timeline, end_ns, origin = self._folder.part_at(left["time"][0])
            count = int(left["time"].search_sorted(end_ns))
            results.append(Groups(timeline).judge(orders, left[:count]))
            if origin == "archive":
                self._note(f"{self._folder.schedule.day_at(left['time'][0]).date}: {FROM_ARCHIVE}")
            left = left[count:]
        return pl.concat(results)[order]

    def _await_recording(self, time_ns: int) -> None:
        until_s = time.monotonic() + MAX_WAIT_S
        while 0 <= time_ns - self._folder.recorded_until_ns() < RECENT_NS and time.monotonic() < until_s:
            time.sleep(0.05)


def explanation(
    history: History,
    subject: str,
    side: Side | None = None,
    price: Number | None = None,
    extended: bool = False,
    bid: Number | None = None,
    market: bool = False,
    strict: bool | None = None,
    *,
    at: object,
    neighbours: int = 2,
) -> "Explanation":
    """The decision of `History.check`, with its cause and nearby changes. No part of the public interface."""
    from halts.history.explanation import Question, explain

    time_ns = option("at", lambda value: typed_time(value, needs_clock=True), at)
    history.notes = []
    try:
        question = Question(
            subject,
            checked_order(side, price, bid, market),
            checked_flag("extended", extended),
            checked_flag("strict", strict),
        )
        history._await_recording(time_ns)
        return explain(history._folder, question, time_ns, neighbours=neighbours)
    except Rejected as error:
        raise InputError(str(error)) from None


def folder_of(history: History) -> "Folder":
    """The argument of the functions in `past_days.py`. No part of the public interface."""
    return history._folder
