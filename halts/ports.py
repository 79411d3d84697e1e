"""Listening sockets, with a clear error when a port is busy."""

import os
import socket

from halts.errors import HaltsError

LOOPBACK = "127.0.0.1"


def listen(host: str, port: int | None, usual: int, flag: str) -> socket.socket:
    """Listen on `port`, which must be free. If it is None, listen on `usual`, or on any port if that is busy."""
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    for candidate in (usual, 0) if port is None else (port,):
        try:
            return socket.create_server((host, candidate), family=family, backlog=1024)
        except OSError as error:
            cause = os.strerror(error.errno) if error.errno and error.errno > 0 else "no such address"
    raise HaltsError(f"cannot listen on {host} port {port or usual}: {cause.lower()}; choose another with {flag}")
