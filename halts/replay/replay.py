"""A replay as users ask for it: sources and options in, records and notes out."""

from collections.abc import Callable, Iterable, Iterator
from datetime import date, datetime
from os import PathLike
from typing import TYPE_CHECKING, Any, TypeVar

from halts.engine.codec import Output
from halts.engine.control import EngineControl
from halts.engine.engine import Engine
from halts.engine.idle_days import Shown
from halts.errors import InputError
from halts.history.archives import archived_changes
from halts.history.changes import Change, ChangeLog, with_leader
from halts.output.intervals import Interval, intervals, to_frame
from halts.parsing import option
from halts.readers import days
from halts.readers.read_options import known_symbol, names_stock
from halts.replay.archives import play_archives
from halts.replay.cursor import Cursor
from halts.replay.notes import ReplayNotes
from halts.replay.player import Step, play
from halts.replay.prices import prior_closes
from halts.replay.prices.files import open_price_cursors, open_price_files
from halts.replay.selection import Selection
from halts.replay.sources.events import must_assume_reopening, open_event_sources
from halts.replay.sources.file_options import options_by_file
from halts.replay.sources.frames import FrameFiles
from halts.replay.sources.names import resolve
from halts.replay.stocks.files import given_facts, open_stocks
from halts.replay.stocks.no_breaker import assume_no_breaker
from halts.replay.unseen_halts import UnseenHalts
from halts.rulebooks.rulebook import Rulebook, RulesChoice
from state_machines.events import Rejected
from state_machines.status import Status
from state_machines.units import NEVER_NS, Duration

if TYPE_CHECKING:
    import polars as pl

    from halts.history.orders import Orders
    from halts.history.timeline import Timeline
    from halts.history.verdicts import Groups

Frame = TypeVar("Frame")


