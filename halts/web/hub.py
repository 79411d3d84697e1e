"""The dashboard's one subscription, shared by every browser."""

import asyncio
from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import asynccontextmanager, contextmanager, suppress
from time import monotonic
from typing import Any

import msgspec

from halts.client import AsyncClient
from halts.client.decision_cache import DecisionCache
from halts.client.notifier import Callback
from halts.client.subscriber import RECONNECT_ERRORS
from halts.engine import codec
from halts.rulebooks.rulebook import RulesChoice
from halts.store.heartbeat import INTERVAL_S, Heartbeat
from halts.store.keys import Keys
from halts.web.dashboard.glance import glance
from state_machines.decisions.published import Published
from state_machines.status import Status
from state_machines.stock_record import StockRecord
from state_machines.subjects import VENUES, is_security

RECENT_ROWS = 100
RESUMABLE_RECORDS = 10_000
IDLE_FRAME_S = 1  # The page counts its connection as lost after 2 s without a frame.


class _ReportingCache(DecisionCache):
    """Reports each subject whose cached answers are dropped, or None when all are. No other answer can have changed."""

    def __init__(self, report: Callable[[str | None], None]) -> None:
        super().__init__(strict=False)
        self._report = report

    def forget(self, subject: str) -> None:
        self._report(subject)
        super().forget(subject)

    def clear(self) -> None:
        self._report(None)
        super().clear()


