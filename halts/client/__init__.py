"""Clients that ask a running service whether you may trade, and send it your own feed. See docs/client.md."""

from halts.client.asynchronous import AsyncClient
from halts.client.questions import OrderQuestions, Questions
from halts.client.sender import Sender
from halts.client.threaded import Client
from state_machines.decisions.decision import Decision, Verdict

__all__ = ["AsyncClient", "Client", "Decision", "OrderQuestions", "Questions", "Sender", "Verdict"]
