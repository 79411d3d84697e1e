"""Replays for the dashboard. Each runs in a short-lived process that knows nothing of Redis or the live market."""

import asyncio
import os
import re
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

import msgspec
from fastapi import HTTPException

MAX_UPLOAD_BYTES = 32 * 2**20
MAX_CONCURRENT = 2
SLOT_WAIT_S = 2  # When a page switches replays, its cancelled request takes a moment to free its slot.
TIMEOUT_S = 90


class Replays:
    def __init__(self) -> None:
        self._slots = asyncio.Semaphore(MAX_CONCURRENT)

    async def replay_document(self, title: str, upload: bytes | None, options: dict[str, str]) -> bytes:
        """Replay the uploaded file, or the bundled day named `title` if there is none, and return the page's JSON."""
        try:
            await asyncio.wait_for(self._slots.acquire(), SLOT_WAIT_S)
        except TimeoutError:
            raise HTTPException(
                429, f"{MAX_CONCURRENT} replays are running, which is the limit; try again shortly"
            ) from None
        try:
            with tempfile.TemporaryDirectory(prefix="halts-upload-") as folder:
                # Replace only the unsafe characters of the file's name, because the name may give the symbol.
                name = re.sub(r"[^\w ^.&$()!=@,+-]", "_", title).encode()[-200:].decode(errors="ignore")
                name = name.lstrip(". ") or "upload"
                if upload is not None:
                    await asyncio.to_thread(Path(folder, name).write_bytes, upload)
                return await _run(folder, {"source": name, "title": title, "options": options})
        finally:
            self._slots.release()


async def _run(folder: str, request: dict[str, object]) -> bytes:
    pipe, env = (
        asyncio.subprocess.PIPE,
        {key: value for key, value in os.environ.items() if not key.startswith("HALTS_")},
    )
    # -P keeps the upload folder off sys.path. Otherwise an upload named like a module would be imported.
    command = (sys.executable, "-P", "-m", "halts.web.replays.worker")
    worker = await asyncio.create_subprocess_exec(*command, cwd=folder, env=env, stdin=pipe, stdout=pipe, stderr=pipe)
    try:
        output, _ = await asyncio.wait_for(worker.communicate(msgspec.json.encode(request)), TIMEOUT_S)
    except TimeoutError:
        raise HTTPException(
            413, f"the replay takes longer than the limit of {TIMEOUT_S} s; use `halts replay`"
        ) from None
    finally:
        with suppress(ProcessLookupError):
            worker.kill()
    if worker.returncode:
        raise HTTPException(
            422, output.decode(errors="replace") if worker.returncode == 2 else "the file cannot be read"
        )
    return output
