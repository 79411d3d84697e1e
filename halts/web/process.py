"""The dashboard runs in a process of its own, at a lower priority, so that no browser can slow a halt."""

import logging
import multiprocessing
import os
import signal
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from halts.ports import LOOPBACK, listen
from halts.service.logging_setup import start_logging
from halts.service.settings import Settings

USUAL_PORT = 8330
NICENESS = 5

logger = logging.getLogger("halts")


def listening(settings: Settings) -> socket.socket:
    return listen(settings.host, settings.port, USUAL_PORT, "--port")


@contextmanager
def dashboard_process(listener: socket.socket, redis_url: str, settings: Settings, token: str | None) -> Iterator[str]:
    """Yields its address. It is started again if it dies."""
    leaving = threading.Event()

    def keep_running() -> None:
        while not leaving.is_set():
            process = multiprocessing.get_context("spawn").Process(
                target=_serve, args=(listener, redis_url, settings, token)
            )
            process.start()
            while process.is_alive() and not leaving.wait(0.5):
                pass
            if not leaving.is_set():
                logger.error("the dashboard stopped; starting it again", extra={"status": process.exitcode})
            process.kill()  # It holds nothing that needs saving.
            process.join()

    keeper = threading.Thread(target=keep_running)
    keeper.start()
    host, port = listener.getsockname()[:2]
    host = LOOPBACK if host in ("0.0.0.0", "::") else f"[{host}]" if ":" in host else host
    address = f"http://{host}:{port}/"
    logger.info("dashboard", extra={"address": address, "writes": "on" if token else "off: HALTS_TOKEN is not set"})
    try:
        yield address
    finally:
        leaving.set()
        keeper.join()


def _serve(listener: socket.socket, redis_url: str, settings: Settings, token: str | None) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    start_logging(settings.log_format, settings.log_level)
    if hasattr(os, "nice"):
        os.nice(NICENESS)
    # On a thread, where uvicorn leaves signals alone: the parent decides when this process ends.
    threading.Thread(target=_run_server, args=(listener, redis_url, settings, token), daemon=True).start()
    parent = multiprocessing.parent_process()
    assert parent
    parent.join()
    os._exit(0)


def _run_server(listener: socket.socket, redis_url: str, settings: Settings, token: str | None) -> None:
    try:
        import uvicorn

        from halts.web.app import create_app

        app = create_app(redis_url, settings, token)
        config = uvicorn.Config(app, log_config=None, access_log=False, proxy_headers=False, server_header=False)
        uvicorn.Server(config).run([listener])
    except Exception:
        logger.exception("the dashboard failed")
    finally:
        os._exit(1)
