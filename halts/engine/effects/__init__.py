"""Tells an operator what an event changed, or would change. Start reading at `describe.py`."""
