"""Clients that ask a running service whether you may trade, and send it your own feed. See docs/client.md."""

from halts.client.asynchronous import AsyncClient
from halts.client.sender import Sender
from halts.client.status_cache import Verdict
from halts.client.threaded import Client

__all__ = ["AsyncClient", "Client", "Sender", "Verdict"]