class Hub(AsyncClient):
    """Subscribes to the service, and broadcasts frames to the browsers.

    A frame is a JSON snapshot of the whole live view, so a browser that misses a frame loses nothing.
    """

    def __init__(self, redis: str, namespace: str, rules: RulesChoice = None) -> None:
        super().__init__(redis, namespace=namespace, rules=rules)
        # Called with a subject whose new record may change decisions, or with None if any decision may have changed.
        self.on_outdated: Callable[[str | None], None] = lambda _: None
        self._decisions = _ReportingCache(lambda subject: self.on_outdated(subject))
        self._frame_content: object = None
        self._frame_sent_s = 0.0
        self.keys = Keys(namespace)
        self.view: dict[str, Any] = {}
        self.frame = b"{}"
        self._streams = {name: getattr(self.keys, name) for name in ("fills", "answers", "actions", "alerts")}
        self._newest_ids: list[Any] = []
        self._recent: tuple[Any, bytes] = (None, b"")
        self._glance: tuple[Any, bytes] = (None, b"")
        self._stock_updates = 0

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        self._frame_ready, self._market_changed, self._recent_lock = asyncio.Event(), asyncio.Event(), asyncio.Lock()
        self.on_change(lambda status: None if is_security(status.subject) else self._market_changed.set())
        async with self:
            self._make_frame()
            tasks = asyncio.create_task(self._poll()), asyncio.create_task(self._broadcast_frames())
            yield
            for task in tasks:
                task.cancel()

    @contextmanager
    def calling(self, callback: Callback) -> Iterator[None]:
        """Register an `on_change` callback for the length of a `with` block."""
        self.on_change(callback)
        try:
            yield
        finally:
            self._remove_callback(callback)

    def _notify_trust_changes(self) -> None:
        before = self._notified_outage
        super()._notify_trust_changes()
        if self._notified_outage != before:
            self.on_outdated(None)

    def _apply_heartbeat(self, beat: Heartbeat, sent_s: float) -> None:
        if self._outage_reason() != self._notified_outage:  # A question may have seen an outage that the timer missed.
            self.on_outdated(None)
        super()._apply_heartbeat(beat, sent_s)

    def _apply_stock_records(self, records: list[StockRecord], whole: bool) -> None:
        self._stock_updates += 1
        super()._apply_stock_records(records, whole)

    def published(self) -> Published:
        return self._published()

    async def frames(self) -> AsyncIterator[bytes]:
        while True:
            frame_ready = self._frame_ready
            yield self.frame
            await frame_ready.wait()

    def all_statuses(self) -> dict[str, Status]:
        """Every subject's status. A status is unknown if the heartbeat, or a feed that it depends on, is stale."""
        if self.heartbeat is None:
            return {subject: self.status(subject) for subject in dict.fromkeys([*VENUES, *self._records])}
        return {
            subject: record if is_security(subject) and not self._is_overridden(record) else self.status(subject)
            for subject, record in self._records.items()
        }

    def _is_overridden(self, record: Status) -> bool:
        """Whether a stock's or class's record says "open" although its venue or a stale feed makes it not open."""
        return record.state == "open" and self.status(record.subject).state != "open"

    def markets(self) -> list[str]:
        return self._markets

    @property
    def position(self) -> tuple[str, int]:
        """The last record's epoch (the id of its run of sequence numbers) and its sequence number."""
        return self._subscription.position

    async def records_after(self, seq: int) -> list[Status] | None:
        """The records after `seq`, up to the current position. None if they are too many, or any is unavailable."""
        epoch, last = self.position
        if not 0 <= last - seq <= RESUMABLE_RECORDS:
            return None
        with suppress(*RECONNECT_ERRORS):
            found = [record for record in await self._latest(last - seq + 500, epoch) if seq < record.seq <= last]
            if len(found) == last - seq:
                return found
        return None

    async def _latest(self, count: int, epoch: str) -> list[Status]:
        entries = await self._redis.xrevrange(self.keys.changes, count=count)
        wanted = (fields for _, fields in reversed(entries) if epoch == fields.get(b"epoch", b"").decode())
        return [codec.decode_status(fields[b"data"]) for fields in wanted]

    async def recent(self) -> bytes:
        """JSON for the dashboard's lists of fills, answers, actions and alerts, cached for all browsers."""
        async with self._recent_lock:
            version = self._version()
            if self._recent[0] != version:
                lists = {}
                for name, key in self._streams.items():
                    entries = await self._redis.xrevrange(key, count=RECENT_ROWS)
                    lists[name] = [msgspec.Raw(fields[b"data"]) for _, fields in reversed(entries)]
                self._recent = version, codec.encode(lists)
            return self._recent[1]

    def glance(self) -> bytes:
        """JSON for the day at a glance, cached for all browsers."""
        version = self.position, self._stock_updates, self._context, self._outage_reason()
        if self._glance[0] != version:
            lists = glance(self._published(), lambda subject: self._conditions(subject, None, False))
            self._glance = version, codec.encode(lists)
        return self._glance[1]

    def _version(self) -> str:
        return repr((self.position, self._newest_ids, self._outage_reason()))

    async def _poll(self) -> None:
        while True:
            with suppress(*RECONNECT_ERRORS):
                if data := await self._redis.get(self.keys.view):
                    caption = await self._redis.get(self.keys.caption) or b""
                    self.view = msgspec.json.decode(data) | {"caption": caption.decode(errors="replace")}
                newest = [await self._redis.xrevrange(key, count=1) for key in self._streams.values()]
                self._newest_ids = [entries and entries[0][0] for entries in newest]
            await asyncio.sleep(INTERVAL_S / 2)

    async def _broadcast_frames(self) -> None:
        """Make a frame on each change or heartbeat interval. This needs no Redis, so browsers learn of an outage."""
        while True:
            with suppress(TimeoutError):
                await asyncio.wait_for(self._market_changed.wait(), INTERVAL_S)
            self._market_changed.clear()
            self._make_frame()
            await asyncio.sleep(0.02)

    def _make_frame(self) -> None:
        venues = {subject: codec.fields_of(self.status(subject)) for subject in self.markets()}
        beat, version = self.heartbeat, self._version()
        self.frame = codec.encode({"heartbeat": beat, "venues": venues, "view": self.view, "version": version})
        # The heartbeat and the counts change in every frame, so a change in them alone does not wake the streams.
        content = venues, version, self.view | {"counts": None}, beat and (beat.stale, beat.leader)
        if content != self._frame_content or monotonic() - self._frame_sent_s >= IDLE_FRAME_S:
            self._frame_content, self._frame_sent_s = content, monotonic()
            frame_ready, self._frame_ready = self._frame_ready, asyncio.Event()
            frame_ready.set()
