"""The dashboard runs in a process of its own, at a lower priority, so that browsers cannot delay the service."""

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

DEFAULT_PORT = 8330
NICENESS = 5

logger = logging.getLogger("halts")


def listening(settings: Settings) -> socket.socket:
    return listen(settings.host, settings.port, DEFAULT_PORT, "--port")


@contextmanager
def dashboard_process(listener: socket.socket, redis_url: str, settings: Settings, token: str | None) -> Iterator[str]:
    """Run the dashboard in a child process, restart the process if it dies, and yield the dashboard's URL."""
    stopping = threading.Event()

    def supervise() -> None:
        while not stopping.is_set():
            process = multiprocessing.get_context("spawn").Process(
                target=_serve, args=(listener, redis_url, settings, token)
            )
            process.start()
            while process.is_alive() and not stopping.wait(0.5):
                pass
            if not stopping.is_set():
                logger.error("the dashboard stopped; starting it again", extra={"status": process.exitcode})
            process.kill()  # The dashboard has no state to save.
            process.join()

    supervisor = threading.Thread(target=supervise)
    supervisor.start()
    host, port = listener.getsockname()[:2]
    host = LOOPBACK if host in ("0.0.0.0", "::") else f"[{host}]" if ":" in host else host
    address = f"http://{host}:{port}/"
    logger.info("dashboard", extra={"address": address, "writes": "on" if token else "off: HALTS_TOKEN is not set"})
    try:
        yield address
    finally:
        stopping.set()
        supervisor.join()


def _serve(listener: socket.socket, redis_url: str, settings: Settings, token: str | None) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    start_logging(settings.log_format, settings.log_level)
    if hasattr(os, "nice"):
        os.nice(NICENESS)
    # Off the main thread uvicorn installs no signal handlers, so only the parent decides when this process ends.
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
