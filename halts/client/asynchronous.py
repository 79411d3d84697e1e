"""The client for asyncio programs. `may_trade` and the other queries read memory, so they are not coroutines."""

import asyncio
from collections.abc import AsyncGenerator, Callable
from contextlib import suppress
from typing import Self

from halts.client.subscriber import FIRST_RETRY_S, MAX_UNREAD, POLL_S, RECONNECT_ERRORS, Subscriber
from halts.errors import HaltsError
from halts.store.connection import Redis, connector
from state_machines.status import Status

_inherited: list[object] = []


class AsyncClient(Subscriber):
    """Use the client in an `async with` block, or await `start` and `close`. Callbacks run on the event loop.

    In a forked child the client is unknown until `start` is awaited again, on the child's own event loop.
    """

    _tasks: tuple[asyncio.Task[None], ...] = ()

    async def start(self) -> Self:
        """Connect, and wait up to `timeout_s` for a heartbeat. Until one arrives, every answer is unknown."""
        if not self._tasks:
            connect = connector(self._url, asyncio=True)
            self._redis = connect()
            self._watch_for_forks()
            self._tasks = asyncio.create_task(self._listen(connect)), asyncio.create_task(self._run_watchdog())
            with suppress(TimeoutError):
                async with asyncio.timeout(self._timeout_s):
                    while self._notified_outage == "no_heartbeat":
                        await asyncio.sleep(0.002)
        return self

    async def close(self) -> None:
        tasks, self._tasks = self._tasks, ()
        if tasks:
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)
            self._expire_trust()
            await self._redis.aclose()

    def _after_fork(self) -> None:
        super()._after_fork()
        # Finalizing the parent's connections would remove their sockets from the selector that both processes share.
        _inherited.append((self._tasks, self._redis))
        self._tasks, self._notified_outage = (), "no_heartbeat"

    __aenter__ = start

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    def changes(self) -> AsyncGenerator[Status, None]:
        """Yield each status that an `on_change` callback would get, from this call until the client is closed."""
        unread: asyncio.Queue[Status] = asyncio.Queue()

        def enqueue(status: Status) -> None:
            unread.put_nowait(status)
            if unread.qsize() > MAX_UNREAD:
                self._remove_callback(enqueue)

        async def read() -> AsyncGenerator[Status, None]:
            try:
                while self._tasks or not unread.empty():
                    if enqueue not in self._callbacks:
                        raise HaltsError(f"more than {MAX_UNREAD:,} changes were left unread")
                    try:
                        async with asyncio.timeout(POLL_S):
                            status = await unread.get()
                    except TimeoutError:
                        continue
                    yield status
            finally:
                self._remove_callback(enqueue)

        self.on_change(enqueue)
        return read()

    async def wait_until_open(self, subject: str, timeout_s: float | None = None, *, extended: bool = False) -> bool:
        """Wait until `subject` may trade. Return False if the time runs out or the client is closed."""
        changed = asyncio.Event()
        callback = self.on_change(lambda _: changed.set())
        try:
            async with asyncio.timeout(timeout_s):
                while not self.may_trade(subject, extended=extended):
                    if not self._tasks:
                        return False
                    with suppress(TimeoutError):
                        await asyncio.wait_for(changed.wait(), POLL_S)
                    changed.clear()
            return True
        except TimeoutError:
            return False
        finally:
            self._remove_callback(callback)

    async def _listen(self, connect: Callable[[], Redis]) -> None:
        """Run the subscription's Redis commands, and reconnect whenever they end or fail."""
        while self._tasks:
            conversation, reply = self._subscription.conversation(), None
            try:
                while self._tasks:
                    reply = await conversation.send(reply)(self._redis)
                return
            except StopIteration:
                wait_s = FIRST_RETRY_S
            except RECONNECT_ERRORS as error:
                wait_s = self._record_connection_loss(error)
            old, self._redis = self._redis, connect()
            try:
                await asyncio.sleep(wait_s)  # The pause lets a subclass's commands on the old connections finish.
            finally:
                with suppress(*RECONNECT_ERRORS):
                    await old.aclose()

    async def _run_watchdog(self) -> None:
        while True:
            await asyncio.sleep(POLL_S)
            self._notify_trust_changes()
