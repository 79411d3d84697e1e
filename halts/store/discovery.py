"""Where a service on this machine keeps its data, and how other commands find its embedded server."""

import os
import time
from pathlib import Path

from halts.errors import HaltsError

URL_FILE = "redis.url"
STARTUP_WAIT_S = 3


def default_data_dir(*, live: bool) -> Path:
    """A rehearsal or a drill never shares a folder with the live market."""
    home = Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local" / "state") / "halts"
    return home if live else home / "rehearsal"


def find_redis(url: str | None = None, *, patient: bool = False) -> str:
    """The URL to use: `url`, HALTS_REDIS or a local service's. `patient` waits briefly for a service to start."""
    if url := url or os.environ.get("HALTS_REDIS"):
        return url
    folder = os.environ.get("HALTS_DATA_DIR")
    folders = [Path(folder)] if folder else [default_data_dir(live=True), default_data_dir(live=False)]
    deadline = time.monotonic() + STARTUP_WAIT_S * patient
    while not (found := _urls_in(folders)) and time.monotonic() < deadline:
        time.sleep(0.05)
    if len(found) == 1:
        return found[0]
    if found:
        raise HaltsError(f"a live service ({found[0]}) and a rehearsal ({found[1]}) both run here; choose with --redis")
    raise HaltsError("no service is running here: start `halts serve`, or name its Redis with --redis or HALTS_REDIS")


def _urls_in(folders: list[Path]) -> list[str]:
    return [url for folder in folders if (path := folder / URL_FILE).is_file() and (url := path.read_text().strip())]
