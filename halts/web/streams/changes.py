"""`/api/changes`: records as server-sent events, resuming from `Last-Event-ID`."""

import asyncio
import re
from collections.abc import AsyncGenerator

from fastapi import HTTPException

from halts.client.subscriber import MAX_UNREAD
from halts.engine import codec
from halts.web.hub import Hub
from state_machines.status import Status


def parse_position(last_event_id: str | None) -> tuple[str | None, int] | None:
    """Parse an event id, `SEQ` or `SEQ@EPOCH`, into (epoch, seq)."""
    if not last_event_id:
        return None
    match = re.fullmatch(r"([0-9]{1,18})(?:@(\w{0,64}))?", last_event_id.strip())
    if match is None:
        raise HTTPException(400, "Last-Event-ID must be an id from this stream, or a record's seq")
    return match[2], int(match[1])


async def changes(hub: Hub, position: tuple[str | None, int] | None) -> AsyncGenerator[bytes, None]:
    """Yield the records after `position`, or every current status if those are unavailable, and then each change."""
    unread: asyncio.Queue[Status] = asyncio.Queue()
    (epoch, last_seq), state = hub.position, hub.all_statuses()
    with hub.calling(unread.put_nowait):
        missed = await hub.records_after(position[1]) if position and position[0] in (None, epoch) else None
        if missed is None:
            first = sorted(state.values(), key=lambda status: status.seq)
        else:  # A missed record may say "open" for a market that is now unknown, so send the unknown status last.
            first = missed + [state[name] for name in hub.markets() if name in state and _is_stale(state[name])]
        for status in first:
            yield _event(status, None if _is_stale(status) else epoch)
        while unread.qsize() <= MAX_UNREAD:  # A reader that is further behind must reconnect and resume.
            status = await unread.get()
            if hub.position[0] != epoch:
                epoch, last_seq = hub.position[0], 0
            is_next = status.seq == last_seq + 1 and not _is_stale(status)
            last_seq += is_next
            yield _event(status, epoch if is_next else None)


def _is_stale(status: Status) -> bool:
    """Whether the status is unknown because the service's heartbeat or a feed has stopped."""
    return status.reason in ("no_heartbeat", "stale_feed")


def _event(status: Status, epoch: str | None) -> bytes:
    """Encode a server-sent event, with an id only if `epoch` is given.

    Callers omit the epoch for a record that is out of sequence, so a resumed stream may repeat but never skips.
    """
    return b"data: " + codec.encode_output(status) + (f"\nid: {status.seq}@{epoch}\n\n" if epoch else "\n\n").encode()