class Replay:
    """Iterate over a replay to get its status records. Each iteration plays the sources afresh.

    Sources and options are those of `halts replay`, with underscores for dashes. An option for price files may be a
    mapping from file to value, in which the key "" stands for the other files. `notes` gathers what the latest
    iteration assumed or warned of, and `on_note` is called with each note when it first arises.

    A source may also be a polars or pandas frame. `start`, `end` and `subjects` narrow what is shown.
    """

    def __init__(
        self,
        *sources: str | PathLike[str] | Any,
        rules: RulesChoice = None,
        prior_close: prior_closes.PriorCloses = None,
        reopen_delay: str | None = None,
        on_note: Callable[[str], None] | None = None,
        start: str | date | datetime | None = None,
        end: str | date | datetime | None = None,
        subjects: str | Iterable[str] | None = None,
        **file_options: Any,
    ) -> None:
        if not sources:
            raise InputError("give a bundled day or a file to replay")
        self._rulebook = Rulebook(rules)
        self._frames = FrameFiles()
        with self._frames.renaming_in_errors():
            names = map(self._frames.name_of, sources)
            self._sources = [each for name in names for each in resolve(name, self._rulebook.symbols)]
        self._selection = Selection(start, end, subjects, self._rulebook.symbols.subjects())
        self._kept: tuple[object, Groups] | None = None  # The latest timeline, with the versions of its files.
        if len({source.kind == "archive" for source in self._sources}) > 1:
            raise InputError("an archive holds a service's whole input, and cannot be merged with other sources")
        self._options = options_by_file([source.path for source in self._sources], file_options)
        for symbol in filter(None, (options.symbol for options in self._options.values())):
            known_symbol("--symbol", symbol, self._rulebook.symbols)
        self._closes = prior_closes.parse(prior_close, self._rulebook.symbols)
        self._reopen_delay_ns = None if reopen_delay is None else option("--reopen-delay", Duration.parse, reopen_delay)
        self._on_note = on_note
        self._reported: set[str] = set()
        self._cursors: list[Cursor] = []
        self._assumes_open = False
        self.notes: list[str] = []

    def __iter__(self) -> Iterator[Status]:
        return (output for output in self.outputs() if isinstance(output, Status))

    def outputs(self) -> Iterator[Output]:
        """The records, with answers and fills among them as dictionaries."""
        return self._selection.outputs(self._steps())

    def intervals(self) -> list[Interval]:
        outputs = self._selection.outputs(self._steps(shown="halts"))
        return intervals(output for output in outputs if isinstance(output, Status))

    def intervals_frame(self) -> "pl.DataFrame":
        return to_frame(self.intervals())

    def bands_frame(self) -> "pl.DataFrame":
        """A row for each span of time in which a stock had one price band."""
        from halts.history import spans

        return spans.bands(self._groups().timeline, self._selection.names)

    def restrictions_frame(self) -> "pl.DataFrame":
        """A row for each span of time in which short sales of a stock were restricted."""
        from halts.history import spans

        return spans.restrictions(self._groups().timeline, self._selection.names)

    def verdicts(self, frame: Frame, **columns: str) -> Frame:
        """A copy of a polars or pandas frame of orders, with `verdict`, `reason`, `kind`, `lower` and `upper` added.

        The frame has the columns `time` and `subject`, and any other arguments of `check`. A keyword names another
        column for an argument, as in `time="sent_at"`. The sources are played again only if their files have changed.
        """
        from halts.history.verdicts import with_verdicts

        result: Frame = with_verdicts(frame, columns, self._judge)
        return result

    def _judge(self, orders: "Orders") -> "pl.DataFrame":
        return self._groups().judge(orders, orders.rows)

    def _groups(self) -> "Groups":
        from halts.history.timeline import Timeline, frame_of
        from halts.history.verdicts import Groups

        files = [source.path.stat() for source in self._sources if source.kind != "day"]
        versions = [(file.st_mtime_ns, file.st_size) for file in files]
        if self._kept is None or self._kept[0] != versions:
            selection = self._selection
            self._kept = versions, Groups(Timeline(frame_of(self._changes()), selection.start_ns, selection.end_ns))
        return self._kept[1]

    def _changes(self) -> list[Change]:
        self.notes = []
        if self._sources[0].kind == "archive":
            return archived_changes([each.path for each in self._sources], self._rulebook, self._note, whole_day=True)
        engine = Engine(self._rulebook)
        log, view, unseen = ChangeLog(engine), EngineControl(engine), UnseenHalts()
        for step in self._steps(hold=False, engine=engine, log=log):
            unseen.on_step(step)
            if view.day.start_ns >= self._selection.end_ns:  # The rest of the day shows whether it has any prices.
                break
        if not view.now_ns:
            return []
        log.pass_time(view.day_end_ns - 1)
        stale = unseen.spans({cursor.symbol for cursor in self._cursors if cursor.symbol}, self._note)
        return with_leader([update.encoded() for update in log.take()], view.day_end_ns, stale)

    def _note(self, text: str) -> None:
        text = self._frames.renamed(text)
        if text not in self.notes:
            self.notes.append(text)
        if self._on_note and text not in self._reported:
            self._reported.add(text)
            self._on_note(text)

    def _steps(
        self,
        max_skip_ns: int = NEVER_NS,
        hold: bool = True,
        shown: Shown = "records",
        engine: Engine | None = None,
        log: ChangeLog | None = None,
    ) -> Iterator[Step]:
        self.notes = []
        with self._frames.renaming_in_errors():
            try:
                if self._sources[0].kind == "archive":
                    yield from play_archives([source.path for source in self._sources], self._rulebook, self._note)
                else:
                    yield from self._merged_steps(max_skip_ns, hold, shown, engine or Engine(self._rulebook), log)
            except Rejected as error:  # The first date of a file lies outside the rulebooks.
                raise InputError(f"{', '.join(source.name for source in self._sources)}: {error}") from None

    def _merged_steps(
        self, max_skip_ns: int, hold: bool, shown: Shown, engine: Engine, log: ChangeLog | None
    ) -> Iterator[Step]:
        note = self._note
        control = EngineControl(engine)
        files = open_price_files(
            [each for each in self._sources if each.kind == "prices"], self._options, self._rulebook, note
        )
        stock_files = [file for file in files if file.are_stocks]
        only_stocks = 0 < len(stock_files) == len(files)
        stock_closes = {
            name: price for name, price in self._closes.items() if names_stock(name) or (only_stocks and not name)
        }
        closes = {name: price for name, price in self._closes.items() if name not in stock_closes}
        prices = open_price_cursors([file for file in files if not file.are_stocks], set(closes), control, note)
        stocks = open_stocks(stock_files, engine, note, skips=max_skip_ns > 0)
        first_price_ns = min([NEVER_NS, *(cursor.next_ns() for cursor in prices), *(each.first_ns for each in stocks)])

        def open_others() -> list[Cursor]:
            return open_event_sources(self._sources, self._options, control.symbols, note, first_price_ns)

        others = open_others()
        if only_stocks and not closes:
            stocks[0].notes.market = assume_no_breaker(control.schedule, self._rulebook, open_others())
            self._assumes_open = stocks[0].notes.market is not None
        first_ns = min([first_price_ns, *(cursor.next_ns() for cursor in others)])
        given = prior_closes.references(closes, prices, open_others, first_ns, control)
        facts = given_facts(stocks[0].rows if stocks else None, stock_closes, first_ns, control.schedule)
        for reference in given:
            if prices and all(reference.symbol != cursor.symbol for cursor in prices):
                note(f"{prior_closes.FLAG} gives {reference.symbol}'s reference for {reference.date}.")
        # Among events at one instant, references and declared halts come before the prices that they bear on.
        self._cursors = [Cursor((prior_closes.FLAG, reference) for reference in given), Cursor(facts), *others, *prices]
        for each in stocks:
            each.others = self._cursors
        self._cursors = [*self._cursors, *stocks]
        delay_ns = self._reopen_delay_ns
        if delay_ns is None and must_assume_reopening(self._sources):
            delay_ns = Duration(0)
        replay_notes, held = ReplayNotes(control, self._rulebook, given, note), []
        reword = market.reworded if only_stocks and (market := stocks[0].notes.market) else None
        for step in play(
            engine,
            self._cursors,
            note,
            max_skip_ns=max_skip_ns,
            reopen_delay_ns=delay_ns,
            shown=shown,
            log=log,
            reword=reword,
        ):
            replay_notes.on_step(step)
            held.append(step)
            if not hold or others or stocks or any(cursor.judged for cursor in prices):
                yield from held
                held.clear()
        for warning in (warning for file in files for warning in file.warnings):
            note(f"Warning: {warning}")
        if not (others or stocks):
            prior_closes.require_a_judged_day(prices, control.symbols.usual, given)
        yield from held
        if control.dropped_prices:
            note(f"{control.dropped_prices:,} prices were older than the one before them, and were dropped")


