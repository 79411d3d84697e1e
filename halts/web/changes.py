"""`/api/changes`: records as server-sent events, resuming from `Last-Event-ID`."""

import re
from collections.abc import AsyncIterator

from fastapi import HTTPException

from halts.engine import codec
from halts.errors import HaltsError
from halts.web.hub import Hub
from state_machines.status import Status


def parse_position(last_event_id: str | None) -> tuple[str | None, int] | None:
    if not last_event_id:
        return None
    match = re.fullmatch(r"([0-9]{1,18})(?:@(\w{0,64}))?", last_event_id.strip())
    if match is None:
        raise HTTPException(400, "Last-Event-ID must be an id from this stream, or a record's seq")
    return match[2], int(match[1])


async def changes(hub: Hub, position: tuple[str | None, int] | None) -> AsyncIterator[bytes]:
    """What was missed, or failing that the whole state, and then each change."""
    live, (epoch, heard), state = hub.changes(), hub.position, hub.everything()
    try:
        missed = await hub.records_after(position[1]) if position and position[0] in (None, epoch) else None
        if missed is None:
            first = sorted(state.values(), key=lambda status: status.seq)
        else:  # The missed records must not leave a doubtful "open" as the last word.
            first = missed + [state[name] for name in hub.markets() if name in state and _is_doubt(state[name])]
        for status in first:
            yield _event(status, None if _is_doubt(status) else epoch)
        async for status in live:
            if hub.position[0] != epoch:
                epoch, heard = hub.position[0], 0
            is_next = status.seq == heard + 1 and not _is_doubt(status)
            heard += is_next
            yield _event(status, epoch if is_next else None)
    except HaltsError:  # This reader fell too far behind. It may reconnect, and resume.
        return
    finally:
        await live.aclose()


def _is_doubt(status: Status) -> bool:
    return status.reason in ("no_heartbeat", "stale_feed")


def _event(status: Status, epoch: str | None) -> bytes:
    """Only a record that follows on from all before it has an id, so resuming can repeat but never skip."""
    return b"data: " + codec.encode_output(status) + (f"\nid: {status.seq}@{epoch}\n\n" if epoch else "\n\n").encode()