def steps(
    replay: Replay,
    *,
    max_skip_ns: int = NEVER_NS,
    hold: bool = True,
    shown: Shown = "records",
    engine: Engine | None = None,
) -> Iterator[Step]:
    """Each event that was played, with what it caused. No part of the public interface.

    With `hold`, steps are withheld until some day has the references that it needs, so that a file with no such day
    gives only an error. Records that are not `shown` may be missing, which changes the others' sequence numbers.
    A caller that passes a new `engine` can go on using it after the last step. An archive ignores `engine`.
    """
    return replay._steps(max_skip_ns, hold, shown, engine)


def judge(replay: Replay, orders: "Orders") -> "pl.DataFrame":
    """The columns that `Replay.verdicts` adds."""
    return replay._judge(orders)


def timeline_of(replay: Replay) -> "Timeline":
    return replay._groups().timeline


def assumes_open(replay: Replay) -> bool:
    """Whether the replay under way has only stocks' prices, and so takes the market to be open."""
    return replay._assumes_open


def progress(replay: Replay) -> float:
    return min((cursor.progress() for cursor in replay._cursors), default=0.0)


def caption_of(replay: Replay) -> str:
    """A caption that warns of any made-up days among the sources."""
    bundled = {source.name: days.load(source.name) for source in replay._sources if source.kind == "day"}
    return "; ".join(day.caption(name) for name, day in bundled.items() if day.made_up)


def rulebook_of(replay: Replay) -> Rulebook:
    return replay._rulebook
